"""Heartbeats, and taking over the jobs of a worker that has fallen silent.

No clocks are compared. A job is orphaned when this worker has written a lease's worth of its own
heartbeats and seen none from the job. So neither skewed clocks nor a database outage, which
silences everyone, make a live worker look dead.
"""

from collections.abc import Collection

from app.jobs.queue import JobQueue
from app.jobs.run import WORKER_LOST
from app.store import health, jobs
from app.store.database import Database

BEATS_PER_LEASE = 6


class Leases:
    def __init__(self, database: Database, queue: JobQueue, worker_id: str) -> None:
        self._database = database
        self._queue = queue
        self._worker_id = worker_id
        self._silences: dict[tuple[str, int], int] = {}

    def renew(self, workflow_ids: Collection[str]) -> None:
        """Beat for the workflows that run here, then look for orphans."""
        before, self._silences = self._silences, {}  # a failure below starts every count afresh
        with self._database.write() as connection:
            health.beat(connection, self._worker_id)
            jobs.beat(connection, workflow_ids)
        with self._database.read() as connection:
            # A job that waits for its children has no workflow, and so nothing to beat for it.
            held = (job for job in jobs.unfinished(connection) if not job.waiting_for)
            unfinished = {job.workflow_id: job for job in held}
        for workflow_id in unfinished.keys() - self._queue.still_waiting(unfinished):
            job = unfinished[workflow_id]
            silence = before.get((workflow_id, job.beats), -1) + 1
            self._silences[workflow_id, job.beats] = silence
            if silence >= BEATS_PER_LEASE:
                self._queue.retry(job, WORKER_LOST)
                self._queue.abandon(workflow_id)

    def resign(self) -> None:
        with self._database.write() as connection:
            health.forget(connection, self._worker_id)
