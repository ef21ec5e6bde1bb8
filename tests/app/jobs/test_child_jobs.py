"""A job that is spread over the workers: what faults, cancelling and the limits do to it."""

import os
import signal

import pytest

import hetgp
from tests.app.harness import ended, fit, is_gone, metrics, refusal, submit, until, wave
from tests.app.panels import DAYS, ITEMS, OPTIONS, assert_same, body, exported, sales
from tests.app.steering import SteeredSite, assert_one_model, child_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

PANEL = body(sales(), **OPTIONS)


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with SteeredSite(tmp_path_factory.mktemp("children")) as site:
        site.server = site.serve(fit_slots=2, small_fit_values=100)
        site.client = site.server.client
        yield site


@pytest.fixture
def site(tmp_path):
    with SteeredSite(tmp_path) as site:
        yield site


def held_children(site, count):
    query = "SELECT id FROM jobs WHERE parent_id IS NOT NULL AND stage = 'held'"
    until(lambda: len(site.sql(query)) == count)
    return [row[0] for row in site.sql(query)]


def assert_nothing_is_left(site):
    assert site.sql("SELECT id FROM jobs WHERE parent_id IS NOT NULL") == []
    used = "SELECT id FROM models UNION SELECT shard_id FROM shard_uses WHERE user_id LIKE 'model%'"
    assert site.sql(f"SELECT owner_id FROM blobs WHERE owner_id NOT IN ({used})") == []


def test_progress_and_cancelling_cover_the_whole_job(shared):
    client = shared.client
    with shared.told_to("hold", "shards"):
        job_id = submit(client, PANEL | {"name": "undone"})
        children = held_children(shared, 2)  # so the parent holds neither slot
        progress = client.get(f"/jobs/{job_id}").json()["progress"]
        assert progress["stage"].startswith("1 of ")
        assert 0.1 < progress["fraction"] < 0.5
        assert [job["id"] for job in client.get("/jobs").json()["items"]] == [job_id]
        assert metrics(client)["hetgp_jobs", "running"] == 1
        refusal(client.delete(f"/jobs/{children[0]}"), 404)
        assert client.delete(f"/jobs/{job_id}").json()["status"] == "cancelled"
        started = shared.server.logged("fit started", job_id=job_id)
        until(lambda: all(is_gone(record["pid"]) for record in started))
        fit(client, json=wave(rows=101))
    refusal(client.get("/models/undone"), 404)
    assert_nothing_is_left(shared)


@pytest.mark.parametrize("fault", ["fail", "die"])
def test_a_shard_that_cannot_be_fitted_fails_the_job(shared, fault):
    with shared.told_to("fail" if fault == "fail" else "hold", "shards"):
        job_id = submit(shared.client, PANEL)
        if fault == "die":
            held_children(shared, 2)

            def has_failed():
                pid = shared.server.logged("fit started", job_id=job_id)[-1]["pid"]
                if not is_gone(pid):
                    os.kill(pid, signal.SIGKILL)
                return shared.client.get(f"/jobs/{job_id}?wait=0.2").status_code == 200

            until(has_failed)
        job = ended(shared.client, job_id)
    assert job["status"] == "failed"
    assert ("No model could" if fault == "fail" else "tried 3 times") in job["error"]
    assert_nothing_is_left(shared)


def test_updates_of_different_shards_at_once_lose_no_rows(shared):
    fit(shared.client, json=PANEL | {"name": "busy"})
    with shared.told_to("hold", "update"):
        bodies = [body(sales([item], [DAYS])) for item in (0, ITEMS - 1)]
        job_ids = [submit(shared.client, rows, "/models/busy/update") for rows in bodies]
        held_children(shared, 2)
    for job_id in job_ids:
        assert_one_model(shared, shared.client, job_id, attempts=1)
    assert len(exported(shared.client, "busy@3").core.y) == len(sales()) + 2
    assert_nothing_is_left(shared)


def test_deleting_the_model_fails_an_update_of_its_shards(shared):
    fit(shared.client, json=PANEL | {"name": "doomed"})
    with shared.told_to("hold", "update"):
        job_id = submit(shared.client, body(sales([0, ITEMS - 1], [DAYS])), "/models/doomed/update")
        held_children(shared, 2)
        shared.client.delete("/models/doomed").raise_for_status()
    assert "deleted" in ended(shared.client, job_id)["error"]
    assert_nothing_is_left(shared)


def test_a_killed_worker_costs_only_its_shard(site):
    client, workers = site.api(), [site.worker(lease_seconds=2) for _ in range(2)]
    with site.told_to("hold", "shards"):
        job_id = submit(client, PANEL)
        held_children(site, 2)  # one in each worker
        child_of(workers[0], job_id)
        workers[0].kill_all()
    assert_one_model(site, client, job_id, attempts=1)
    local = hetgp.fit(sales(), **OPTIONS)
    runs = sum(len(worker.logged("fit started", job_id=job_id)) for worker in workers)
    assert runs == 1 + len(local.core.split()) + 1  # the shared parts, the shards, and one again
    assert_same(exported(client, ended(client, job_id)["model_id"]), local)


def test_a_restart_keeps_the_shards_that_were_done_and_the_order_of_jobs(site):
    server = site.serve(small_fit_values=0)
    with site.told_to("hold", "shards"):
        first = submit(server.client, PANEL | {"name": "m"})
        second = submit(server.client, wave(name="m"))
        held_children(site, 1)
        assert server.terminate() == 0
    assert site.sql("SELECT count(*) FROM jobs WHERE status = 'succeeded'") == [(1,)]
    client = site.serve().client
    assert ended(client, second)["model_id"] == client.get("/models/m@2").json()["id"]
    assert_one_model(site, client, first, attempts=1)


def test_the_time_limit_is_the_whole_jobs(site):
    client = site.serve(max_fit_seconds=1000).client
    with site.told_to("hold", "shards"):
        job_id = submit(client, PANEL)
        held_children(site, 1)
        assert site.sql(f"SELECT seconds > 0 FROM jobs WHERE id = '{job_id}'") == [(True,)]
        site.sql(f"UPDATE jobs SET seconds = 1000 WHERE id = '{job_id}'")
    assert "time limit of 1000 s" in ended(client, job_id)["error"]
    assert_nothing_is_left(site)
