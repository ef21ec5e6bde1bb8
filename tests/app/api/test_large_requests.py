"""Large requests run in child processes: the same replies, within bounds, and only while wanted."""

import gzip
import io
import json
import os
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import psutil
import pytest

import hetgp
from app import processes
from tests.app.harness import Site, ended, fit, is_gone, metrics, refusal, until, wave

pytestmark = pytest.mark.slow

STARTED = "process for large work started"
X = np.linspace(3, 57, 40_000).tolist()
SAMPLE = {"x": X[:50], "draws": 100_000}  # a small body, and 100 MB of reply


@pytest.fixture(scope="module")
def tight(tmp_path_factory, crash_file):
    settings = {"large_request_slots": 1, "large_request_wait_seconds": 0.5}
    with Site(tmp_path_factory.mktemp("tight"), **settings) as site:
        server = site.serve("--no-worker", large_requests_memory_mb=800)
        server.client.post("/models/import?name=m", content=crash_file).raise_for_status()
        yield server


@contextmanager
def never_read(server, path, body):
    """A request whose client takes only the start of the reply. Gives the id of its process."""
    content, url = json.dumps(body).encode(), server.client.base_url
    with socket.create_connection((url.host, url.port)) as connection:
        head = f"POST {path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(content)}\r\n\r\n"
        connection.sendall(head.encode() + content)
        assert connection.recv(12) == b"HTTP/1.1 200"
        yield server.logged(STARTED)[-1]["pid"]


@pytest.mark.parametrize("rows", [6000, 40_000], ids=["many rows", "a long body"])
def test_a_child_gives_the_librarys_answer(server, crash, crash_file, rows):
    body = json.dumps({"model": crash["id"], "x": X[:rows]}).encode()
    expected = hetgp.load(io.BytesIO(crash_file)).predict({"times": X[:rows]})
    for content in (body, gzip.compress(body), iter([body[:99], body[99:]])):
        reply = server.client.post("/predict", content=content, headers={"X-Request-Id": "mine"})
        np.testing.assert_array_equal(reply.json()["mean"], expected["mean"])
        assert reply.headers["x-request-id"] == "mine"
    assert len(server.logged(STARTED)) == 1


def test_a_childs_refusal_is_a_problem_document_under_its_route(client):
    reply = client.post("/models/nobody/score", json={"x": X, "y": X})
    assert "no model 'nobody'" in refusal(reply, 404)
    assert reply.json()["request_id"] == reply.headers["x-request-id"]
    name = "hetgp_requests_total", "/models/{model}/score", "404", "POST"
    assert until(lambda: metrics(client).get(name)) == 1  # it is counted after the reply has left


def test_a_child_follows_the_live_version_at_once(client):
    first, second = (fit(client, json=wave(seed=seed, name="moving")) for seed in (1, 2))
    for version in (second, first):
        client.put("/models/moving/live", json={"version": version["version"]})
        reply = client.post("/predict", json={"model": "moving", "x": [0.5] * 6000})
        assert reply.json()["model_id"] == version["id"]


def test_a_large_fit_is_waited_for_and_served(client):
    padded = json.dumps(wave(name="padded")) + " " * 600_000
    model = fit(client, content=padded)
    assert client.get("/models/padded/predict").headers["x-model-id"] == model["id"]
    reply = client.post("/fit", content=padded)
    assert reply.status_code == 202
    assert reply.headers["location"] == f"/jobs/{ended(client, reply.json()['id'])['id']}"


def test_waiting_for_a_job_takes_no_slot(tight):
    client = tight.client
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(client.post, "/fit?wait=60", content=json.dumps(wave()) + " " * 10**6)
        (job,) = until(lambda: client.get("/jobs").json()["items"])
        assert client.post("/predict", json={"model": "m", "x": X}).status_code == 200
        client.delete(f"/jobs/{job['id']}")
    assert (waiting.result().status_code, waiting.result().json()["status"]) == (200, "cancelled")


def test_with_every_slot_taken_small_requests_go_on_and_a_client_that_leaves_frees_it(tight):
    client = tight.client
    with never_read(tight, "/models/m/sample", SAMPLE) as pid:
        reply = client.post("/predict", json={"model": "m", "x": X})
        assert "HETGP_LARGE_REQUEST_SLOTS" in refusal(reply, 429)
        assert reply.headers["retry-after"]
        assert client.post("/predict", json={"model": "m", "x": [20]}).status_code == 200
        assert client.post("/models/m/sample", json={"x": [20, 30]}).status_code == 200
        assert client.post("/fit", json=wave()).status_code == 202
    until(lambda: is_gone(pid))
    tight.wait_for("request", path="/models/m/sample", status=499)
    assert client.post("/predict", json={"model": "m", "x": X}).status_code == 200


def test_a_child_that_died_while_idle_is_replaced(tight):
    tight.client.post("/predict", json={"model": "m", "x": X}).raise_for_status()
    os.kill(pid := tight.logged(STARTED)[-1]["pid"], signal.SIGKILL)
    until(lambda: not psutil.pid_exists(pid))
    tight.client.post("/predict", json={"model": "m", "x": X}).raise_for_status()


def test_memory_is_bounded_alone_and_together(site, crash_file):
    server = site.serve("--no-worker", large_requests_memory_mb=450)
    client = server.client
    client.post("/models/import?name=m", content=crash_file).raise_for_status()
    with never_read(server, "/models/m/sample", SAMPLE | {"draws": 50_000}):
        reply = client.post("/models/m/sample", json=SAMPLE)
        assert "used up their 450 MB" in refusal(reply, 429)
    small = site.serve("--no-worker", large_requests_memory_mb=50).client
    assert "more than 50 MB" in refusal(small.post("/models/m/sample", json=SAMPLE), 413)


def test_where_no_child_can_start_the_api_answers_itself(site, crash_file, monkeypatch):
    def full_disk():
        raise OSError("No space left on device")

    monkeypatch.setattr(processes, "context", full_disk)
    client = site.api()
    client.post("/models/import?name=m", content=crash_file).raise_for_status()
    assert len(client.post("/predict", json={"model": "m", "x": X}).json()["mean"]) == len(X)


def test_a_long_feed_needs_a_slot(tight):
    client, path = tight.client, "/models/m/predict?points=5001&format=csv"
    with never_read(tight, "/models/m/sample", SAMPLE):
        assert "HETGP_LARGE_REQUEST_SLOTS" in refusal(client.get(path), 429)
    assert len(until(lambda: client.get(path).is_success and client.get(path)).text.split()) == 5002
