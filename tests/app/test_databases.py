"""Poolers, and databases that cannot work."""

import pytest
import sqlalchemy as sa

from app import startup
from app.errors import StartupError
from app.settings import Settings
from app.store.database import Database
from tests.app.harness import HETGP, POSTGRES_URL, administer_postgres, fit, wave
from tests.app.neighbours import pgbouncer

on_postgres = pytest.mark.skipif(not POSTGRES_URL, reason="needs HETGP_TEST_POSTGRES_URL")


def test_an_old_sqlite_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("sqlite3.sqlite_version_info", (3, 34, 1))
    with pytest.raises(StartupError, match=r"SQLite 3\.34\.1, and hetgp needs 3\.35"):
        startup.prepare(Settings(data_dir=tmp_path))


@on_postgres
def test_sql_ascii_is_refused_in_one_line(site):
    name = site.database_url.database
    administer_postgres(f"DROP DATABASE {name}")
    administer_postgres(f"CREATE DATABASE {name} ENCODING SQL_ASCII LOCALE 'C' TEMPLATE template0")
    server = site.start([*HETGP, "serve", "--port", "0", "--no-worker"])
    assert server.exit_code() == 1
    (line,) = server.lines
    assert "SQL_ASCII" in line


@on_postgres
def test_it_works_through_pgbouncer(site):
    with pgbouncer(site.database_url, "session") as url:
        server = site.serve(database_url=url)
        for _ in range(8):  # psycopg prepares a statement once it has run five times
            fit(server.client, json=wave(name="pooled"))
        assert server.client.post("/predict", json={"model": "pooled@8", "x": [0.5]}).is_success
        assert server.terminate() == 0
        database = Database(Settings(database_url=url))
        with database.read() as connection:
            assert connection.scalar(sa.text("SHOW idle_in_transaction_session_timeout")) == "30s"
        database.close()


@on_postgres
@pytest.mark.parametrize("mode", ["transaction", "statement"])
def test_a_pooler_that_shares_sessions_is_refused(site, mode):
    with pgbouncer(site.database_url, mode) as url, pytest.raises(StartupError, match="= session"):
        startup.prepare(Settings(database_url=url))
