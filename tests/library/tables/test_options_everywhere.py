"""The options for gaps act alike over HTTP, in Python and on the command line."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import hetgp
from hetgp.cli import cli
from tests.app.harness import PLAIN, fit, refusal

pytestmark = pytest.mark.slow

LOG = "x,y\n4711,4712\n" + "".join(
    f"{i},{({3: 'ERR', 5: '-1', 7: 'OFF', 9: '-999'}).get(i, 20 + i * 7 % 11)}\n" for i in range(30)
)
OPTIONS = {"missing_values": "ERR,-1", "on_bad_cell": "missing", "skip_after_header": 1}
RESOLVED = {**OPTIONS, "missing_values": ["ERR", -1, -999], "rows": 26}


def resolved(description):
    return {name: description[name] for name in RESOLVED}


def test_over_http_the_model_remembers(client):
    assert "`on_bad_cell`" in refusal(client.post("/fit", content=LOG), 422)
    model = fit(client, params={"name": "log", **OPTIONS, **PLAIN}, content=LOG)
    assert resolved(model) == RESOLVED
    reply = client.post("/predict", json={"model": "log", "x": [-1, 2]}).json()
    assert [mean is None for mean in reply["mean"]] == [True, False]
    assert fit(client, "/models/log/update", content=LOG)["rows"] == 52


@pytest.mark.parametrize(("listed", "rows"), [("ERR,OFF,-999", 27), ("[]", 28), ("", 28)])
def test_a_list_in_a_query(client, listed, rows):
    options = OPTIONS | PLAIN | {"missing_values": listed}
    assert fit(client, params=options, content=LOG)["rows"] == rows


def test_in_python_and_on_the_command_line(tmp_path):
    path, out = tmp_path / "log.csv", tmp_path / "log.hetgp"
    path.write_text(LOG)
    with pytest.warns(UserWarning):  # noqa: PT030
        assert resolved(hetgp.fit(path, **OPTIONS, **PLAIN).describe()) == RESOLVED
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in (OPTIONS | PLAIN).items()]
    assert CliRunner().invoke(cli, ["fit", str(path), f"--out={out}", *flags]).exit_code == 0
    assert resolved(hetgp.load(out).describe()) == RESOLVED


def test_a_code_in_the_target_does_not_bend_the_curve():
    rng, x = np.random.default_rng(0), np.linspace(0, 100, 400)
    curve = 50 + 20 * np.sin(x / 6)
    y = np.where(np.arange(400) % 25 < 2, -999, curve + rng.normal(0, 2, 400))
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        model = hetgp.fit(pd.DataFrame({"x": x, "y": y}))
    assert any("-999 for a code that means missing, in 32 rows" in str(w.message) for w in caught)
    mean = model.predict(pd.DataFrame({"x": x}))["mean"]
    assert np.sqrt(np.mean((mean - curve) ** 2)) < 1


def test_limits_recover_the_curve_below_them():
    rng, x = np.random.default_rng(0), np.linspace(0, 10, 200)
    curve = 0.08 + 0.06 * np.sin(x)
    y = (curve + rng.normal(0, 0.015, 200)).round(4)
    written = pd.DataFrame({"x": x, "y": np.where(y < 0.05, "<0.05", y.astype(str))})
    with pytest.warns(UserWarning, match="censored"):
        censored = hetgp.fit(written, **PLAIN)
    at_the_limit = hetgp.fit(written.assign(y=np.maximum(y, 0.05)), **PLAIN)
    errors = [np.abs(m.predict(written[["x"]])["mean"] - curve)[curve < 0.05].mean()
              for m in (censored, at_the_limit)]  # fmt: skip
    assert errors[0] < errors[1] / 2


@pytest.mark.parametrize(
    ("names", "form", "axis"),
    [("date,time", "%d.%m.%y,%H:%M", "date"), ("year,month,day,hour", "%Y,%m,%d,%H", "time")],
)
def test_a_time_in_several_columns_is_forecast(tmp_path, names, form, axis):
    times = pd.date_range("2024-03-01", periods=24 * 11, freq="h")
    cycle = 10 + 3 * np.sin(2 * np.pi * times.hour.to_numpy() / 24)
    y = cycle + np.random.default_rng(0).normal(0, 0.2, len(times))
    rows = [f"{t:{form}},{value}\n" for t, value in zip(times, y, strict=True)]
    (tmp_path / "past.csv").write_text("".join([f"{names},y\n", *rows[:-24]]))
    (tmp_path / "next.csv").write_text("".join([f"{names},y\n", *rows[-24:]]))
    with pytest.warns(UserWarning, match="Joined"):
        model = hetgp.fit(tmp_path / "past.csv")
    assert (model.describe()["kind"], model.describe()["time"]) == ("series", axis)
    ahead = model.forecast("24h")["mean"].to_numpy()
    assert ahead == pytest.approx(cycle[-24:], abs=0.4)
    assert model.predict(tmp_path / "next.csv")["mean"].to_numpy() == pytest.approx(ahead)
