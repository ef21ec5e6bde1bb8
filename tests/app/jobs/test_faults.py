"""Faults of single jobs, in real processes. Each ends with one model or a stated failure."""

import os
import signal

import psutil
import pytest

from tests.app.harness import (
    ended,
    fit,
    is_gone,
    refusal,
    submit,
    until,
    wave,
)
from tests.app.steering import SteeredSite, assert_one_model, child_of, held

pytestmark = pytest.mark.slow

NEW_ROW = {"x": [0.5], "y": [0.1]}


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """For the faults that leave the server standing."""
    with SteeredSite(tmp_path_factory.mktemp("faults")) as site:
        site.server = site.serve(max_fit_memory_mb=400, small_fit_values=100)
        site.client = site.server.client
        yield site


def test_cancelling_kills_the_fit_and_stores_nothing(shared):
    with shared.told_to("hold", 1):
        running, waiting = (submit(shared.client, wave(seed=1, name="undone")) for _ in range(2))
        held(shared.client, running)
        for job_id in (waiting, running, running):
            assert shared.client.delete(f"/jobs/{job_id}").json()["status"] == "cancelled"
        until(lambda: is_gone(child_of(shared.server, running)))
    fit(shared.client, json=wave())  # queued behind both, so by now they have had their turn
    assert ended(shared.client, running)["status"] == "cancelled"
    assert ended(shared.client, waiting)["attempts"] == 0
    refusal(shared.client.get("/models/undone"), 404)


def test_a_killed_fit_is_run_again(shared):
    with shared.told_to("hold", 2):
        job_id = submit(shared.client, wave(seed=2))
        os.kill(child_of(shared.server, job_id), signal.SIGKILL)
        held(shared.client, job_id, attempts=2)
    assert_one_model(shared, shared.client, job_id, attempts=2)


def test_a_fit_that_keeps_dying_fails_after_three_tries(shared):
    with shared.told_to("hold", 3):
        job_id = submit(shared.client, wave(seed=3))
        for count in (1, 2, 3):
            os.kill(child_of(shared.server, job_id, count), signal.SIGKILL)
        job = ended(shared.client, job_id)
    assert job["status"] == "failed"
    assert "3 times" in job["error"]
    assert "SIGKILL" in job["error"]
    assert shared.models_of(job_id) == []


def test_fits_go_on_after_the_fork_server_is_killed(shared):
    with shared.told_to("hold", 9):
        job_id = submit(shared.client, wave(seed=9))
        held(shared.client, job_id)
        fork_server = psutil.Process(child_of(shared.server, job_id)).parent()
        assert fork_server.ppid() == shared.server.pid
        fork_server.kill()
    assert_one_model(shared, shared.client, job_id, attempts=1)
    fit(shared.client, json=wave())


def test_a_failed_fit_says_why_and_the_last_version_goes_on_serving(shared):
    first = fit(shared.client, json=wave(name="steady"))
    with shared.told_to("fail", 4):
        job = ended(shared.client, submit(shared.client, wave(seed=4, name="steady")))
    assert (job["status"], job["model_id"], job["attempts"]) == ("failed", None, 1)
    assert job["error"] == "No model could be fitted to these data."
    reply = shared.client.post("/predict", json={"model": "steady", "x": [0.5]})
    assert reply.json()["model_id"] == first["id"]


def test_a_fit_past_its_memory_limit_fails_alone(shared):
    with shared.told_to("hold", 5), shared.told_to("bloat", 6):
        neighbour = submit(shared.client, wave(rows=101, seed=5))
        held(shared.client, neighbour)
        job = ended(shared.client, submit(shared.client, wave(seed=6)))
    assert job["status"] == "failed"
    assert "memory limit of 400 MB" in job["error"]
    assert_one_model(shared, shared.client, neighbour, attempts=1)


def test_a_small_fit_does_not_wait_behind_long_ones(shared):
    with shared.told_to("hold", 7):
        long_ones = [submit(shared.client, wave(rows=101, seed=7, name="slow")) for _ in range(2)]
        held(shared.client, long_ones[0])
        fit(shared.client, json=wave())
        statuses = [shared.client.get(f"/jobs/{job_id}").json()["status"] for job_id in long_ones]
        assert statuses == ["running", "queued"]
    assert [ended(shared.client, job_id)["status"] for job_id in long_ones] == ["succeeded"] * 2


def test_deleting_a_data_set_leaves_its_job_running(shared):
    body = wave(seed=8)
    rows = {"x": body.pop("x"), "y": body.pop("y")}
    dataset_id = shared.client.post("/datasets", json=rows).json()["id"]
    with shared.told_to("hold", 8):
        job_ids = [submit(shared.client, body | {"dataset_id": dataset_id}) for _ in range(2)]
        assert shared.client.delete(f"/datasets/{dataset_id}").status_code == 204
    for job_id in job_ids:
        assert_one_model(shared, shared.client, job_id, attempts=1)


def test_deleting_a_model_fails_its_updates_and_does_not_bring_it_back(shared):
    fit(shared.client, json=wave(name="doomed"))
    with shared.told_to("hold", "update"):
        job_ids = [submit(shared.client, NEW_ROW, "/models/doomed/update") for _ in range(2)]
        held(shared.client, job_ids[0])
        assert shared.client.delete("/models/doomed").status_code == 204
    for job_id in job_ids:
        job = ended(shared.client, job_id)
        assert job["status"] == "failed"
        assert "deleted" in job["error"]
    refusal(shared.client.get("/models/doomed"), 404)


def test_two_fits_running_under_one_name_become_two_versions(shared):
    with shared.told_to("hold", 10):
        job_ids = [submit(shared.client, wave(rows, 10, name="twin")) for rows in (30, 101)]
        for job_id in job_ids:
            held(shared.client, job_id)
    for job_id in job_ids:
        assert_one_model(shared, shared.client, job_id, attempts=1)
    versions = shared.client.get("/models", params={"name": "twin"}).json()["items"]
    assert sorted(model["version"] for model in versions) == [1, 2]


def test_two_updates_running_at_once_lose_no_rows(shared):
    first = fit(shared.client, json=wave(name="growing"))
    many = {key: wave(rows=80, seed=1)[key] for key in ("x", "y")}  # large, so it has its own slot
    with shared.told_to("hold", "update"):
        path = f"/models/{first['id']}/update"
        job_ids = [submit(shared.client, rows, path) for rows in (NEW_ROW, many)]
        for job_id in job_ids:
            held(shared.client, job_id)
    for job_id in job_ids:
        assert_one_model(shared, shared.client, job_id, attempts=1)
    newest = shared.client.get("/models/growing").json()
    assert (newest["version"], newest["rows"]) == (3, 30 + 1 + 80)
