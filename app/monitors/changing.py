"""Making, changing and deleting monitors. A change keeps whatever still applies."""

import time
from dataclasses import replace

import sqlalchemy as sa

from app.errors import Conflict, Problem, quoted
from app.monitors.definition import Definition
from app.monitors.registry import Monitor
from app.store import jobs, models, monitors, retention
from app.store.ids import new_id
from app.store.monitors import MonitorRecord
from hetgp.watching import MonitorState

Warnings = dict[str, list[str]]


class NameTaken(Problem):
    status = 412


def replaced(connection: sa.Connection, name: str, *, may_replace: bool) -> Monitor | None:
    """The monitor that has this name now, if any."""
    record = monitors.find(connection, name)
    if record and not may_replace:
        raise NameTaken(f"There is a monitor {quoted(name)} already. Choose another name.")
    return Monitor(record) if record else None


def put(
    connection: sa.Connection,
    name: str,
    definition: Definition,
    warnings: Warnings,
    *,
    may_replace: bool,
) -> tuple[Monitor, bool]:
    """The monitor, and whether the name is new."""
    models.lock_lineage(connection, name)
    if old := replaced(connection, name, may_replace=may_replace):
        is_same = old.definition.model_dump() == definition.model_dump()
        return old if is_same else _changed(connection, old, definition, warnings), False
    if models.newest_of(connection, name) or jobs.unfinished_for(connection, name):
        raise Conflict(
            f"There is a model {quoted(name)} already, and a monitor's model takes the monitor's "
            "name. Choose another name, or delete that model."
        )
    return _started(connection, name, definition, warnings), True


def remove(connection: sa.Connection, name: str) -> None:
    """With the versions that the monitor made, but not any that a user added to its name."""
    models.lock_lineage(connection, name)
    record = monitors.get(connection, name)
    retention.delete_unneeded(connection, record.model_ids)
    monitors.delete(connection, record)


def _started(
    connection: sa.Connection, name: str, definition: Definition, warnings: Warnings
) -> Monitor:
    record = MonitorRecord(name=name, definition=definition.model_dump(), warnings=warnings)
    monitors.add(connection, record)
    return Monitor(record)


def _changed(
    connection: sa.Connection, old: Monitor, new: Definition, warnings: Warnings
) -> Monitor:
    name, before = old.record.name, old.definition
    if before.query != new.query:
        remove(connection, name)
        return _started(connection, name, new, warnings)
    state = old.load_state(connection)
    if before.schedule.step_seconds != new.schedule.step_seconds:
        remove(connection, name)
        monitor = _started(connection, name, new, warnings)
        ended = tuple(run.ended(run.last) if run.is_open else run for run in state.incidents)
        state = replace(MonitorState.empty(new.schedule, 0), earlier=ended)
    else:
        monitor = _continued(connection, old.record, new, warnings)
        state = replace(state.rescheduled(new.schedule), level=state.level or before.level)
        if (before.schedule, before.timezone) != (new.schedule, new.timezone):
            state = replace(state, fitted=0)
    monitor.save(connection, state)
    return monitor.locked(connection)


def _continued(
    connection: sa.Connection, old: MonitorRecord, new: Definition, warnings: Warnings
) -> Monitor:
    """Under a new id, which shuts out work that began under the old definition."""
    record = replace(
        old,
        id=new_id("monitor"),
        definition=new.model_dump(),
        warnings=old.warnings | warnings,
        next_read_at=min(old.next_read_at, time.time()),
        next_refit_at=0.0,
    )
    monitors.delete(connection, old)
    monitors.add(connection, record)
    return Monitor(record)
