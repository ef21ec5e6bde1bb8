"""Faults of whole workers, servers and the database. No accepted job is lost or stored twice."""

import os
import signal
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import psutil
import pytest

from tests.app.harness import (
    POSTGRES_URL,
    administer_postgres,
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

SHORT_LEASE = {"lease_seconds": 3}


@pytest.fixture
def site(tmp_path):
    with SteeredSite(tmp_path) as site:
        yield site


def test_a_fit_past_its_time_limit_fails_alone(site):
    server = site.serve(max_fit_seconds=0.5)
    with site.told_to("hold", 1):
        job_id = submit(server.client, wave(seed=1))
        job = ended(server.client, job_id)
        until(lambda: is_gone(child_of(server, job_id)))
    assert (job["status"], job["attempts"]) == ("failed", 1)
    assert "time limit of 0.5 s" in job["error"]
    assert server.client.get("/ready").status_code == 200


def test_after_kill_9_of_everything_a_restart_finishes_every_job(site):
    server = site.serve(**SHORT_LEASE)
    with site.told_to("hold", 1):
        running, waiting = (submit(server.client, wave(seed=1)) for _ in range(2))
        held(server.client, running)
        server.kill_all()
    client = site.serve(**SHORT_LEASE).client
    assert_one_model(site, client, running, attempts=2)
    assert_one_model(site, client, waiting, attempts=1)


def test_sigterm_hands_the_job_back_and_answers_those_who_wait(site):
    server = site.serve()
    with site.told_to("hold", 1), ThreadPoolExecutor() as pool:
        waiter = pool.submit(server.client.post, "/fit?wait=300", json=wave(seed=1))
        job_id = server.wait_for("job queued")["job_id"]
        held(server.client, job_id)
        child = child_of(server, job_id)
        os.killpg(server.pid, signal.SIGTERM)  # as a service manager does
        assert server.exit_code() == 0
        assert waiter.result().status_code == 202
        assert is_gone(child)
    assert site.sql("SELECT status, attempts FROM jobs") == [("queued", 0)]
    assert_one_model(site, site.serve().client, job_id, attempts=1)


def test_a_killed_worker_takes_its_child_along_and_another_takes_over(site):
    client, doomed = site.api(), site.worker(**SHORT_LEASE)
    with site.told_to("hold", 1):
        job_id = submit(client, wave(seed=1))
        held(client, job_id)
        child = child_of(doomed, job_id)
        heir = site.worker(**SHORT_LEASE)
        doomed.popen.kill()
        until(lambda: is_gone(child))
        held(client, job_id, attempts=2)
    assert_one_model(site, client, job_id, attempts=2)
    assert heir.terminate() == 0


def test_a_job_that_keeps_losing_its_worker_fails_after_three_tries(site):
    client = site.api()
    with site.told_to("hold", 1):
        job_id = submit(client, wave(seed=1))
        for attempts in (1, 2, 3):
            worker = site.worker(**SHORT_LEASE)
            held(client, job_id, attempts)
            worker.kill_all()
        site.worker(**SHORT_LEASE)
        job = ended(client, job_id)
    assert job["status"] == "failed"
    assert "3 times" in job["error"]
    assert "worker died" in job["error"]


def test_a_frozen_worker_that_wakes_after_a_takeover_stores_nothing(site):
    client, sleeper = site.api(), site.worker(**SHORT_LEASE)
    with site.told_to("hold", 1):
        job_id = submit(client, wave(seed=1, name="contested"))
        held(client, job_id)
        heir = site.worker(**SHORT_LEASE)
        freeze(site, sleeper)
        held(client, job_id, attempts=2)
        heirs_child = child_of(heir, job_id)
        os.kill(heirs_child, signal.SIGSTOP)
    until(lambda: is_gone(child_of(sleeper, job_id)))  # its finished model waits in the pipe
    sleeper.popen.send_signal(signal.SIGCONT)
    sleeper.wait_for("taken over", job_id=job_id)
    assert site.models_of(job_id) == []
    os.kill(heirs_child, signal.SIGCONT)
    assert_one_model(site, client, job_id, attempts=2)
    assert client.get("/models/contested").json()["version"] == 1
    heir.terminate()
    fit(client, json=wave())  # and the woken worker is still of use


def freeze(site, process):
    """SQLite has one write lock, and a process frozen with it in hand would stop everyone."""
    with writers_locked_out(site):
        process.popen.send_signal(signal.SIGSTOP)
        until(lambda: psutil.Process(process.pid).status() == psutil.STATUS_STOPPED)


@contextmanager
def writers_locked_out(site):
    if POSTGRES_URL:
        yield
        return
    with closing(sqlite3.connect(site.file, timeout=60, isolation_level=None)) as connection:
        connection.execute("BEGIN IMMEDIATE")
        yield


@contextmanager
def database_away(site, _server):
    if not POSTGRES_URL:
        with writers_locked_out(site):
            yield
        return
    name = site.database_url.database
    administer_postgres(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
    administer_postgres(
        f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = '{name}'"
    )
    yield
    administer_postgres(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")


@contextmanager
def disk_full(_site, server):
    """The kernel refuses the process every write to a file, which needs no privileges to set up."""
    process = psutil.Process(server.pid)
    before = process.rlimit(psutil.RLIMIT_FSIZE)
    process.rlimit(psutil.RLIMIT_FSIZE, (0, before[1]))
    yield
    process.rlimit(psutil.RLIMIT_FSIZE, before)


@pytest.mark.parametrize(("outage", "said"), [(database_away, "database"), (disk_full, "disk")])
def test_an_outage_gives_503_and_the_service_recovers_unaided(site, outage, said):
    if outage is disk_full and (POSTGRES_URL or sys.platform != "linux"):
        pytest.skip("needs SQLite on Linux")
    server = site.serve(database_timeout_seconds=2, **SHORT_LEASE)
    client = server.client
    hold = site.folder / "hold-1"
    hold.touch()
    running, waiting = (submit(client, wave(seed=1)) for _ in range(2))
    held(client, running)
    with outage(site, server):
        hold.unlink()  # so the fit ends with nowhere to put its model
        rows = {key: wave()[key] for key in ("x", "y")}
        for reply in (
            client.get("/ready"),
            client.post("/fit", json=wave()),
            client.post("/datasets", json=rows),
        ):
            assert said in refusal(reply, 503)
            assert int(reply.headers["retry-after"]) > 0
        assert client.get("/health").status_code == 200
        assert client.get("/metrics").status_code == 200
        server.wait_for("waiting for the database", job_id=running)
    until(lambda: client.get("/ready").status_code == 200)
    for job_id in (running, waiting):
        assert_one_model(site, client, job_id, attempts=1)
    fit(client, json=wave())
    assert client.get("/jobs").json()["total"] == 3
    assert client.get("/datasets").json()["total"] == 0
