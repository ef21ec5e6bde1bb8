"""What one try at a job can do: use the database, run a task in a process, and start children."""

import threading
import time
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TypeVar

import sqlalchemy as sa

from app import logs
from app.errors import Unavailable
from app.jobs.child import Work
from app.jobs.queue import JobQueue
from app.jobs.supervisor import supervise
from app.jobs.tasks import Died, Failed, Progress
from app.settings import Settings
from app.store import blobs, children, jobs, models, shards
from app.store.children import Child
from app.store.database import Database
from app.store.jobs import JobRecord

T = TypeVar("T")

_RETRY_SECONDS = 0.5


class Lost(Exception):
    """The job was cancelled, or another worker has taken it over."""


class Stopping(Exception):
    """This worker is shutting down."""


class OutOfDate(Exception):
    """The version that the work was based on is no longer the one that it must be based on."""


class NoResult(Exception):
    def __init__(self, outcome: Failed | Died) -> None:
        self.outcome = outcome


@dataclass(frozen=True)
class Workplace:
    database: Database
    queue: JobQueue
    settings: Settings
    stopping: threading.Event

    def persist(self, action: Callable[[], T], patience: float = float("inf")) -> T:
        """Keep at it while the database is away or full."""
        started = time.monotonic()
        while True:
            try:
                return action()
            except Unavailable as error:
                if time.monotonic() - started > patience:
                    raise
                logs.warning("waiting for the database", reason=str(error))
                if self.stopping.wait(_RETRY_SECONDS):
                    raise Stopping from error

    def read(self, query: Callable[[sa.Connection], T]) -> T:
        def once() -> T:
            with self.database.read() as connection:
                return query(connection)

        return self.persist(once)

    def write(self, change: Callable[[sa.Connection], T], patience: float = float("inf")) -> T:
        def once() -> T:
            with self.database.write() as connection:
                return change(connection)

        return self.persist(once, patience)


@dataclass
class Attempt:
    place: Workplace
    job: JobRecord
    spent: float  # of the time limit, before this try; a child's parent has counted it
    ran: float = field(default=0.0, init=False)

    def rows(self, connection: sa.Connection, owner_id: str | None = None) -> bytes:
        """The job's input, which is gone once it has ended."""
        if (rows := blobs.get(connection, owner_id or self.job.id)) is None:
            raise Lost
        return rows

    def common(self, connection: sa.Connection) -> bytes:
        return self.rows(connection, jobs.common_of(self.job.parent_id or self.job.id))

    def run(self, task: Work[T], *, threads: int = 1, stage: str | None = None) -> T:
        """`stage` stands in for the task's own progress."""

        def report(progress: Progress) -> None:
            if self.place.stopping.is_set():
                raise Stopping
            own = {"fraction": progress.fraction, "stage": progress.stage}
            # The fit goes on while the database is away.
            with suppress(Unavailable), self.place.database.write() as connection:
                self._lock(connection, **({"stage": stage} if stage else own))

        started, spent = time.monotonic(), self.spent + self.ran
        what = "check" if stage else "fit"
        outcome = supervise(
            task, self.place.settings, report, threads=threads, spent=spent, what=what
        )
        self.ran += time.monotonic() - started
        if isinstance(outcome, Failed | Died):
            raise NoResult(outcome)
        return outcome

    def commit(self, change: Callable[[sa.Connection], T]) -> T:
        """In a transaction during which the job stays ours, and its model gains no version."""

        def locked(connection: sa.Connection) -> T:
            if self.job.lineage:
                models.lock_lineage(connection, self.job.lineage)
            self._lock(connection, stage="saving")
            return change(connection)

        return self.place.write(locked, self.place.settings.max_fit_seconds)

    def delegate(
        self,
        connection: sa.Connection,
        work: Sequence[Child],
        common: bytes = b"",
        *,
        needs: Collection[str] = (),
        fraction: float = 0.0,
    ) -> None:
        """Within `commit`. `needs` are the stored shards that the children will read."""
        self._lock(connection, fraction=fraction, **children.after_running(self.job, self.ran))
        shards.use(connection, self.job.id, needs)
        for child in children.add(connection, self.job, work, common):
            self.place.queue.enqueue(connection, child)

    def report_to_parent(self, output: bytes, files: dict[str, bytes] | None = None) -> None:
        """End a child job. `files` are shards, which last if its parent makes a model of them."""

        def finish(connection: sa.Connection) -> None:
            if (parent := jobs.lock_parent(connection, self.job)) is None:
                raise Lost
            self._lock(connection, stage="saving")
            for shard_id, file in (files or {}).items():
                blobs.put(connection, shard_id, file)
            shards.use(connection, parent.id, files or ())
            if due := children.finish(connection, parent, self.job, output, self.ran):
                self.place.queue.enqueue(connection, due)

        self.place.write(finish, self.place.settings.max_fit_seconds)

    def _lock(self, connection: sa.Connection, **values: object) -> None:
        if not jobs.change(connection, self.job, **values):
            raise Lost
