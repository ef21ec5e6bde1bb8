"""The stretch of time that a forecast covers, and the calendar periods that it is summed over."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from hetgp import spans
from hetgp.answers import forecasts
from hetgp.answers.flat import Floats
from hetgp.forecasting.options import ForecastOptions
from hetgp.tables import Feature
from hetgp.tables.errors import quote
from hetgp.tables.shapes.calendar_periods import Periods
from hetgp_core import InputError
from hetgp_core.forecast.calendar.clock import MONTH
from hetgp_core.forecast.panel.future import Schedule, check_size

_SHORTEST_PERIOD = 0.9  # of a step


@dataclass(frozen=True)
class Window:
    count: int | None  # the horizon, as it was asked for
    span: float | None
    end: float  # the first time beyond it
    steps: int  # about how many one series has
    periods: Periods | None = None

    @classmethod
    def of(
        cls, schedule: Schedule, axis: Feature, asked: ForecastOptions, planned: Floats, most: int
    ) -> Self:
        """`planned` holds the times of a plan, and `most` limits the steps of one series."""
        latest, step = schedule.panel.latest, schedule.step
        horizon = forecasts.DEFAULT_HORIZON if asked.horizon is None else asked.horizon
        count, span = forecasts.steps_or_span(horizon, axis, step, most)
        if asked.horizon is None and planned.max(initial=-np.inf) > latest:
            count, span = None, float(planned.max()) - latest
        check_size(steps := count or (span or 0.0) / step, 1, most)
        end = schedule.end(count, span)
        if asked.every is None:
            return cls(count, span, end, max(round(steps), 1))
        interval, zone = _interval(asked.every, axis, step), axis.spelling.timezone or "UTC"
        if span and asked.horizon and step < _SHORTEST_PERIOD * MONTH:
            end = _by_the_calendar(latest + step, asked.horizon, zone, step) or end
        last = schedule.last_before(end)
        periods = Periods.covering(schedule.first(), last, interval, zone, 2 * most)
        end = float(periods.edges[-1])
        check_size(steps := (end - latest) / step, 1, most)
        return cls(count, span, end, max(round(steps), 1), periods)


def _interval(every: str, axis: Feature, step: float) -> str:
    if axis.type != "timestamp":
        raise InputError(f"`every` needs dates, and {quote(axis.name)} holds plain numbers.")
    if spans.seconds_of(every, "every") < _SHORTEST_PERIOD * step:
        raise InputError(
            f"Bad 'every': {quote(every)} is shorter than the series' step of "
            f"{spans.spelled(step)}. Give a longer period."
        )
    return spans.interval(every, "every")


def _by_the_calendar(start: float, horizon: str, zone: str, step: float) -> float | None:
    """Three months from 1 January end with March, though it is their 90th day and not the 91st."""
    months = spans.seconds_of(horizon, "horizon") / MONTH
    if abs(months - round(months)) > 1e-9 or not round(months):
        return None
    moment = pl.Series([round(start * 1e6)]).cast(pl.Datetime("us", "UTC"))
    wall = moment.dt.convert_time_zone(zone).dt.replace_time_zone(None)
    passed = (wall.dt.offset_by(f"{round(months)}mo") - wall).dt.total_seconds()[0]
    return float(start + passed - 3600.0 - step / 2)  # the clock may change on the way
