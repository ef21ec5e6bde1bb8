"""The monitors' schedule and queues in DBOS. They have slots of their own, apart from fits."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from dbos import DBOSClient, EnqueueOptions

from app.store.database import outages_as_unavailable
from app.store.monitors import MonitorRecord

WORKFLOWS = ROUND, CHECK, REFIT = "monitor_round", "monitor_check", "monitor_lesson"
ROUND_SECONDS = 5

# Each has a queue of its name. With two refits at a time, a long fit leaves room for updates.
_SLOTS = {CHECK: 4, REFIT: 2}
_POLL_SECONDS = 1.0


class MonitorQueues:
    def __init__(self, client: DBOSClient, version: str) -> None:
        self._client, self._version = client, version

    def open_slots(self) -> None:
        for name, slots in _SLOTS.items():
            self._client.register_queue(
                name, worker_concurrency=slots, polling_interval_sec=_POLL_SECONDS
            )

    def keep_rounds(self, wanted: bool) -> None:
        """There are rounds only while there are monitors, since each round writes."""
        with outages_as_unavailable():
            exists = self._client.get_schedule(ROUND) is not None
            if wanted and not exists:
                cron = f"*/{ROUND_SECONDS} * * * * *"  # DBOS puts the seconds first
                self._client.apply_schedules(
                    [{"schedule_name": ROUND, "workflow_name": ROUND, "schedule": cron}]
                )
            elif exists and not wanted:
                self._client.delete_schedule(ROUND)

    def ask(self, workflow: str, monitor: MonitorRecord) -> None:
        """Queue a check or a refit, unless the monitor has one waiting or running."""
        options: EnqueueOptions = {
            "workflow_name": workflow,
            "queue_name": workflow,
            "app_version": self._version,
            "deduplication_id": monitor.id,
            "duplication_policy": "return-existing",
        }
        with outages_as_unavailable():
            self._client.enqueue(options, monitor.name)

    def cancel_orphans(self, is_alive: Callable[[str, str], bool]) -> None:
        """Work that was begun and lost would stand in the way for ever.

        `is_alive` is given the ids of a worker and of a workflow that it has begun.
        """
        begun_before = datetime.now(UTC) - timedelta(seconds=2 * ROUND_SECONDS)
        with outages_as_unavailable():
            begun = self._client.list_workflows(
                name=list(WORKFLOWS),
                status="PENDING",
                dequeued_before=begun_before.isoformat(),
                load_input=False,
                load_output=False,
            )
            for run in begun:
                if not is_alive(run.executor_id or "", run.workflow_id):
                    self._client.cancel_workflow(run.workflow_id)
