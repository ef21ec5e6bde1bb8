"""A monitor's record, and what it has stored."""

import time
from dataclasses import dataclass
from typing import Literal

import sqlalchemy as sa

from app.monitors.definition import Definition
from app.monitors.summary import Summary
from app.store import blobs, monitors
from app.store.monitors import MonitorRecord
from hetgp.watching import MonitorState
from hetgp.watching.state_file import dump_state, load_state
from hetgp_core.caching import cached_property

State = Literal["starting", "ok", "stale", "failed"]

NEW_METRIC = "new"  # the source of a warning that lasts until the first fit

_LATE_SECONDS = 30  # beyond one missed step, after which a point is too old to speak for now


@dataclass(frozen=True)
class Monitor:
    record: MonitorRecord

    @cached_property
    def definition(self) -> Definition:
        return Definition.model_construct(**self.record.definition)

    @property
    def state(self) -> State:
        record, step = self.record, self.definition.schedule.step_seconds
        if record.refit_error:
            return "failed"
        due = record.next_read_at or record.created_at
        if record.read_error or time.time() > due + step + _LATE_SECONDS:
            return "stale"
        return "starting" if record.fitted_at is None else "ok"

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(text for own in self.record.warnings.values() for text in own))

    @property
    def error(self) -> str | None:
        stated = self.record.refit_error or self.record.read_error
        if stated is None and self.state == "stale":
            return "No worker has read the newest points. GET /ready counts the workers."
        return stated

    def is_awaiting_first_point(self, now: float) -> bool:
        waited = now - self.record.created_at - (self.definition.delay_seconds or _LATE_SECONDS)
        return NEW_METRIC in self.record.warnings and waited < self.definition.schedule.step_seconds

    def fresh_step(self, state: MonitorState) -> int:
        """The oldest step whose point still counts as the present one."""
        age = state.settling.delay + 2 * state.schedule.step_seconds + _LATE_SECONDS
        return self.definition.step_at(time.time() - age) + 1

    def load_state(self, connection: sa.Connection) -> MonitorState:
        if stored := blobs.get(connection, self.record.id):
            return load_state(self.definition.schedule, stored)
        return MonitorState.empty(self.definition.schedule, 0)

    def load_summary(self, connection: sa.Connection) -> Summary:
        stored = blobs.get(connection, self.record.summary_id)
        return Summary.model_validate_json(stored) if stored else Summary()

    def save(self, connection: sa.Connection, state: MonitorState, **values: object) -> None:
        """The monitor must be locked."""
        summary = Summary.of(state).model_dump_json().encode()
        for owner, content in (
            (self.record.id, dump_state(state)),
            (self.record.summary_id, summary),
        ):
            blobs.delete(connection, owner)
            blobs.put(connection, owner, content)
        flags = state.latest(self.fresh_step(state))[1]
        counts = {"series": len(state.names), "anomalous": int((flags != 0).sum())}
        monitors.change(connection, self.record, **counts, **values)

    def locked(self, connection: sa.Connection) -> "Monitor":
        return Monitor(monitors.locked(connection, self.record))
