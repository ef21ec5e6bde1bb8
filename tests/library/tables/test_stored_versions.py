"""Files written by the first release. Never write them again: they must open as they are."""

import json
from pathlib import Path

from hetgp.tables import Encoding, Table, encode_json, training_data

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
