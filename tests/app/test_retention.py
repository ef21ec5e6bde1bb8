"""HETGP_KEEP_VERSIONS and HETGP_KEEP_JOBS_DAYS."""

import threading

import pytest

from app.jobs.queue import JobQueue
from app.jobs.tidying import Tidier
from app.settings import Settings
from app.store import blobs, models
from app.store.cache import ModelCache
from app.store.database import Database
from tests.app.harness import POSTGRES_URL, fit, metrics, refusal, submit, until, wave

pytestmark = pytest.mark.slow

NEW_ROW = {"x": [10], "y": [0]}
DBOS_TABLES = ("workflow_status", "workflow_input", "workflow_output", "operation_outputs")


@pytest.fixture
def database(site):
    database = Database(Settings(**site.settings))
    yield database
    database.close()


def tidy(site, database, **keeping):
    settings = Settings(**site.settings, **keeping)
    Tidier(database, JobQueue(database, settings), settings, threading.Event()).tidy()


def publish(client, file, count=1, name="m"):
    for _ in range(count):
        client.post("/models/import", params={"name": name}, content=file).raise_for_status()


def versions(client, name="m"):
    return [m["version"] for m in client.get("/models", params={"name": name}).json()["items"]]


def test_only_old_versions_that_no_job_needs_are_deleted(site, database, crash_file):
    client = site.api()
    publish(client, crash_file, 4)
    publish(client, crash_file, name="lone")
    from_the_second = submit(client, NEW_ROW, "/models/m@2/update")
    tidy(site, database)
    assert versions(client) == [4, 3, 2, 1]
    tidy(site, database, keep_versions=1)
    assert (versions(client), versions(client, "lone")) == ([4, 2], [1])
    client.delete(f"/jobs/{from_the_second}")
    tidy(site, database, keep_versions=1)
    assert versions(client) == [4]
    assert site.sql("SELECT count(*) FROM blobs") == [(2,)]


def test_only_jobs_that_ended_long_ago_are_deleted(site, database):
    client = site.api()
    old, recent, waiting = (submit(client, wave()) for _ in range(3))
    client.delete(f"/jobs/{old}")
    client.delete(f"/jobs/{recent}")
    site.sql("UPDATE jobs SET created_at = 1")
    site.sql(f"UPDATE jobs SET finished_at = finished_at - 3 * 86400 WHERE id = '{old}'")
    tidy(site, database)
    assert client.get("/jobs").json()["total"] == 3
    tidy(site, database, keep_jobs_days=2)
    assert {job["id"] for job in client.get("/jobs").json()["items"]} == {recent, waiting}


def test_a_running_service_stays_small_and_its_counters_never_fall(site):
    client = site.serve(keep_versions=2, keep_jobs_days=2 / 86400, lease_seconds=3).client
    fit(client, json=wave(name="m"))
    for _ in range(4):
        fit(client, "/models/m/update", json=NEW_ROW | {"optimize": False})
    assert versions(client) == [5, 4]
    refusal(client.get("/models/m@3"), 404)
    tables = ["jobs", *(f"dbos.{name}" if POSTGRES_URL else name for name in DBOS_TABLES)]
    until(lambda: all(site.sql(f"SELECT count(*) FROM {table}") == [(0,)] for table in tables))
    found = metrics(client)
    assert found["hetgp_fit_duration_seconds_count",] == 5
    assert found["hetgp_fit_duration_seconds_bucket", "3600.0"] == 5
    assert found["hetgp_database_bytes",] > 2 * len(client.get("/models/m/export").content)


@pytest.mark.skipif(bool(POSTGRES_URL), reason="there it is up to autovacuum")
def test_freed_space_is_used_again(site, database, crash_file):
    client, pages = site.api(), []
    for _ in range(10):
        publish(client, crash_file)
        tidy(site, database, keep_versions=2)
        pages += site.sql("PRAGMA page_count")[0]
    assert pages[-1] - pages[3] < (pages[1] - pages[0]) / 2


def test_the_cache_survives_pruning_and_lets_pruned_versions_go(
    site, database, crash_file, monkeypatch
):
    client, cache = site.api(), ModelCache(database, 2**30)
    publish(client, crash_file)
    one_model = cache.get("m").nbytes
    publish(client, crash_file)
    get = blobs.get

    def get_after_the_next_version(connection, owner_id):
        monkeypatch.undo()
        publish(client, crash_file)
        tidy(site, database, keep_versions=1)
        return get(connection, owner_id)

    monkeypatch.setattr(models.blobs, "get", get_after_the_next_version)
    assert cache.get("m").record.version == 3
    assert cache.nbytes == one_model
