"""A first look at a query, with a few small requests, before a monitor is made of it."""

import time
from collections.abc import Collection
from datetime import UTC, datetime
from typing import Any

import numpy as np

from app.errors import Invalid
from app.monitors.definition import Definition
from app.monitors.labels import METRIC, labels_of
from app.monitors.prometheus import FEWER_SERIES, Prometheus, Reading
from app.monitors.registry import NEW_METRIC
from app.settings import Settings
from hetgp.watching.schedule import FEWEST_POINTS, SHORTEST_HISTORY

_SAMPLED_STEPS = 50
_SEARCHED_STEPS, _SEARCHED_SERIES = 10_000, 100
_LOOKS_A_STEP = 10
_UNITS = {"days": 86_400, "hours": 3600, "minutes": 60}
_ONLY_NAN = "The query gives no series with numbers, only NaN or infinite values."
_SHORTER = "Use a longer `step` or a shorter `history`, or raise HETGP_MAX_ROWS."
_RAW_COUNTER = (
    "This looks like a raw counter, which only rises and falls to zero at each restart. "
    "Watch its rate instead, as in `rate(requests_total[5m])`."
)


def admit(definition: Definition, settings: Settings) -> dict[str, list[str]]:
    """The warnings, by their source. Raises if the query cannot be watched."""
    prometheus, schedule = Prometheus(settings), definition.schedule
    if schedule.history < SHORTEST_HISTORY:
        raise Invalid(f"`history` must be at least {SHORTEST_HISTORY} times `step`.")
    now = definition.step_at(time.time())

    def read(span: int, stride: int = 1, **limits: Any) -> Reading:
        steps = range(now, now - span, -stride)[::-1]
        seconds = schedule.step_seconds
        return prometheus.read(definition.query, seconds, steps, takes_partial=True, **limits)

    check_series(read(1).points.names, settings)
    stride = max(schedule.history // _SAMPLED_STEPS, 1)
    recent, sampled = read(min(_SAMPLED_STEPS, schedule.history)), read(schedule.history, stride)
    lately = sampled.points.where(sampled.points.steps > now - schedule.past)
    names = sorted({*recent.points.present(), *lately.present()})
    warnings = {}
    if not names or not (sampled.points.steps <= now - FEWEST_POINTS).any():
        series = max(len(sampled.series), len(recent.series), _SEARCHED_SERIES)
        closely = -(-schedule.history // _SEARCHED_STEPS)
        last = recent if names else read(schedule.history, closely, series=series, most_points=1)
        warnings = _of_its_age(prometheus, definition, last)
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
    return warnings | {"query": [_RAW_COUNTER] if is_total or keeps_rising else []}


def check_series(names: Collection[str], settings: Settings) -> None:
    if len(names) > settings.max_monitor_series:
        raise Invalid(
            f"The query gives {len(names):,} series, and the limit is "
            f"{settings.max_monitor_series:,} (HETGP_MAX_MONITOR_SERIES). {FEWER_SERIES}"
        )


def _of_its_age(
    prometheus: Prometheus, definition: Definition, last: Reading
) -> dict[str, list[str]]:
    """A warning if the metric has only just begun. Raises if it has ended, or never was.

    `last` holds its newest points.
    """
    schedule, now = definition.schedule, int(time.time())
    seconds, times = schedule.step_seconds, last.points.steps * schedule.step_seconds
    # It may have begun since the last step, so look between the steps.
    span = FEWEST_POINTS * seconds
    between = range(now, now - span, -max(seconds // _LOOKS_A_STEP, 1))[::-1]
    series = max(len(last.series), _SEARCHED_SERIES)
    fine = prometheus.read(definition.query, 1, between, series=series, takes_partial=True)
    times = np.concatenate([times, fine.points.steps])
    if not len(times):
        last.require_whole()
        nothing = f"Prometheus has no series for this query in the last {definition.history}."
        raise Invalid(" ".join([_ONLY_NAN if last.series else nothing, *last.warnings]))
    if times.max() <= now - schedule.past * seconds:
        raise Invalid(
            f"The metric has ended: the query last gave a value {_when(times.max(), now)}. "
            "Check whether it was renamed, or its target removed."
        )
    if times.min() <= now - span:
        return {}
    return {
        NEW_METRIC: [
            f"The metric is new: it began at {_clock(times.min())}. A series gets its band once it "
            f"has {FEWEST_POINTS} points, which will be at about {_clock(times.min() + span)}."
        ]
    }


def _when(moment: int, now: int) -> str:
    age = now - moment
    unit, size = next(((u, s) for u, s in _UNITS.items() if age >= 2 * s), ("seconds", 1))
    return f"{round(age / size)} {unit} ago, at {_clock(moment)}"


def _clock(moment: int) -> str:
    return f"{datetime.fromtimestamp(int(moment), UTC):%Y-%m-%d %H:%M} UTC"
