"""What each worker does every few seconds to keep the database small. Any number may run it."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from app import logs
from app.jobs import monitor_queues as monitor_queues
from app.jobs.queue import JobQueue
from app.settings import Settings
from app.store import monitors, retention, room, shards
from app.store.database import Database

_DAY_SECONDS = 86_400
_KEEP_CHORES_SECONDS = 120  # longer than a starting DBOS looks back for rounds that it missed
_PAUSE_SECONDS = 0.02


@dataclass(frozen=True)
class Tidier:
    database: Database
    queue: JobQueue
    settings: Settings
    stopping: threading.Event

    def tidy(self) -> None:
        if keep := self.settings.keep_versions:
            self._prune_versions(keep)
        self._repeat(self._drop_released_shards)
        if (days := self.settings.keep_jobs_days) is not None:
            oldest = max(time.time() - days * _DAY_SECONDS, 0)
            self._repeat(lambda: self._prune_jobs(oldest))
            self._repeat(lambda: self.queue.forget_runs(oldest))
        with self.database.read() as connection:
            has_monitors = bool(monitors.everyone(connection))
        self.queue.monitor_queues.keep_rounds(has_monitors)
        done = time.time() - _KEEP_CHORES_SECONDS
        self._repeat(lambda: self.queue.forget_runs(done, monitor_queues.WORKFLOWS))
        self._repeat(lambda: room.give_back(self.database))

    def _prune_versions(self, keep: int) -> None:
        """Storing a version prunes its name. This is for a new setting, and versions jobs held."""
        with self.database.read() as connection:
            names = retention.names_with_more_versions(connection, keep)
        for name in names:
            with self.database.write() as connection:
                retention.prune_versions(connection, name, keep)

    def _drop_released_shards(self) -> bool:
        with self.database.read() as connection:
            model_id = shards.released_before(connection, time.time() - self.settings.lease_seconds)
        if model_id:
            with self.database.write() as connection:
                shards.drop(connection, model_id)
        return bool(model_id)

    def _prune_jobs(self, oldest: float) -> bool:
        with self.database.read() as connection:
            job_ids = retention.jobs_ended_before(connection, oldest)
        if job_ids:
            with self.database.write() as connection:
                retention.delete_jobs(connection, job_ids)
            logs.info("old jobs deleted", count=len(job_ids))
        return bool(job_ids)

    def _repeat(self, piece: Callable[[], bool]) -> None:
        """With pauses, in which other writers get SQLite's lock."""
        while piece() and not self.stopping.wait(_PAUSE_SECONDS):
            pass
