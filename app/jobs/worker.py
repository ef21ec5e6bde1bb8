"""A worker: takes jobs from the queues and runs them. DBOS allows one in a process."""

import threading
from collections.abc import Callable
from contextlib import suppress
from contextvars import copy_context

from dbos import DBOS, DBOSConfig, DBOSPortableJSONSerializer
from dbos import error as dbos_error
from filelock import FileLock, Timeout

from app import logs, processes
from app.errors import Unavailable
from app.jobs.leases import BEATS_PER_LEASE, Leases
from app.jobs.monitor_queues import ROUND_SECONDS
from app.jobs.monitoring import Monitoring
from app.jobs.queue import APPLICATION, APPLICATION_VERSION, QUEUES, WORKFLOW, JobQueue
from app.jobs.run import Runner
from app.jobs.tidying import Tidier
from app.settings import Settings
from app.store import health
from app.store.database import Database, outages_as_unavailable
from app.store.ids import new_id

_HAND_BACK_SECONDS = 5
_SLOT_FREE_SECONDS = 0.03


class Worker:
    """The database must have been prepared (`app.startup.prepare`) before `start`."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._database = Database(settings)  # a pool of its own, which requests cannot drain
        self._queue = JobQueue(self._database, settings)
        self._stopping = threading.Event()
        self._running: set[str] = set()
        self.on_try_ended: Callable[[], None] = lambda: None
        self._seat: FileLock | None = None
        self.id = self._choose_id()
        self._leases = Leases(self._database, self._queue, self.id)
        self._monitoring = Monitoring(
            self._database, self._queue.monitor_queues, settings, self._stopping
        )
        self._keepers: list[threading.Thread] = []

    def start(self) -> None:
        """Raises `DiskFull` if there is no room to start. It may then be called again."""
        processes.warm_up()
        with self._database.write() as connection:
            health.beat(connection, self.id)
        try:
            with outages_as_unavailable():
                self._launch()
        except Unavailable:
            DBOS.destroy(destroy_registry=True)
            raise
        tidier = Tidier(self._database, self._queue, self._settings, self._stopping)
        monitor_queues = {
            "heartbeat": self._renew_leases,
            "tidying": tidier.tidy,
            "freeing monitors": lambda: self._monitoring.cancel_orphans(self.id),
        }
        for name, chore in monitor_queues.items():
            keeper = threading.Thread(target=self._keep, args=(name, chore), name=name, daemon=True)
            keeper.start()
            self._keepers.append(keeper)
        logs.info("worker started", worker_id=self.id)

    def wake(self, *queues: str) -> None:
        """Look at these queues now, not at the next poll."""
        with suppress(dbos_error.DBOSException):  # it has stopped meanwhile
            for name in queues:
                DBOS.wake_queue(name)

    def stop(self) -> None:
        """Kill the running fits and hand their jobs back to the queue."""
        self._stopping.set()
        patience = _HAND_BACK_SECONDS if self._running or self._monitoring.running else 0
        DBOS.destroy(destroy_registry=True, workflow_completion_timeout_sec=patience)
        for keeper in self._keepers:
            keeper.join(_HAND_BACK_SECONDS)
        with suppress(Unavailable):
            self._leases.resign()
        self._database.close()
        if self._seat:
            self._seat.release()
        logs.info("worker stopped", worker_id=self.id)

    def _launch(self) -> None:
        runner = Runner(self._database, self._queue, self._settings, self._stopping)
        DBOS(config=self._config())

        @DBOS.step(name="try_job")
        def try_job(job_id: str, workflow_id: str) -> None:
            self._running.add(workflow_id)
            try:
                copy_context().run(runner.run, job_id, workflow_id)
            finally:
                self._running.discard(workflow_id)
                self.on_try_ended()

        @DBOS.workflow(name=WORKFLOW, max_recovery_attempts=None)  # the job counts its own tries
        def run_job(job_id: str, workflow_id: str) -> None:
            try_job(job_id, workflow_id)
            # The slot is free only once DBOS has recorded this workflow's end.
            threading.Timer(_SLOT_FREE_SECONDS, self.wake, QUEUES).start()

        self._monitoring.register()
        self._queue.open_slots()
        DBOS.launch()

    def _choose_id(self) -> str:
        """DBOS restarts an id's workflows at launch, so no two live workers may share one.

        On SQLite a file lock proves that the last holder of the fixed id is dead, which spares
        its jobs the wait for their leases to run out.
        """
        if self._database.file:
            seat = FileLock(f"{self._database.file}.worker-lock", thread_local=False)
            with suppress(Timeout, OSError):
                seat.acquire(blocking=False)
                self._seat = seat
                return "worker_local"
        return new_id("worker")

    def _config(self) -> DBOSConfig:
        return {
            "name": APPLICATION,
            "application_version": APPLICATION_VERSION,
            "executor_id": self.id,
            "system_database_url": self._database.url.render_as_string(hide_password=False),
            "system_database_engine": self._database.engine,
            "serializer": DBOSPortableJSONSerializer(),
            "run_migrations": False,
            "enable_otlp": False,
            "scheduler_polling_interval_sec": ROUND_SECONDS,
            "log_level": "WARNING",
        }

    def _keep(self, name: str, chore: Callable[[], None]) -> None:
        while True:
            try:
                chore()
            except Unavailable as error:
                logs.warning(f"{name} failed", reason=str(error), cause=str(error.__cause__))
            except Exception:
                logs.exception(f"{name} failed")
            if self._stopping.wait(self._settings.lease_seconds / BEATS_PER_LEASE):
                return

    def _renew_leases(self) -> None:
        self._leases.renew(self._running.copy())
        if self._settings.heartbeat_file:
            self._settings.heartbeat_file.touch()
