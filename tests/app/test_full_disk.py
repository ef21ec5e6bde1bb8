"""A real disk of 16 MB fills up."""

import gzip
import os
import shutil
import subprocess
from contextlib import suppress

import pytest

from tests.app.harness import POSTGRES_URL, ROOT, Site, fit, refusal, until, wave

pytestmark = [pytest.mark.slow, pytest.mark.skipif(bool(POSTGRES_URL), reason="needs SQLite")]

NEW_ROW = {"x": [0.5], "y": [0.1], "optimize": False}


@pytest.fixture
def site(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", tmp_path]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs the right to mount a small disk")
    try:
        with Site(tmp_path, lease_seconds=6) as site:
            yield site
    finally:
        subprocess.run(["umount", "--lazy", tmp_path], check=True)


def fill(site):
    ballast = site.folder / "ballast"
    with suppress(OSError), ballast.open("ab", buffering=0) as sink:
        while True:
            sink.write(bytes(4096))
    assert shutil.disk_usage(site.folder).free == 0
    return ballast


def predicts(client, model="m"):
    return client.post("/predict", json={"model": model, "x": [0.5]}).is_success


def test_writes_stop_while_deleting_still_works(site):
    server = site.serve()
    fit(server.client, json=wave(20_000, name="m"))
    for _ in range(100):
        reply = server.client.post("/models/m/update?wait=30", json=NEW_ROW)
        if reply.status_code != 200:
            break
    assert "disk is full" in refusal(reply, 503)
    assert "disk is full" in refusal(server.client.get("/ready"), 503)
    assert server.terminate() == 0

    client = site.serve().client
    assert predicts(client)
    for version in (1, 2):
        assert client.delete(f"/models/m@{version}").status_code == 204
    assert client.get("/ready").status_code == 200
    fit(client, "/models/m/update", json=NEW_ROW)

    free = shutil.disk_usage(site.folder).free
    client.delete("/models/m", params={"all_versions": True}).raise_for_status()
    until(lambda: shutil.disk_usage(site.folder).free > free + 2**20)


@pytest.mark.parametrize("ending", ["terminate", "kill_all"])
def test_it_starts_and_predicts_on_a_disk_that_others_have_filled(site, ending):
    server = site.serve()
    fit(server.client, json=wave(name="m"))
    getattr(server, ending)()
    ballast = fill(site)
    client = site.serve().client
    assert predicts(client)
    assert "disk" in refusal(client.post("/fit", json=wave()), 503)
    assert "disk" in refusal(client.get("/ready"), 503)
    os.unlink(ballast)
    until(lambda: client.get("/ready").status_code == 200)
    fit(client, json=wave())


def test_a_database_of_the_first_release_predicts_before_there_is_room_to_migrate_it(site):
    site.file.parent.mkdir()
    stored = ROOT / "tests" / "fixtures" / "release1" / "hetgp.sqlite3.gz"
    site.file.write_bytes(gzip.decompress(stored.read_bytes()))
    ballast = fill(site)
    server = site.serve()
    assert server.client.get("/models/default/predict").status_code == 200
    os.unlink(ballast)
    server.wait_for("worker started")
    fit(server.client, json=wave())
