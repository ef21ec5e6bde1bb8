"""Making, finding and deleting monitors, and what each has stored."""

import time
from dataclasses import dataclass
from typing import Literal

import sqlalchemy as sa

from app.errors import Conflict, quoted
from app.monitors.definition import Definition
from app.store import blobs, jobs, models, monitors, retention
from app.store.monitors import MonitorRecord
from hetgp.watching import MonitorState
from hetgp.watching.state_file import dump_state, load_state
from hetgp_core.caching import cached_property

State = Literal["starting", "ok", "stale", "failed"]

_LATE_SECONDS = 30  # beyond one missed step, after which a point is too old to speak for now


@dataclass(frozen=True)
class Monitor:
    record: MonitorRecord

    @cached_property
    def definition(self) -> Definition:
        return Definition.model_construct(**self.record.definition)

    @property
    def fresh_since(self) -> float:
        return time.time() - 2 * self.definition.schedule.step_seconds - _LATE_SECONDS

    @property
    def fresh_step(self) -> int:
        """The oldest step whose point still counts as the present one."""
        return self.definition.step_at(self.fresh_since) + 1

    @property
    def state(self) -> State:
        record = self.record
        if record.refit_error:
            return "failed"
        if record.read_error or (record.read_until or record.created_at) < self.fresh_since:
            return "stale"
        return "starting" if record.fitted_at is None else "ok"

    @property
    def error(self) -> str | None:
        stated = self.record.refit_error or self.record.read_error
        if stated is None and self.state == "stale":
            return "No worker has read the newest points. GET /ready counts the workers."
        return stated

    def load_state(self, connection: sa.Connection) -> MonitorState:
        if stored := blobs.get(connection, self.record.id):
            return load_state(self.definition.schedule, stored)
        return MonitorState.empty(
            self.definition.schedule, self.definition.step_at(self.record.created_at) - 1
        )

    def save(self, connection: sa.Connection, state: MonitorState, **values: object) -> None:
        """The monitor must be locked."""
        blobs.delete(connection, self.record.id)
        blobs.put(connection, self.record.id, dump_state(state))
        flags = state.latest(self.fresh_step)[1]
        counts = {"series": len(state.names), "anomalous": int((flags != 0).sum())}
        monitors.change(connection, self.record, **counts, **values)

    def locked(self, connection: sa.Connection) -> "Monitor":
        return Monitor(monitors.locked(connection, self.record))


def put(
    connection: sa.Connection, name: str, definition: Definition, warnings: list[str]
) -> tuple[Monitor, bool]:
    """The monitor, and whether the name is new. Another definition starts it afresh."""
    models.lock_lineage(connection, name)
    old, stated = monitors.find(connection, name), definition.model_dump()
    if old and old.definition == stated:
        return Monitor(old), False
    if old:
        remove(connection, name)
    elif models.newest_of(connection, name) or jobs.unfinished_for(connection, name):
        raise Conflict(
            f"There is a model {quoted(name)} already, and a monitor's model takes the monitor's "
            "name. Choose another name, or delete that model."
        )
    record = MonitorRecord(name=name, definition=stated, warnings={"query": warnings})
    monitors.add(connection, record)
    return Monitor(record), old is None


def remove(connection: sa.Connection, name: str) -> None:
    """With the versions that the monitor made, but not any that a user added to its name."""
    models.lock_lineage(connection, name)
    record = monitors.get(connection, name)
    retention.delete_unneeded(connection, record.model_ids)
    monitors.delete(connection, record)
