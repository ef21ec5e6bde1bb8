"""`hetgp fit` and `hetgp predict`."""

import csv
import inspect
import io
import json
import os
import pty
import signal
import subprocess
from contextlib import suppress
from dataclasses import fields
from importlib.metadata import version

import numpy as np
import pytest
from typer.testing import CliRunner

import hetgp_core
from hetgp.cli import cli
from hetgp.cli.fit import fit
from hetgp.cli.predict import predict
from hetgp.options import FitOptions
from hetgp.tables import ReadOptions
from tests.app.harness import HETGP, MOTORCYCLE, PATIENCE, ROOT

FIT = ["fit", str(MOTORCYCLE), "--target", "accel", "--out", "m.hetgp"]


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments, stdin=None, status=0):
    result = CliRunner().invoke(cli, arguments, stdin, prog_name="hetgp", catch_exceptions=False)
    assert result.exit_code == status, result.stderr
    return result


def test_the_commands_agree_with_the_service(client, crash, tmp_path):
    options = [f"--{name}={crash[name]}" for name in ("noise", "signal", "kernel")]
    fitted = run(*FIT, *options)
    for expected in ("133 rows", "m.hetgp", "varying noise", "RMSE", "at 95%", "can be trusted"):
        assert expected in fitted.stdout
    assert fitted.stderr.endswith("100% done\n")
    found = hetgp_core.load("m.hetgp").log_marginal_likelihood
    assert found == pytest.approx(crash["log_marginal_likelihood"])

    imported = client.post("/models/import", content=(tmp_path / "m.hetgp").read_bytes()).json()
    assert (imported["features"], imported["target"]) == (["times"], "accel")
    query = {"model": imported["id"], "format": "csv", "levels": "0.5,0.9", "quantiles": "0.1"}
    served = client.post("/predict", params=query, content=MOTORCYCLE.read_bytes()).text
    printed = run("predict", "m.hetgp", str(MOTORCYCLE), "--levels=0.5,0.9", "--quantiles=0.1")
    assert printed.stdout.splitlines()[0] == served.splitlines()[0]
    numbers = [np.loadtxt(t.splitlines()[1:], delimiter=",") for t in (printed.stdout, served)]
    np.testing.assert_allclose(*numbers, rtol=1e-9)


def test_a_regional_table_through_standard_input():
    lines = [
        f"0{1 + i % 9}/0{1 + i // 9}/2024|{'=né' if i % 2 else 'b'}|{i},125|0,{1 + i % 3}|{i % 5}"
        for i in range(18)
    ]
    table = "\n".join(["Report", "day|kind, of|level|sd|spare", *lines]).encode("cp1252")
    reader = ["--delimiter=|", "--decimal=,", "--date-order=dmy", "--encoding=cp1252"]
    columns = ["--target=level", "--features=day", "--features=kind, of", "--known-noise-sd=sd"]
    layout = ["--skip-rows=1", "--header", "--types=spare:text"]
    columns.append("--target-bounds=none")  # a bound at zero would cut off the known noise below
    fitted = run("fit", "-", "--out=m", "--json", *reader, *columns, *layout, stdin=table)
    model = json.loads(fitted.stdout)
    assert (model["features"], model["known_noise_sd"]) == (["day", "kind, of"], "sd")
    assert model["diagnostics"]["status"] == "few_rows"

    new = 'day;"kind, of"\n03/02/2024;=né\n;b\n01/01/2030;b\n'
    predicted = run("predict", "m", "-", stdin=new)
    first, gap, _ = csv.DictReader(io.StringIO(predicted.stdout))
    assert (first["day"], first["kind, of"], gap["mean"]) == ("2024-02-03T00:00:00Z", "'=né", "")
    assert float(first["mean"]) == pytest.approx(11.125, abs=1)
    assert "warning: Extrapolation" in predicted.stderr
    noisy = run("predict", "m", "-", "--json", "--known-noise-sd=50", stdin=new)
    assert json.loads(noisy.stdout)[0]["noise_sd"] == pytest.approx(50, rel=0.01)


def test_given_hyperparameters_are_kept(tmp_path):
    given = {"function": {"variance": 2000, "lengthscale": [5]}, "log_noise": {"mean": 6}}
    (tmp_path / "given.json").write_text(json.dumps(given))
    for source in (json.dumps(given), "given.json"):
        options = ["--hyperparameters", source, "--no-optimize", "--no-ard", "--json", "--quiet"]
        result = run(*FIT, *options)
        model = json.loads(result.stdout)
        assert model["hyperparameters"]["function"]["lengthscale"] == pytest.approx([5])
        assert (model["ard"], result.stderr) == (False, "")


def test_a_model_saved_from_python_takes_plain_numbers():
    model = hetgp_core.fit([1, 2, 3, 4], [2.1, 3.9, 6.2, 7.9])
    model.save("m")
    (row,) = json.loads(run("predict", "m", "-", "--json", stdin="2.5\n").stdout)
    assert row["mean"] == pytest.approx(model.predict([2.5]).mean[0])


def test_every_option_of_the_core_and_the_reader_is_a_documented_flag():
    flags = {command: set(inspect.signature(command).parameters) for command in (fit, predict)}
    assert flags[fit] >= {field.name for field in fields(hetgp_core.Options)}
    assert flags[fit] & flags[predict] >= set(ReadOptions.model_fields)
    assert flags[fit] >= set(FitOptions.model_fields)
    manual = (ROOT / "docs" / "cli.md").read_text().replace("--no-", "--")
    for name in (flags[fit] | flags[predict]) - {"context", "file", "model_file"}:
        assert f"--{name.removeprefix('as_').replace('_', '-')}" in manual


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["fit", "nowhere.csv", "--out=m"], 1, "nowhere.csv: No such file"),
        (["fit", ".", "--out=m"], 1, "Is a directory"),
        (["fit", "t.csv", "--out=m", "--target=z"], 1, "'z'"),
        (["fit", "t.csv", "--out=t.csv"], 1, "the table itself"),
        (["fit", "t.csv", "--out=missing/m"], 1, "Cannot write missing/m"),
        (["fit", "t.csv", "--out=."], 1, "Is a directory"),
        (["fit", "t.csv", "--out=m", "--noise=loud"], 1, "noise must be one of"),
        (["fit", "t.csv", "--out=m", "--date-order=ydm"], 1, "Bad --date-order"),
        (["fit", "t.csv", "--out=m", "--types={"], 1, "Bad --types"),
        (["fit", "t.csv", "--out=m", "--hyperparameters={"], 1, "not valid JSON"),
        (["fit", "t.csv", "--out=m", "--known-noise-sd=-1"], 1, "known_noise_sd"),
        (["fit", "t.csv"], 2, "--out"),
        (["fit", "t.csv", "--out=m", "--seed=x"], 2, "--seed"),
        (["fit", "t.csv", "--out=m", "--traget=y"], 2, "--traget"),
        (["predict", "t.csv", "t.csv"], 1, "model file"),
        (["predict", "no\nwhere", "t.csv"], 1, "no\\nwhere: No such file"),
        (["predict", "m", "t.csv", "--levels=95"], 1, "Bad --levels"),
        (["predict", "m"], 2, "FILE"),
    ],
)
def test_an_error_is_one_line(tmp_path, arguments, status, cause):
    (tmp_path / "t.csv").write_text("x,y\n1,2\n2,4\n4,7\n")
    result = run(*arguments, status=status)
    (line,) = result.stderr.splitlines()
    assert line.startswith("hetgp: ")
    assert cause in line
    assert (result.stdout, os.listdir()) == ("", ["t.csv"])


def test_names_cannot_drive_the_terminal():
    table = json.dumps({"\x1b[2Ja": [1, 2, 4], "\x9b[bold]b": [2, 4, 7]})
    result = run("fit", "-", "--out=m", "--target=\x9b[bold]b", stdin=table)
    assert "[bold]b" in result.stdout
    assert not {"\x1b", "\x9b"} & set(result.stdout + result.stderr)


def test_a_terminal_gets_a_bar_and_an_interrupt_keeps_the_old_model(tmp_path):
    (tmp_path / "m.hetgp").write_text("old")
    terminal, its_end = pty.openpty()
    environment = {"PATH": os.environ["PATH"], "TERM": "xterm", "PYTHONUTF8": "1"}
    command = [*HETGP, *FIT, "--inference=mcmc"]
    with subprocess.Popen(command, stderr=its_end, env=environment) as process:
        os.close(its_end)
        shown = b""
        while b"%" not in shown:
            shown += os.read(terminal, 4096)
        process.send_signal(signal.SIGINT)
        with suppress(OSError):  # the way that a terminal ends
            while more := os.read(terminal, 4096):
                shown += more
        assert process.wait(PATIENCE) == 130
    os.close(terminal)
    assert "━" in shown.decode()
    assert b"Traceback" not in shown
    assert (os.listdir(), (tmp_path / "m.hetgp").read_text()) == (["m.hetgp"], "old")


def test_a_closed_pipe_is_no_error(crash_file, tmp_path):
    (tmp_path / "m").write_bytes(crash_file)
    command = [*HETGP, "predict", "m", str(MOTORCYCLE)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait(PATIENCE)) == (b"", 0)


def test_the_version():
    assert run("--version").stdout == f"hetgp {version('hetgp')}\n"


def test_kept_columns_come_back_as_they_were_written(crash_file, tmp_path):
    (tmp_path / "m").write_bytes(crash_file)
    printed = run("predict", "m", "-", "--keep=order_id", stdin="order_id,times\n007,10\nNA,20\n")
    assert [row["order_id"] for row in csv.DictReader(io.StringIO(printed.stdout))] == ["007", "NA"]
