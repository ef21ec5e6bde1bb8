"""Read a monitor's newest points. The bands that judge them are stored already."""

import time
from dataclasses import replace

from app import logs
from app.errors import Problem
from app.monitors.admission import check_series
from app.monitors.definition import Definition
from app.monitors.prometheus import Prometheus, Reading
from app.monitors.reading import read_recent
from app.monitors.registry import Monitor
from app.settings import Settings
from app.store import monitors
from app.store.database import Database
from hetgp.watching import MonitorState, Points
from hetgp.watching.settling import LONGEST_DELAY, SHORTEST_DELAY, Settling

_LATE_STEPS, _LATE_SECONDS = 12, 60  # read again, for samples that came after their point's delay
_RETRY_SECONDS = 10
_NO_SERIES = "The query gives no series at present."


def check(database: Database, settings: Settings, monitor: Monitor) -> None:
    definition, now = monitor.definition, time.time()
    steps = _steps_due(monitor, now)
    try:
        series = monitor.record.series or settings.max_monitor_series
        reading, counts = read_recent(Prometheus(settings), definition, steps, series)
        reading.require_whole()
        check_series(reading.points.present(), settings)
    except Problem as error:
        _note_failure(database, monitor, str(error))
        return
    with database.write() as connection:
        monitor = monitor.locked(connection)
        state = _taken_in(monitor.load_state(connection), definition, reading, counts, steps, now)
        state = state.of_the_latest(settings.max_monitor_series)
        # A metric that has only just begun has no point yet, and its own warning says so.
        is_empty = not len(reading.points) and not monitor.is_awaiting_first_point(now)
        warnings = reading.warnings + [_NO_SERIES] * is_empty
        monitor.save(
            connection,
            state,
            read_until=state.read * state.schedule.step_seconds,
            next_read_at=_next_reading(state, definition),
            read_error=None,
            warnings=monitor.record.warnings | {"reading": warnings},
        )


def _steps_due(monitor: Monitor, now: float) -> range:
    """With a delay that is to be learned, they include those that are too new to judge."""
    definition, schedule = monitor.definition, monitor.definition.schedule
    delay = definition.delay_seconds
    newest = definition.step_at(now - (SHORTEST_DELAY if delay is None else delay))
    read = min(definition.step_at(monitor.record.read_until or 0), newest)
    late = max(_LATE_STEPS, _LATE_SECONDS // schedule.step_seconds)
    unsettled = definition.step_at(LONGEST_DELAY) + 1 if delay is None else 0
    return range(max(read - late, newest - unsettled - schedule.past) + 1, newest + 1)


def _taken_in(
    state: MonitorState,
    definition: Definition,
    reading: Reading,
    counts: Points,
    steps: range,
    now: float,
) -> MonitorState:
    if definition.delay_seconds is None:
        settling = state.settling.after(reading.points, steps, now, state.schedule.step_seconds)
    else:
        settling = Settling(delay=definition.delay_seconds)
    settled = max(definition.step_at(now - settling.delay), state.read)
    points, counts = (own.where(own.steps <= settled) for own in (reading.points, counts))
    return replace(state, settling=settling).with_points(points, settled, counts)


def _next_reading(state: MonitorState, definition: Definition) -> float:
    if definition.delay_seconds is None:
        return state.settling.next_reading(state.schedule.step_seconds)
    return (state.read + 1) * state.schedule.step_seconds + definition.delay_seconds


def _note_failure(database: Database, monitor: Monitor, reason: str) -> None:
    if reason != monitor.record.read_error:
        logs.warning("monitor cannot read", monitor=monitor.record.name, reason=reason)
    with database.write() as connection:
        again = time.time() + _RETRY_SECONDS
        monitors.change(connection, monitor.record, read_error=reason, next_read_at=again)
