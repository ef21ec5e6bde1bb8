"""The options for gaps act alike over HTTP, in Python and on the command line."""

import io

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import hetgp
from hetgp.cli import cli
from tests.app.harness import PLAIN, fit, refusal

LOG = "x,y\n4711,4712\n" + "".join(
    f"{i},{({3: 'ERR', 5: '-1', 7: 'OFF', 9: '-999'}).get(i, 20 + i * 7 % 11)}\n" for i in range(30)
)
OPTIONS = {"missing_values": "ERR,-1", "on_bad_cell": "missing", "skip_after_header": 1}
RESOLVED = {**OPTIONS, "missing_values": ["ERR", -1, -999], "rows": 26}


def resolved(model):
    description = model.describe() | model.encoding.describe()
    return {name: description[name] for name in RESOLVED}


def test_over_http_the_model_remembers(client):
    assert "`on_bad_cell`" in refusal(client.post("/fit", content=LOG), 422)
    fit(client, params={"name": "log", **OPTIONS, **PLAIN}, content=LOG)
    exported = client.get("/models/log/export").content
    assert resolved(hetgp.load(io.BytesIO(exported))) == RESOLVED
    reply = client.post("/predict", json={"model": "log", "x": [-1, 2]}).json()
    assert [mean is None for mean in reply["mean"]] == [True, False]
    assert fit(client, "/models/log/update", content=LOG)["rows"] == 52


def test_in_python_and_on_the_command_line(tmp_path):
    path, out = tmp_path / "log.csv", tmp_path / "log.hetgp"
    path.write_text(LOG)
    with pytest.warns(UserWarning):  # noqa: PT030
        assert resolved(hetgp.fit(path, **OPTIONS, **PLAIN)) == RESOLVED
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in (OPTIONS | PLAIN).items()]
    assert CliRunner().invoke(cli, ["fit", str(path), f"--out={out}", *flags]).exit_code == 0
    assert resolved(hetgp.load(out)) == RESOLVED


def test_a_code_in_the_target_does_not_bend_the_curve():
    rng, x = np.random.default_rng(0), np.linspace(0, 100, 400)
    curve = 50 + 20 * np.sin(x / 6)
    y = np.where(np.arange(400) % 25 < 2, -999, curve + rng.normal(0, 2, 400))
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        model = hetgp.fit(pd.DataFrame({"x": x, "y": y}), **PLAIN)
    assert any("-999 for a code that means missing, in 32 rows" in str(w.message) for w in caught)
    mean = model.predict(pd.DataFrame({"x": x}))["mean"]
    assert np.sqrt(np.mean((mean - curve) ** 2)) < 1
