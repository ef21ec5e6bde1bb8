"""A consistent copy of the SQLite database, while other processes write to it."""

import sqlite3
from contextlib import closing
from pathlib import Path

from app.errors import StartupError
from app.store.database import Database
from hetgp import atomic

_STEPS_BETWEEN_SIGNALS = 1000


def back_up(database: Database, target: Path) -> None:
    """VACUUM INTO reads one snapshot, so unlike SQLite's `.backup` it never starts over."""
    file = database.file
    if file is None:
        raise StartupError("This copies SQLite only. Back PostgreSQL up with pg_dump.")
    if not file.is_file():
        raise StartupError(f"There is no database at {file}. Set HETGP_DATA_DIR to its folder.")
    if target.resolve() in [Path(f"{file.resolve()}{end}") for end in ("", "-wal", "-shm")]:
        raise StartupError(f"{target} is the database's own file. Name another.")
    if target.exists() and not target.is_file():
        raise StartupError(f"{target} is not a file. Name the file to write.")
    try:
        with atomic.replacing(target) as sink, closing(sqlite3.connect(file)) as source:
            Path(sink.name).chmod(0o600)  # it holds every model's training rows
            source.set_progress_handler(lambda: 0, _STEPS_BETWEEN_SIGNALS)  # lets Ctrl-C through
            source.execute("VACUUM INTO ?", [str(sink.name)])
    except sqlite3.Error as error:
        raise StartupError(f"The backup failed, and {target} is untouched: {error}.") from error
