"""Files written by the first release. Never write them again: they must open as they are."""

import json
from pathlib import Path

import pytest

from hetgp.tables import Encoding, ReadOptions, Table, encode_json, training_data

HERE = Path(__file__).parent


def test_a_version_1_data_set():
    data = training_data(Table.from_bytes((HERE / "version1.table").read_bytes()))
    assert data.input_names == ["day", "line=02", "ok", "mass"]
    assert data.x.tolist() == [[1705104000, 0, 1, 1.5], [1706745600, 1, 0, 2.5]]
    assert (data.y.tolist(), data.row_numbers.tolist()) == ([1234, 2.5], [3, 4])


def test_a_version_1_encoding():
    encoding = Encoding.from_json(json.loads((HERE / "version1.json").read_text()), width=4)
    inputs = encode_json(encoding, x=[["01.02.2024", "02", "yes", "1,234 kg"]])
    assert inputs.x.tolist() == [[1706745600, 1, 1, 1.234]]


@pytest.mark.parametrize("options", [{}, {"types": "RECORD:number"}, {"on_bad_cell": "missing"}])
def test_a_version_1_log_keeps_its_reading(options):
    """Today its dates would be year first and joined to its times, and its -999 a gap."""
    stored = Table.from_bytes((HERE / "version1_log.table").read_bytes())
    table = Table.from_bytes(stored.with_options(ReadOptions(**options)).to_bytes())
    data = training_data(table)
    assert data.input_names == ["date", "time", "RECORD"]
    assert data.encoding.decode(data.x)["date"][0] == "2008-05-23T00:00:00Z"
    assert data.y[5] == -999
    assert any("kept -999" in warning for warning in data.warnings)
    assert len(training_data(stored.with_options(ReadOptions(missing_values=[-999]))).y) == 35
