"""Connections and transactions that behave alike on SQLite and PostgreSQL."""

import math
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import orjson
import psycopg
import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from app.errors import DiskFull, NoRoom, Unavailable
from app.settings import MEGABYTE, Settings

LOG_BYTES = MEGABYTE  # SQLite's write-ahead log is copied to the main file at this size

_PAGE_BYTES = 4096
_READ_ONLY_TRANSACTION = "25006"  # what a PostgreSQL standby answers during a failover
_IDLE_TOO_LONG = "25P03"
_MODELS_BEFORE_0004 = (
    "CREATE TEMP VIEW models AS SELECT *, 0 AS shards, version AS live_rank FROM main.models"
)


class Database:
    """Both `read` and `write` raise `Unavailable` when the database is away, busy or full."""

    def __init__(self, settings: Settings) -> None:
        self.url = _url(settings)
        self.file = Path(self.url.database or "") if self.url.drivername == "sqlite" else None
        self.was_full = False  # until `app.store.health.check` has found room again
        self._is_migrated = self.file is None
        self.engine = (_sqlite_engine if self.file else _postgresql_engine)(self.url, settings)

    @contextmanager
    def read(self) -> Iterator[sa.Connection]:
        with outages_as_unavailable(), self._reader() as connection, self._as_migrated(connection):
            yield connection

    @contextmanager
    def write(self) -> Iterator[sa.Connection]:
        try:
            with outages_as_unavailable(), self.engine.begin() as connection:
                if self.file:
                    # The driver would begin only at the first write, after the reads before it.
                    connection.exec_driver_sql("BEGIN IMMEDIATE")
                yield connection
        except DiskFull as error:
            self.was_full |= not isinstance(error, NoRoom)
            self.empty_log()
            raise

    def empty_log(self) -> None:
        """Let SQLite's next write start its log afresh, in room that the log already has."""
        if self.file:
            with suppress(sa.exc.DBAPIError), self.engine.connect() as connection:
                connection.exec_driver_sql("PRAGMA wal_checkpoint(PASSIVE)")

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def _as_migrated(self, connection: sa.Connection) -> Iterator[None]:
        """On a full disk an old SQLite file waits for its migration, and its models still serve."""
        if not self._is_migrated:
            columns = [row.name for row in connection.exec_driver_sql("PRAGMA table_info(models)")]
            self._is_migrated = "live_rank" in columns
        if self._is_migrated or not columns:
            yield
            return
        connection.exec_driver_sql("PRAGMA temp_store=MEMORY")
        connection.exec_driver_sql(_MODELS_BEFORE_0004)
        try:
            yield
        finally:
            connection.exec_driver_sql("DROP VIEW temp.models")

    def _reader(self) -> sa.Connection:
        """Even to read, SQLite makes a small index file, for which a full disk has no room.

        Nobody can write without that file either. So unless the log holds earlier writes, the main
        file is the whole database, and can be read as one that never changes.
        """
        try:
            with outages_as_unavailable():
                return self.engine.connect()
        except DiskFull:
            log = Path(f"{self.file}-wal")
            if self.file is None or (log.exists() and log.stat().st_size):
                raise
        uri = f"{self.file.resolve().as_uri()}?immutable=1"
        return sa.create_engine(
            self.url, creator=lambda: sqlite3.connect(uri, uri=True), poolclass=sa.NullPool
        ).connect()


def lock(connection: sa.Connection, name: str) -> None:
    """Hold a named lock until the transaction ends. SQLite has only one writer anyway."""
    if connection.dialect.name == "postgresql":
        key = zlib.crc32(f"hetgp:{name}".encode())
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(sa.cast(key, sa.BigInteger))))


def upsert(connection: sa.Connection, table: sa.Table) -> postgresql.Insert | sqlite.Insert:
    """An INSERT that takes ``on_conflict_do_update``."""
    if connection.dialect.name == "postgresql":
        return postgresql.insert(table)
    return sqlite.insert(table)


def by_key(table: sa.Table, row: sa.RowMapping) -> dict[str, Any]:
    """A whole row, under the names that its columns have in the code."""
    return {column.key: row[column] for column in table.c}


def newest_first(
    connection: sa.Connection,
    table: sa.Table,
    *conditions: sa.ColumnElement[bool],
    limit: int,
    offset: int,
    query: sa.Select[Any] | None = None,
) -> tuple[list[sa.RowMapping], int]:
    """One page of a table's rows, and how many there are in all. `query` picks the columns."""
    query = table.select() if query is None else query
    page = query.where(*conditions).order_by(table.c.created_at.desc(), table.c.id)
    count = sa.select(sa.func.count()).select_from(table).where(*conditions)
    rows = connection.execute(page.limit(limit).offset(offset)).mappings().all()
    return list(rows), connection.execute(count).scalar_one()


@contextmanager
def outages_as_unavailable() -> Iterator[None]:
    try:
        yield
    except sa.exc.TimeoutError as error:
        raise Unavailable("Every database connection is busy. Try again shortly.") from error
    except sa.exc.DBAPIError as error:
        state = getattr(error.orig, "sqlstate", None)
        if not (
            isinstance(error, sa.exc.OperationalError)
            or error.connection_invalidated
            or state in (_READ_ONLY_TRANSACTION, _IDLE_TOO_LONG)
        ):
            raise
        raise _outage(str(error.orig).lower()) from error.orig


def _outage(message: str) -> Unavailable:
    """The driver's own words may name hosts and users, so callers get these instead."""
    if "disk is full" in message or "no space left" in message:
        return DiskFull("The database's disk is full. Free some space, then try again.")
    if "disk i/o error" in message:
        return DiskFull("The database's disk is full or failing. Mend that, then try again.")
    if "locked" in message:
        return Unavailable("The database is locked by another writer. Try again shortly.")
    return Unavailable("The database is unavailable. Try again shortly.")


def _to_json(value: object) -> str:
    """Unlike the standard library's, this never writes NaN, which PostgreSQL refuses."""
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).decode()


def _url(settings: Settings) -> sa.URL:
    if settings.database_url is None:
        return sa.URL.create("sqlite", database=str(settings.data_dir.resolve() / "hetgp.sqlite3"))
    url = sa.make_url(settings.database_url.get_secret_value())
    return url if url.drivername == "sqlite" else url.set(drivername="postgresql+psycopg")


def _sqlite_engine(url: sa.URL, settings: Settings) -> sa.Engine:
    timeout = settings.database_timeout_seconds
    engine = sa.create_engine(
        url,
        # Each length of an IN list is a statement of its own, so a cache would fill for hours.
        connect_args={"timeout": timeout, "isolation_level": "IMMEDIATE", "cached_statements": 0},
        pool_size=8,
        max_overflow=-1,
        hide_parameters=True,
        json_serializer=_to_json,
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _record: object) -> None:
        if connection.execute("PRAGMA page_count").fetchone() == (0,):
            connection.execute("PRAGMA auto_vacuum=INCREMENTAL")  # only a new file can take it
        connection.execute("PRAGMA journal_mode=WAL")
        connection.execute("PRAGMA synchronous=FULL")
        connection.execute("PRAGMA foreign_keys=ON")
        connection.execute(f"PRAGMA wal_autocheckpoint={LOG_BYTES // _PAGE_BYTES}")
        connection.execute(f"PRAGMA journal_size_limit={LOG_BYTES}")
        # Debian's build zeroes what is deleted, which takes as much room in the log as storing it.
        connection.execute("PRAGMA secure_delete=FAST")

    return engine


def _postgresql_engine(url: sa.URL, settings: Settings) -> sa.Engine:
    timeout = settings.database_timeout_seconds
    defaults = {
        "application_name": "hetgp",
        "connect_timeout": math.ceil(timeout),
        "tcp_user_timeout": round(1000 * timeout),
        "keepalives_idle": math.ceil(timeout),
        "client_encoding": "utf8",
    }
    engine = sa.create_engine(
        url,
        connect_args={name: value for name, value in defaults.items() if name not in url.query},
        pool_size=5,
        max_overflow=5,
        pool_timeout=timeout,
        pool_pre_ping=True,
        hide_parameters=True,
        json_serializer=_to_json,
    )
    # A frozen process must lose its locks, or nobody could take over its jobs.
    idle_ms = round(1000 * max(settings.lease_seconds, timeout))

    @sa.event.listens_for(engine, "connect")
    def configure(connection: psycopg.Connection, _record: object) -> None:
        """Not as a start-up parameter, which PgBouncer would refuse."""
        if "idle_in_transaction" not in str(url.query.get("options")):
            connection.execute(f"SET idle_in_transaction_session_timeout = {idle_ms}")
            connection.commit()

    return engine
