"""`hetgp backup`."""

import os
import shutil
import sqlite3
import subprocess
import threading
from contextlib import closing

import pytest

from app.errors import StartupError
from app.settings import Settings
from app.store.backup import back_up
from app.store.database import Database
from tests.app.harness import HETGP, POSTGRES_URL, Site, until
from tests.app.neighbours import program

pytestmark = [pytest.mark.slow, pytest.mark.skipif(bool(POSTGRES_URL), reason="needs SQLite")]

QUESTION = {"model": "m", "x": [5, 20]}


def backup(site, file, under=()):
    command = [*under, *HETGP, "backup", file]
    return subprocess.run(command, env=site.environment(), capture_output=True, text=True)


def test_a_backup_under_steady_writes_restores(site, crash_file, tmp_path_factory):
    client = site.api()
    client.post("/models/import?name=m", content=crash_file).raise_for_status()
    answer = client.post("/predict", json=QUESTION).content
    site.sql("CREATE TABLE ballast AS SELECT zeroblob(40000000)")
    site.sql("CREATE TABLE ledger (amount)")
    done = threading.Event()

    def write():
        with closing(sqlite3.connect(site.file)) as writer:
            while not done.wait(0.002):
                with writer:
                    writer.executemany("INSERT INTO ledger VALUES (?)", [[1], [-1]])

    thread = threading.Thread(target=write)
    thread.start()
    until(lambda: site.sql("SELECT * FROM ledger"))
    run = backup(site, site.folder / "copy")
    done.set()
    thread.join()
    assert (run.returncode, run.stderr) == (0, "")
    assert (site.folder / "copy").stat().st_mode & 0o777 == 0o600

    with Site(tmp_path_factory.mktemp("restored")) as restored:
        restored.file.parent.mkdir()
        shutil.copy(site.folder / "copy", restored.file)
        assert restored.sql("PRAGMA integrity_check") == [("ok",)]
        assert restored.sql("SELECT sum(amount) FROM ledger") == [(0,)]
        assert restored.api().post("/predict", json=QUESTION).content == answer


def test_a_backup_that_fails_leaves_the_old_one_and_nothing_else(site):
    site.api()
    target = site.folder / "backups" / "copy"
    target.parent.mkdir()
    target.write_text("the old one")
    run = backup(site, target, under=[program("prlimit"), "--fsize=100000"])
    (line,) = run.stderr.splitlines()
    assert run.returncode == 1
    assert "untouched" in line
    assert (os.listdir(target.parent), target.read_text()) == (["copy"], "the old one")


def test_what_cannot_be_backed_up_is_named(site):
    def refused(target, **settings):
        with pytest.raises(StartupError) as caught:
            back_up(Database(Settings(**site.settings, **settings)), target)
        return str(caught.value)

    assert "no database" in refused(site.folder / "copy")
    assert "pg_dump" in refused(site.folder / "copy", database_url="postgresql://127.0.0.1/none")
    site.api()
    assert "own file" in refused(site.file)
    assert "not a file" in refused(site.folder)
