"""Putting jobs on DBOS's queues, in the same transaction as the job's own row."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TypeVar

import sqlalchemy as sa
from dbos import DBOS, DBOSClient, DBOSPortableJSONSerializer, EnqueueOptions

from app import logs
from app.errors import Invalid, QueueFull, Unavailable
from app.jobs.monitor_queues import MonitorQueues
from app.jobs.orders import Order
from app.settings import Settings
from app.store import blobs, jobs, room
from app.store.database import Database, lock, outages_as_unavailable
from app.store.ids import is_id, new_id
from app.store.jobs import JobRecord

T = TypeVar("T")

APPLICATION = "hetgp"
# DBOS's default is a hash of the code, which would strand queued jobs at every upgrade.
APPLICATION_VERSION = "1"
WORKFLOW = "run_job"
MAX_TRIES = 3

QUEUES = _SMALL, _LARGE = "small_fits", "large_fits"
# Polling at 0.05 s takes a tenth of a core. A worker in the same process is woken instead.
_POLL_SECONDS = 0.25
_ENDED = ["SUCCESS", "ERROR", "CANCELLED"]
_RUNS_AT_ONCE = 500
# Lower goes first. A job that has begun ends before the next begins, as if it had no children.
_BEGUN, _NEW = 1, 2


@dataclass(frozen=True)
class Idempotency:
    """Digests of a request's Idempotency-Key and of what it asks for."""

    key: str
    fingerprint: str


class JobQueue:
    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        self._settings = settings
        self.on_submit: Callable[[str], None] = lambda _queue: None
        self._client = DBOSClient(
            system_database_engine=database.engine,
            serializer=DBOSPortableJSONSerializer(),
            application_name=APPLICATION,
            retry_connection_errors=False,
            lazy=True,
        )
        self.monitor_queues = MonitorQueues(self._client, APPLICATION_VERSION)

    def migrate(self) -> None:
        with outages_as_unavailable():
            DBOS.migrate(self._database.url.render_as_string(hide_password=False))

    def open_slots(self) -> None:
        """Small fits have a queue and a slot of their own, so they never wait for a long one."""
        for name, slots in ((_SMALL, 1), (_LARGE, self._settings.fit_slots)):
            self._client.register_queue(
                name, worker_concurrency=slots, polling_interval_sec=_POLL_SECONDS
            )
        self.monitor_queues.open_slots()

    def replay_or_admit(self, idempotency: Idempotency | None) -> JobRecord | None:
        """The job that this request already made, if any. Cheap, so call it before parsing."""
        with self._database.read() as connection:
            return self._replay_or_admit(connection, idempotency)

    def submit(self, order: Order, idempotency: Idempotency | None) -> JobRecord:
        job = JobRecord(
            kind=order.kind,
            lineage=order.lineage,
            spec=order.spec,
            queue=_SMALL if order.values <= self._settings.small_fit_values else _LARGE,
            warnings=order.warnings,
            request_id=logs.request_id.get(),
            idempotency_key=idempotency.key if idempotency else None,
            fingerprint=idempotency.fingerprint if idempotency else None,
        )
        with self._database.write() as connection:
            blobs.put(connection, job.id, order.rows)
            lock(connection, "submit")
            if earlier := self._replay_or_admit(connection, idempotency):
                connection.rollback()
                return earlier
            # Refused now, rather than left to wait for room once it is fitted.
            base_bytes = blobs.size(connection, order.spec.get("base_id", ""))
            room.require(connection, base_bytes + len(order.rows))
            jobs.add(connection, job)
            self.enqueue(connection, job)
        self.on_submit(job.queue)
        logs.info("job queued", job_id=job.id, kind=job.kind, queue=job.queue)
        return job

    def retry(self, job: JobRecord, reason: str) -> None:
        """A try has died: queue the job again, or fail it after the last try."""
        if job.attempts < MAX_TRIES:
            changed = self._requeue(job, job.attempts)
        else:
            error = f"The fit was tried {job.attempts} times. The last time, {reason}."
            changed = self.fail(job, error)
        if changed:
            logs.warning("fit died", job_id=job.id, reason=reason, status=changed.status)

    def fail(self, job: JobRecord, error: str) -> JobRecord | None:
        """The job that failed, which for a child is its parent. None if it was not the caller's."""
        return self._end(job.parent_id or job.id, lambda c: jobs.fail(c, job, error))

    def cancel(self, job_id: str) -> JobRecord:
        """The job as it then stands: it may have ended first."""
        return self._end(job_id, lambda connection: jobs.cancel(connection, job_id))

    def hand_back(self, job: JobRecord) -> None:
        """Leave the job to another worker, without counting this try against it."""
        if self._requeue(job, job.attempts - (job.status == "running")):
            logs.info("job handed back")

    def still_waiting(self, workflow_ids: Collection[str]) -> set[str]:
        """Those of the workflows that no worker has claimed."""
        if not workflow_ids:
            return set()
        found = self._client.list_workflows(
            workflow_ids=list(workflow_ids), status="ENQUEUED", load_input=False, load_output=False
        )
        return {workflow.workflow_id for workflow in found}

    def abandon(self, workflow_id: str) -> None:
        self._client.cancel_workflow(workflow_id)

    def forget_runs(self, before: float, workflows: Sequence[str] = (WORKFLOW,)) -> bool:
        """Delete some of DBOS's records of ended workflows. False if there were none."""
        with outages_as_unavailable():
            ended = self._client.list_workflows(
                name=list(workflows),
                status=_ENDED,
                completed_before=datetime.fromtimestamp(before, UTC).isoformat(),
                limit=_RUNS_AT_ONCE,
                load_input=False,
                load_output=False,
            )
            if ended:
                self._client.delete_workflows([run.workflow_id for run in ended])
        return bool(ended)

    def _end(self, job_id: str, end: Callable[[sa.Connection], T]) -> T:
        """Waiting children would each take a slot for a moment, only to find the job ended."""
        with self._database.write() as connection:
            children = jobs.children(connection, job_id) if is_id(job_id, "job") else []
            ended = end(connection)
        if ended and (waiting := [job.workflow_id for job in children if job.status == "queued"]):
            with suppress(Unavailable), outages_as_unavailable():
                self._client.cancel_workflows(waiting)
        return ended

    def _replay_or_admit(
        self, connection: sa.Connection, idempotency: Idempotency | None
    ) -> JobRecord | None:
        # Counted first: a twin that fills the queue meanwhile is then found by its key.
        is_full = jobs.count_queued(connection) >= self._settings.max_queued_jobs
        if idempotency and (earlier := jobs.with_key(connection, idempotency.key)):
            if earlier.fingerprint != idempotency.fingerprint:
                raise Invalid(
                    "This Idempotency-Key came with a different request before. "
                    "Use a new key for each new request."
                )
            return earlier
        if is_full:
            raise QueueFull(
                f"The queue is full: {self._settings.max_queued_jobs} jobs are waiting. "
                "Try again later, add workers, or raise HETGP_MAX_QUEUED_JOBS."
            )
        return None

    def _requeue(self, job: JobRecord, attempts: int) -> JobRecord | None:
        with self._database.write() as connection:
            queued = jobs.change(
                connection,
                job,
                workflow_id=new_id("run"),
                attempts=attempts,
                status="queued",
                stage="queued",
                fraction=job.fraction if job.counted_until else 0.0,
            )
            if queued:
                self.enqueue(connection, queued)
        return queued

    def enqueue(self, connection: sa.Connection, job: JobRecord) -> None:
        options: EnqueueOptions = {
            "workflow_name": WORKFLOW,
            "workflow_id": job.workflow_id,
            "queue_name": job.queue,
            "app_version": APPLICATION_VERSION,
            "priority": _BEGUN if job.parent_id or job.counted_until else _NEW,
        }
        self._client.enqueue_in_transaction(connection, options, job.id, job.workflow_id)
