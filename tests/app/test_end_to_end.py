"""The whole path, through real processes."""

import json
import signal
import socket
import sqlite3
import sys
import time
from contextlib import closing

import numpy as np
import pytest

from tests.app.harness import HETGP, MOTORCYCLE, Site, connect, ended, fit, submit, until, wave

pytestmark = pytest.mark.slow

UVICORN = [sys.executable, "-m", "uvicorn", "app.main:app", "--port", "0"]


def uvicorn(site):
    process = site.start(UVICORN)
    url = process.wait_for("Uvicorn running on")["message"].split()[3]
    process.client = connect(url)
    return process


def test_upload_fit_predict_restart_and_predict_the_same_to_the_bit(site):
    server = uvicorn(site)
    dataset = server.client.post("/datasets", files={"file": MOTORCYCLE.read_bytes()}).json()
    body = {"dataset_id": dataset["id"], "target": "accel", "name": "crash"}
    job = ended(server.client, submit(server.client, body))
    question = {"model": "crash", "x": [5, 20, 30], "levels": [0.5, 0.95]}
    before = server.client.post("/predict", json=question).raise_for_status()
    server.terminate()

    client = uvicorn(site).client
    assert client.post("/predict", json=question).content == before.content
    assert client.get(f"/jobs/{job['id']}").json() == job
    assert client.get(f"/datasets/{dataset['id']}").json() == dataset
    quiet, dip, loud = np.sqrt(before.json()["noise_variance"])
    assert quiet < loud / 5
    assert 5 < dip < 40
    assert before.json()["mean"][1] == pytest.approx(-112, abs=15)


def test_log_lines_are_json_and_tie_a_fit_to_its_request(server):
    headers = {"X-Request-Id": "trace-42"}
    reply = server.client.post("/fit?wait=120", json=wave(), headers=headers)
    assert reply.headers["x-request-id"] == "trace-42"
    server.wait_for("job succeeded", request_id="trace-42", job_id=reply.json()["id"])
    server.wait_for("request", request_id="trace-42", method="POST", path="/fit", status=200)
    assert all({"time", "level", "message"} <= json.loads(line).keys() for line in server.lines)


def test_a_crash_leaves_its_stack_in_the_log(site):
    worker = site.worker()
    worker.popen.send_signal(signal.SIGSEGV)
    assert worker.exit_code() == -signal.SIGSEGV
    assert "Stack (most recent call first)" in "".join(worker.lines)


def test_a_port_that_is_taken_during_the_start_is_named(tmp_path):
    with Site(tmp_path, postgres=None) as site, socket.socket() as rival:
        rival.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        rival.bind(("127.0.0.1", 0))
        port = rival.getsockname()[1]
        site.file.parent.mkdir()
        with closing(sqlite3.connect(site.file)) as holding_it_up:
            holding_it_up.execute("BEGIN EXCLUSIVE")
            server = site.start([*HETGP, "serve", "--port", str(port)], database_timeout_seconds=2)
            server.wait_for("waiting for the database")
            rival.listen()
        assert server.exit_code() == 1
    assert f"Cannot listen on 127.0.0.1:{port}" in server.lines[-1]
    assert "Traceback" not in "".join(server.lines)


def test_processes_that_start_at_once_share_the_work(site):
    serve = [*HETGP, "serve", "--port", "0", "--no-worker"]
    folders = [site.folder / str(index) for index in range(4)]
    # On PostgreSQL they get no disk in common.
    own = [{"data_dir": folder} if "database_url" in site.settings else {} for folder in folders]
    apis = [site.start(serve, **settings) for settings in own[:2]]
    workers = [site.start([*HETGP, "worker"], **settings) for settings in own[2:]]
    first, second = (api.listening().client for api in apis)
    until(lambda: first.get("/ready").json()["workers"] == 2)

    job_ids = []
    while not all(worker.logged("job succeeded") for worker in workers):
        assert len(job_ids) < 200
        batch = [submit(client, wave(name="shared")) for client in (first, second) * 3]
        assert {ended(second, job_id)["status"] for job_id in batch} == {"succeeded"}
        job_ids += batch
    versions = site.sql("SELECT version FROM models ORDER BY version")
    assert versions == [(number + 1,) for number in range(len(job_ids))]
    assert sum(len(worker.logged("fit started")) for worker in workers) == len(job_ids)
    assert not any(folder.exists() for folder in folders)


def test_a_new_version_and_a_deletion_show_on_another_process_within_a_second(site, crash_file):
    first, second = site.api(), site.api()

    def served(client):
        return client.post("/predict", json={"model": "m", "x": [10]}).json().get("model_id")

    def publish():
        return first.post("/models/import?name=m", content=crash_file).json()["id"]

    old = publish()
    assert served(first) == served(second) == old
    new = publish()
    assert served(first) == new
    time.sleep(1)
    assert served(second) == new
    first.delete("/models/m", params={"all_versions": True})
    assert served(first) is None
    time.sleep(1)
    assert served(second) is None


def test_the_same_request_gives_the_same_model(client):
    body = wave(noise="varying")
    models = [fit(client, json=body) for _ in range(2)]
    assert models[0]["hyperparameters"] == models[1]["hyperparameters"]
