"""The three shapes are fitted and updated alike over HTTP, in Python and on the command line."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import hetgp
from hetgp.cli import cli
from tests.app.harness import fit, refusal

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

RANDOM = np.random.default_rng(0)
MONTHS = pd.date_range("2021-01", periods=26, freq="MS")
LONG = pd.DataFrame({"month": MONTHS.repeat(2), "item": ["a", "b"] * 26})
LONG["units"] = (np.tile([20, 300], 26) + RANDOM.normal(0, 1, 52)).round(1)
WIDE = LONG.pivot(index="item", columns="month", values="units").set_axis(
    MONTHS.strftime("%b-%y"), axis=1
)
AT = pd.date_range("2024-01-01", periods=30 * 48, freq="30min")
LINES = pd.DataFrame({"at": AT, "units": RANDOM.integers(4, 7, len(AT))})


def text(frame):
    return frame.to_csv(index=frame.index.name is not None)


def stacked(frame):
    return f"# Budget\n{text(frame.assign(units=1))}# Actual\n{text(frame)}"


# The options, the fit's file and the update's, the description, then the rows and the next means.
SHAPES = {
    "wide": (
        {"layout": "wide"},
        *(text(WIDE.iloc[:, :24]), text(WIDE.iloc[:, 24:])),
        {"layout": "wide", "by": ["item"], "step": "1M", "rows": 48},
        *(52, [20, 300]),
    ),
    "lines": (
        {"step": "1d", "aggregate": "sum"},
        *(text(LINES[: 28 * 48 + 20]), text(LINES[28 * 48 + 20 :])),
        {"layout": "long", "aggregate": "sum", "step": "1d", "rows": 28},
        *(30, [240]),
    ),
    "long": (
        {},
        *(text(LONG[:48]), text(LONG[48:])),
        {"kind": "series", "by": ["item"], "aggregate": None, "rows": 48},
        *(52, [20, 300]),
    ),
    "stacked": (
        {"table": 2},
        *(stacked(LONG[:48]), stacked(LONG[48:])),
        {"table": 2, "rows": 48},
        *(52, [20, 300]),
    ),
}  # fmt: skip
each_shape = pytest.mark.parametrize(
    ("options", "first", "later", "described", "rows", "means"), SHAPES.values(), ids=SHAPES
)


@each_shape
def test_over_http(client, options, first, later, described, rows, means):
    model = fit(client, params={"name": "m", "target": "units", **options}, content=first)
    assert model.items() >= described.items()
    assert fit(client, "/models/m/update", params=options, content=later)["rows"] == rows
    ahead = client.get("/models/m/forecast?horizon=1").json()
    assert [row["mean"] for row in ahead] == pytest.approx(means, rel=0.06)


@each_shape
def test_on_the_command_line_and_in_python(tmp_path, options, first, later, described, rows, means):
    (tmp_path / "first.csv").write_text(first)
    (tmp_path / "later.csv").write_text(later)
    flags = [f"--{name}={value}" for name, value in options.items()]
    command = ["fit", str(tmp_path / "first.csv"), f"--out={tmp_path}/m", "--target=units", *flags]
    assert CliRunner().invoke(cli, command).exit_code == 0
    for model in (
        hetgp.load(tmp_path / "m"),
        hetgp.fit(tmp_path / "first.csv", "units", **options),
    ):
        assert model.describe().items() >= described.items()
        updated = model.update(tmp_path / "later.csv")
        assert updated.describe()["rows"] == rows
        assert list(updated.forecast(1)["mean"]) == pytest.approx(means, rel=0.06)


def test_a_data_set_names_the_layout_and_keeps_it(client):
    plain = client.post("/datasets", content=text(WIDE)).json()
    assert "set `layout` to wide" in plain["warnings"][-1]
    assert "`layout`" in refusal(client.post("/fit", json={"dataset_id": plain["id"]}), 422)
    assert fit(client, json={"dataset_id": plain["id"], "layout": "wide"})["rows"] == 52
    wide = client.post("/datasets?layout=wide", content=text(WIDE)).json()
    assert [column["name"] for column in wide["columns"]] == ["time", "value", "item"]
    assert fit(client, json={"dataset_id": wide["id"]})["rows"] == 52


def test_lines_wait_in_the_model_until_their_day_is_whole(client):
    fit(client, params={"name": "m", "target": "units", "step": "1d"}, content=text(LINES[:-48]))
    parts = (LINES[-48:-30], LINES[-30:-10], LINES[-10:])
    assert [fit(client, "/models/m/update", content=text(p))["rows"] for p in parts] == [29, 29, 30]
    assert "one row a period" in refusal(client.post("/models/m/score", content=text(LINES)), 422)
