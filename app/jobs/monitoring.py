"""Running the monitors on time. DBOS fires one round every few seconds, however many workers
there are, and the round queues what is due. A monitor has one check and one refit at a time.
"""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import Context
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from typing import Any, TypeVar

from dbos import DBOS

from app import logs
from app.errors import NotFound, Unavailable
from app.jobs.monitor_queues import CHECK, REFIT, ROUND, MonitorQueues
from app.jobs.supervisor import supervise
from app.jobs.tasks import Died, Failed, Progress
from app.monitors.checking import check
from app.monitors.learning import RefitFailed, Task
from app.monitors.refitting import Refitter
from app.monitors.registry import Monitor
from app.settings import Settings
from app.store import health, monitors
from app.store.database import Database

T = TypeVar("T")

_LATE_ROUND_SECONDS = 30  # after an outage, the rounds that were missed need not all run


class _Stopping(Exception):
    """This worker is shutting down. The refit is still due, so another will run it."""


@dataclass(frozen=True)
class Monitoring:
    database: Database
    monitor_queues: MonitorQueues
    settings: Settings
    stopping: threading.Event
    running: set[str] = field(default_factory=set)  # the ids of the workflows at work here

    def register(self) -> None:
        """Before DBOS is launched."""
        self._register(ROUND, self._round)
        self._register(CHECK, self._check)
        self._register(REFIT, self._refit)

    def cancel_orphans(self, own_id: str) -> None:
        """Those of dead workers, and our own whose end a full disk kept DBOS from recording."""
        with self.database.read() as connection:
            others = set(health.live_workers(connection, self.settings.lease_seconds)) - {own_id}
        self.monitor_queues.cancel_orphans(
            lambda worker, run: worker in others or run in self.running
        )

    def _round(self, scheduled: datetime | str, _context: None) -> None:
        now = time.time()
        if now - datetime.fromisoformat(str(scheduled)).timestamp() > _LATE_ROUND_SECONDS:
            return
        with self.database.read() as connection:
            records = monitors.everyone(connection)
        for record in records:
            if record.next_read_at <= now:
                self.monitor_queues.ask(CHECK, record)
            if record.next_refit_at <= now and record.read_until is not None:
                self.monitor_queues.ask(REFIT, record)

    def _check(self, name: str) -> None:
        monitor = self._find(name)
        check(self.database, self.settings, monitor)
        if monitor.record.read_until is None:  # the first fit need not wait for a round
            self.monitor_queues.ask(REFIT, monitor.record)

    def _refit(self, name: str) -> None:
        monitor = self._find(name)
        if monitor.record.next_refit_at <= time.time() and monitor.record.read_until is not None:
            Refitter(self.database, self.settings, monitor).refit(partial(self._run, monitor))

    def _run(self, monitor: Monitor, task: Task[T]) -> T:
        def tick(_progress: Progress) -> None:
            if self.stopping.is_set():
                raise _Stopping
            with suppress(Unavailable):
                if self._find(monitor.record.name).record.id != monitor.record.id:
                    raise NotFound("The monitor was replaced.")

        match supervise(task, self.settings, tick, threads=1):
            case Died(reason):
                raise RefitFailed(f"The fit stopped: {reason}.")
            case Failed(reason, traceback):
                if traceback:
                    logs.warning("fit crashed", exception=traceback)
                raise RefitFailed(reason)
            case result:
                return result

    def _find(self, name: str) -> Monitor:
        with self.database.read() as connection:
            return Monitor(monitors.get(connection, name))

    def _register(self, name: str, work: Callable[..., None]) -> None:
        """What does not get done stays due, so a later round is all the retry there is."""

        @DBOS.step(name=f"{name}_step")
        def step(*arguments: Any) -> None:
            self.running.add(run := str(DBOS.workflow_id))
            try:
                with suppress(NotFound, _Stopping):
                    Context().run(work, *arguments)  # so that what it queues is no child of it
            except Unavailable as error:
                logs.warning(f"{name} failed", reason=str(error))
            except Exception:
                logs.exception(f"{name} crashed")
            finally:
                self.running.discard(run)

        @DBOS.workflow(name=name)
        def workflow(*arguments: Any) -> None:
            step(*arguments)
