"""One try at one job, from claiming it to its result or the reason there is none."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import sqlalchemy as sa

from app import logs
from app.errors import Conflict, NotFound, Unavailable
from app.jobs import backtesting, fitting, shard_jobs
from app.jobs.attempt import Attempt, Lost, NoResult, Stopping, Workplace
from app.jobs.queue import MAX_TRIES
from app.jobs.tasks import Died, Failed
from app.store import jobs
from app.store.jobs import JobRecord
from hetgp_core import InputError

WORKER_LOST = "its worker died or stopped answering"

_WORK: dict[str, Callable[[Attempt], None]] = {
    "fit": fitting.fit_or_update,
    "update": fitting.fit_or_update,
    "backtest": backtesting.backtest,
    "fold": backtesting.fold,
    "fit_shard": shard_jobs.fit_shard,
    "update_shard": shard_jobs.update_shard,
}


@dataclass(frozen=True)
class Runner(Workplace):
    def run(self, job_id: str, workflow_id: str) -> None:
        logs.job_id.set(job_id)
        # With the database away at shutdown, the job's lease runs out and it is taken over.
        with suppress(Stopping, Unavailable, NotFound):  # NotFound: it was cancelled and deleted
            job = self.read(lambda connection: jobs.get(connection, job_id, or_child=True))
            logs.job_id.set(job.parent_id or job.id)
            logs.request_id.set(job.request_id)
            if job.workflow_id == workflow_id and not job.has_ended:
                self._try(job)

    def _try(self, job: JobRecord) -> None:
        if job.attempts >= MAX_TRIES and job.stage != jobs.JOINING:
            # DBOS restarted this workflow after its process died.
            self.persist(lambda: self.queue.retry(job, WORKER_LOST))
            return
        try:
            attempt = self.write(lambda connection: self._claim(connection, job))
            job = attempt.job
            _WORK[job.kind](attempt)
        except Lost:
            logs.info("job was cancelled or taken over")
        except Stopping:
            self.queue.hand_back(job)
        except NoResult as error:
            self._settle(job, error.outcome)
        except (Conflict, InputError, Unavailable) as error:
            self._settle(job, Failed(str(error)))
        except Exception as error:
            logs.exception("job crashed")
            reason = f"The worker met an internal error ({type(error).__name__})."
            self._settle(job, Failed(reason))

    def _claim(self, connection: sa.Connection, job: JobRecord) -> Attempt:
        if self.stopping.is_set():
            raise Stopping
        values: dict[str, object] = {"status": "running", "stage": "saving"}
        if job.stage != jobs.JOINING:  # which goes on with the try that started the children
            values |= {"stage": "starting", "attempts": job.attempts + 1}
        if job.counted_until is None:
            values |= {"fraction": 0.0, "started_at": time.time()}
        whole = jobs.lock_parent(connection, job) if job.parent_id else job
        if whole is None or (claimed := jobs.change(connection, job, **values)) is None:
            raise Lost
        return Attempt(self, claimed, whole.seconds)

    def _settle(self, job: JobRecord, outcome: Failed | Died) -> None:
        if isinstance(outcome, Died):
            self.persist(lambda: self.queue.retry(job, outcome.reason))
            return
        reason = outcome.reason.replace("\0", "")  # PostgreSQL's text cannot hold it
        if self.persist(lambda: self.queue.fail(job, reason)):
            logs.warning("job failed", reason=reason, exception=outcome.traceback)
