"""Room on a SQLite file's disk. Large writes stop early, so that deleting still works.

A write goes to the write-ahead log first and is copied to the main file later, so for a while it
takes its size twice. If that copy fails, the log can never be emptied, and every write fails.
PostgreSQL's disk cannot be seen from here, so there these functions do nothing.
"""

import shutil
from contextlib import suppress
from pathlib import Path

import sqlalchemy as sa

from app.errors import NoRoom
from app.settings import MEGABYTE
from app.store.database import LOG_BYTES, Database

_RESERVE_BYTES = MEGABYTE  # for deletions, heartbeats and the ends of jobs
_RESERVE_SHARE = 0.003  # of the file, since a deletion logs a list of the pages that it frees
_OVERHEAD = 1.02  # of pages and of the log's frames
# A write that grows the file leaves room to log a larger one, which may later take its place.
_HEADROOM = 0.25
_PAGES_AT_ONCE = 64


def require(connection: sa.Connection, nbytes: float) -> None:
    """Raise `NoRoom` unless this many bytes can be stored with the reserve left over."""
    if connection.dialect.name != "sqlite":
        return
    file = Path(connection.engine.url.database or "")
    size, reusable = _bytes_of(connection, "page_count"), _bytes_of(connection, "freelist_count")
    nbytes *= _OVERHEAD
    for_the_log = max(nbytes + LOG_BYTES - _size_of(Path(f"{file}-wal")), 0)
    for_the_file = max(nbytes - reusable, 0) * (1 + _HEADROOM) + max(size - _size_of(file), 0)
    needed = for_the_log + for_the_file + _RESERVE_BYTES + _RESERVE_SHARE * size
    if needed > (free := _free_bytes(file)):
        raise NoRoom(
            f"The database's disk is full: a write needs {needed / MEGABYTE:,.1f} MB, and "
            f"{free / MEGABYTE:,.1f} MB are free. Delete models or data sets, or free some space. "
            "HETGP_KEEP_VERSIONS deletes old versions by itself."
        )


def give_back(database: Database) -> bool:
    """Shrink the file a little, if it holds more unused room than the disk. False if it did not."""
    if database.file is None:
        return False
    with database.read() as connection:
        can_shrink = connection.exec_driver_sql("PRAGMA auto_vacuum").scalar()
        if not can_shrink or _bytes_of(connection, "freelist_count") <= _free_bytes(database.file):
            return False
    with database.write() as connection:
        for _ in range(_PAGES_AT_ONCE):  # Python runs only a statement's first step, of one page
            connection.exec_driver_sql("PRAGMA incremental_vacuum(1)").close()
    database.empty_log()
    return True


def database_bytes(connection: sa.Connection) -> int:
    """With the unused room inside it. For SQLite, with the log."""
    if connection.dialect.name == "sqlite":
        log = Path(f"{connection.engine.url.database}-wal")
        return _bytes_of(connection, "page_count") + _size_of(log)
    size = sa.func.pg_database_size(sa.func.current_database())
    return int(connection.execute(sa.select(size)).scalar_one())


def _bytes_of(connection: sa.Connection, pages: str) -> int:
    count = connection.exec_driver_sql(f"PRAGMA {pages}").scalar_one()
    return int(count * connection.exec_driver_sql("PRAGMA page_size").scalar_one())


def _size_of(file: Path) -> int:
    with suppress(FileNotFoundError):
        return file.stat().st_size
    return 0


def _free_bytes(file: Path) -> int:
    return shutil.disk_usage(file.parent).free
