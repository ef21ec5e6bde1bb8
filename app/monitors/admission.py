"""A first look at a query, with three small requests, before a monitor is made of it."""

import time
from collections.abc import Collection

import numpy as np

from app.errors import Invalid
from app.monitors.definition import Definition
from app.monitors.labels import METRIC, labels_of
from app.monitors.prometheus import FEWER_SERIES, Prometheus, Reading
from app.settings import Settings
from hetgp.watching.schedule import SHORTEST_HISTORY

_SAMPLED_STEPS = 50
_SHORTER = "Use a longer `step` or a shorter `history`, or raise HETGP_MAX_ROWS."
_RAW_COUNTER = (
    "This looks like a raw counter, which only rises and falls to zero at each restart. "
    "Watch its rate instead, as in `rate(requests_total[5m])`."
)


def admit(definition: Definition, settings: Settings) -> list[str]:
    """The warnings. Raises if the query cannot be watched."""
    prometheus, schedule = Prometheus(settings), definition.schedule
    if schedule.history < SHORTEST_HISTORY:
        raise Invalid(f"`history` must be at least {SHORTEST_HISTORY} times `step`.")
    now = definition.step_at(time.time())

    def read(span: int, stride: int = 1) -> Reading:
        steps = range(now, now - span, -stride)[::-1]
        return prometheus.read(definition.query, schedule.step_seconds, steps)

    check_series(read(1).points.names, settings)
    stride = max(schedule.history // _SAMPLED_STEPS, 1)
    recent, sampled = read(min(_SAMPLED_STEPS, schedule.history)), read(schedule.history, stride)
    if not (len(recent.points) or len(sampled.points)):
        raise Invalid(" ".join([_nothing_found(definition, recent, sampled), *recent.warnings]))
    lately = sampled.points.where(sampled.points.steps > now - schedule.past)
    names = sorted({*recent.points.present(), *lately.present()})
    check_series(names, settings)
    points = max(stride * int(np.sum(sampled.points.places_in(names) >= 0)), schedule.history)
    if points > settings.max_rows:
        raise Invalid(
            f"The history has about {points:,} points, and the limit is {settings.max_rows:,}. "
            f"{FEWER_SERIES} {_SHORTER}"
        )
    is_total = any(labels_of(name).get(METRIC, "").endswith("_total") for name in names)
    is_sparse = len(sampled.points) < len(recent.points) / 2
    keeps_rising = (recent if is_sparse else sampled).points.keep_rising()
    return [_RAW_COUNTER] if is_total or keeps_rising else []


def check_series(names: Collection[str], settings: Settings) -> None:
    if len(names) > settings.max_monitor_series:
        raise Invalid(
            f"The query gives {len(names):,} series, and the limit is "
            f"{settings.max_monitor_series:,} (HETGP_MAX_MONITOR_SERIES). {FEWER_SERIES}"
        )


def _nothing_found(definition: Definition, *readings: Reading) -> str:
    if any(reading.points.names for reading in readings):
        return "The query gives no series with numbers, only NaN or infinite values."
    return f"Prometheus has no series for this query in the last {definition.history}."
