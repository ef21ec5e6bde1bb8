"""One try at one job, from claiming it to storing its model or the reason there is none."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from app import logs
from app.errors import Conflict, NotFound, Unavailable
from app.jobs import orders
from app.jobs.queue import MAX_TRIES, JobQueue
from app.jobs.supervisor import supervise
from app.jobs.tasks import Died, Failed, Fitted, Progress, Task
from app.settings import Settings
from app.store import blobs, jobs, models, retention
from app.store.database import Database
from app.store.jobs import JobRecord
from app.store.models import ModelRecord
from hetgp.threads import ONE_THREAD_BELOW_ROWS
from hetgp_core import InputError

T = TypeVar("T")

WORKER_LOST = "its worker died or stopped answering"
_RETRY_SECONDS = 0.5


class _Lost(Exception):
    """The job was cancelled, or another worker has taken it over."""


class _Stopping(Exception):
    """This worker is shutting down."""


@dataclass(frozen=True)
class Runner:
    database: Database
    queue: JobQueue
    settings: Settings
    stopping: threading.Event

    def run(self, job_id: str, workflow_id: str) -> None:
        logs.job_id.set(job_id)
        # With the database away at shutdown, the job's lease runs out and it is taken over.
        with suppress(_Stopping, Unavailable, NotFound):  # NotFound: it was cancelled and deleted
            job = self._persist(lambda: self._read(job_id))
            logs.request_id.set(job.request_id)
            if job.workflow_id == workflow_id and not job.has_ended:
                self._try(job)

    def _try(self, job: JobRecord) -> None:
        if job.attempts >= MAX_TRIES:  # DBOS restarted this workflow after its process died
            self._persist(lambda: self.queue.retry(job, WORKER_LOST))
            return
        try:
            job = self._persist(lambda: self._claim(job))
            while not self._fit(job):
                logs.info("the model gained a version meanwhile; updating that one instead")
        except _Lost:
            logs.info("job was cancelled or taken over")
        except _Stopping:
            self.queue.hand_back(job)
        except (Conflict, InputError, Unavailable) as error:
            self._fail(job, Failed(str(error)))
        except Exception as error:
            logs.exception("job crashed")
            self._fail(job, Failed(f"The worker met an internal error ({type(error).__name__})."))

    def _fit(self, job: JobRecord) -> bool:
        """False if the result is out of date, and the work has to be done again."""
        try:
            task, base = self._persist(lambda: self._task(job))
        except NotFound:  # the base was deleted between two queries
            return False
        is_small = task.base is None and len(task.plan.y) < ONE_THREAD_BELOW_ROWS
        threads = 1 if is_small else self.settings.fit_threads
        match supervise(task, self.settings, partial(self._report, job), threads=threads):
            case Died(reason):
                self._persist(lambda: self.queue.retry(job, reason))
            case Failed() as failure:
                self._fail(job, failure)
            case Fitted() as fitted:
                patience = self.settings.max_fit_seconds
                return self._persist(lambda: self._store(job, task, base, fitted), patience)
        return True

    def _read(self, job_id: str) -> JobRecord:
        with self.database.read() as connection:
            return jobs.get(connection, job_id)

    def _claim(self, job: JobRecord) -> JobRecord:
        if self.stopping.is_set():
            raise _Stopping
        return self._change(
            job,
            status="running",
            stage="starting",
            fraction=0.0,
            attempts=job.attempts + 1,
            started_at=time.time(),
        )

    def _task(self, job: JobRecord) -> tuple[Task, ModelRecord | None]:
        with self.database.read() as connection:
            rows = blobs.get(connection, job.id)
            base = orders.base_of(connection, job)
            base_file = models.content(connection, base.id) if base else b""
        if rows is None:
            raise _Lost
        if base is None:
            return orders.fit_task(job, rows), None
        return orders.update_task(job, rows, base, base_file, self.settings.limits), base

    def _report(self, job: JobRecord, progress: Progress) -> None:
        if self.stopping.is_set():
            raise _Stopping
        with suppress(Unavailable):  # the fit goes on while the database is away
            self._change(job, fraction=progress.fraction, stage=progress.stage)

    def _change(self, job: JobRecord, **values: object) -> JobRecord:
        with self.database.write() as connection:
            changed = jobs.change(connection, job, **values)
        if changed is None:
            raise _Lost
        return changed

    def _store(self, job: JobRecord, task: Task, base: ModelRecord | None, fitted: Fitted) -> bool:
        with self.database.write() as connection:
            if job.lineage:
                models.lock_lineage(connection, job.lineage)
            # The row lock taken here keeps the job ours until the model is committed with it.
            if not jobs.change(connection, job, stage="saving"):
                raise _Lost
            if orders.base_of(connection, job) != base:
                return False
            model = models.add(
                connection,
                job.lineage,
                fitted.file,
                description=fitted.description,
                encoding=task.plan.metadata["encoding"],
                job_id=job.id,
                parent_id=base.id if base else None,
            )
            ending = {
                "model_id": model.id,
                "fraction": 1.0,
                "fell_back": fitted.fell_back,
                "warnings": list(dict.fromkeys(job.warnings + fitted.description["warnings"])),
            }
            jobs.finish(connection, job, "succeeded", **ending)
            retention.prune_versions(connection, model.lineage, self.settings.keep_versions)
        logs.info("job succeeded", model_id=model.id)
        return True

    def _fail(self, job: JobRecord, failure: Failed) -> None:
        reason = failure.reason.replace("\0", "")  # PostgreSQL's text cannot hold it

        def record() -> JobRecord | None:
            with self.database.write() as connection:
                return jobs.finish(connection, job, "failed", error=reason)

        if self._persist(record):
            logs.warning("job failed", reason=reason, exception=failure.traceback)

    def _persist(self, action: Callable[[], T], patience: float = float("inf")) -> T:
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
                    raise _Stopping from error
