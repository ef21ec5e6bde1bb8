"""Read a monitor's newest points. The bands that judge them are stored already."""

import time

from app import logs
from app.errors import Problem
from app.monitors.admission import check_series
from app.monitors.prometheus import Prometheus
from app.monitors.registry import Monitor
from app.settings import Settings
from app.store import monitors
from app.store.database import Database

_SETTLE_SECONDS = 2  # a scrape is stamped when it starts, and stored when it ends
_LATE_STEPS = 12  # read again, for points that a remote write brought late
_RETRY_SECONDS = 10
_NO_SERIES = "The query gives no series at present."


def check(database: Database, settings: Settings, monitor: Monitor) -> None:
    definition, schedule = monitor.definition, monitor.definition.schedule
    now = definition.step_at(time.time() - _SETTLE_SECONDS)
    read = definition.step_at(monitor.record.read_until or 0)
    steps = range(max(read - _LATE_STEPS, now - schedule.past) + 1, now + 1)
    try:
        prometheus = Prometheus(settings)
        series = monitor.record.series or settings.max_monitor_series
        reading = prometheus.read(definition.query, schedule.step_seconds, steps, series=series)
        check_series(reading.points.present(), settings)
    except Problem as error:
        _note_failure(database, monitor, str(error))
        return
    with database.write() as connection:
        monitor = monitor.locked(connection)
        state = monitor.load_state(connection).with_points(reading.points, now)
        state = state.of_the_latest(settings.max_monitor_series)
        warnings = reading.warnings + ([] if len(reading.points) else [_NO_SERIES])
        monitor.save(
            connection,
            state,
            read_until=state.read * schedule.step_seconds,
            next_read_at=(now + 1) * schedule.step_seconds + _SETTLE_SECONDS,
            read_error=None,
            warnings=monitor.record.warnings | {"reading": warnings},
        )


def _note_failure(database: Database, monitor: Monitor, reason: str) -> None:
    if reason != monitor.record.read_error:
        logs.warning("monitor cannot read", monitor=monitor.record.name, reason=reason)
    with database.write() as connection:
        again = time.time() + _RETRY_SECONDS
        monitors.change(connection, monitor.record, read_error=reason, next_read_at=again)
