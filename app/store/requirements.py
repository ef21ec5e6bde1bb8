"""Databases that cannot work are refused at start, in one line each."""

import sqlite3

import sqlalchemy as sa

from app.errors import StartupError, Unavailable
from app.store.database import Database

_OLDEST_SQLITE = (3, 35)  # the first with RETURNING
_SESSIONS_ONLY = (
    "A connection pooler shares the database's sessions between clients, and the job queue (DBOS) "
    "needs sessions of its own. Set pool_mode = session in PgBouncer, or connect directly."
)


def check(database: Database) -> None:
    """Raises `Unavailable` if the database is away."""
    if database.file:
        _check_sqlite()
        return
    try:
        with database.read() as first, database.read() as second:
            _check_encoding(first)
            _check_sessions(first, second)
    except Unavailable as error:
        if "statement pooling" in str(error.__cause__):
            raise StartupError(_SESSIONS_ONLY) from error
        raise


def _check_sqlite() -> None:
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        found = ".".join(map(str, sqlite3.sqlite_version_info))
        raise StartupError(
            f"This Python has SQLite {found}, and hetgp needs 3.35 or newer. "
            "Use a newer Python or system, or set HETGP_DATABASE_URL to PostgreSQL."
        )


def _check_encoding(connection: sa.Connection) -> None:
    if connection.exec_driver_sql("SHOW server_encoding").scalar() == "SQL_ASCII":
        raise StartupError(
            "The database's encoding is SQL_ASCII, and hetgp needs UTF8. "
            "Make one with: createdb --encoding=UTF8 --template=template0 NAME"
        )


def _check_sessions(first: sa.Connection, second: sa.Connection) -> None:
    """Under transaction pooling, the session that one client lets go is the next one's."""
    backend = sa.select(sa.func.pg_backend_pid())
    before = first.scalar(backend)
    first.rollback()
    if second.scalar(backend) == before or first.scalar(backend) != before:
        raise StartupError(_SESSIONS_ONLY)
