"""What every process does before it serves or works."""

import threading
import time
from collections.abc import Callable

from app import logs
from app.errors import DiskFull, StartupError, Unavailable
from app.jobs.queue import JobQueue
from app.settings import Settings
from app.store import requirements
from app.store.database import Database
from app.store.migrate import migrate, stored_revision

_PATIENCE_IN_TIMEOUTS = 4
_RETRY_SECONDS = 1


def prepare(settings: Settings) -> bool:
    """Wait for the database, which may be starting too, and bring its schema up to date.

    False if its disk is too full for that. The stored models can be read all the same.
    """
    database = Database(settings)
    deadline = time.monotonic() + _PATIENCE_IN_TIMEOUTS * settings.database_timeout_seconds
    try:
        while not _migrated(database, settings, deadline):
            time.sleep(_RETRY_SECONDS)
    except DiskFull:
        return False
    except OSError as error:
        raise StartupError(f"Cannot use the data directory: {error}.") from error
    finally:
        database.close()
    return True


class Launch:
    """Prepares the database and calls `then`: now, or on a full disk once there is room."""

    def __init__(self, settings: Settings, then: Callable[[], None]) -> None:
        self._settings, self._then = settings, then
        self._cancelled = threading.Event()
        self._waiter = threading.Thread(target=self._wait_for_room, name="launch", daemon=True)

    def start(self) -> None:
        if not self._launched():
            logs.warning("the disk is full: predictions work, and the rest starts once it has room")
            self._waiter.start()

    def cancel(self) -> None:
        self._cancelled.set()
        if self._waiter.is_alive():
            self._waiter.join()

    def _launched(self) -> bool:
        try:
            if is_prepared := prepare(self._settings):
                self._then()
        except DiskFull:
            return False
        return is_prepared

    def _wait_for_room(self) -> None:
        while not self._cancelled.wait(_RETRY_SECONDS):
            try:
                if self._launched():
                    return
            except Exception:
                logs.exception("the start failed, and will be tried again")


def _migrated(database: Database, settings: Settings, deadline: float) -> bool:
    try:
        requirements.check(database)
        migrate(database)
        JobQueue(database, settings).migrate()
    except Unavailable as error:
        cause = " ".join(str(error.__cause__).split())
        is_full = isinstance(error, DiskFull)
        if is_full and _has_tables(database):
            raise
        if is_full or time.monotonic() > deadline:
            raise StartupError(f"Cannot use the database: {cause}") from error
        logs.warning("waiting for the database", cause=cause)
        return False
    return True


def _has_tables(database: Database) -> bool:
    try:
        return stored_revision(database) is not None
    except Unavailable:
        return False
