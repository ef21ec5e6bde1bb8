"""The steps after a series' last observation."""

import re
import time
from collections.abc import Mapping
from numbers import Integral

import numpy as np

from hetgp import spans
from hetgp.answers.sweep import Sweep, held_values, of_its_series
from hetgp.tables import Encoding, Feature
from hetgp.tables.errors import quote
from hetgp_core import InputError, Model
from hetgp_core.forecast import SeriesModel

DEFAULT_HORIZON = 24

_CHART_STEPS, _MOST_CHART_STEPS, _PAST_TO_FUTURE = 672, 20_000, 4
_STEPS = re.compile(r"\s*[+-]?[0-9]{1,100}\s*")
_SLACK = 0.25  # of a step: three months may be longer than a quarter of a year, and a day 25 hours


def plan(
    core: Model, encoding: Encoding, horizon: int | str, at: Mapping[str, str], most: int
) -> Sweep:
    core = as_series(core, encoding)
    axis, *by = map(encoding.feature, encoding.keys)
    held = held_columns(encoding, at, time.time())
    steps, span = steps_or_span(horizon, axis, core.describe()["step"], most)
    return Sweep(axis, core.future(steps, span, held, most), tuple(by))


def as_series(core: Model, encoding: Encoding) -> SeriesModel:
    if not isinstance(core, SeriesModel) or encoding.time is None:
        reason = core.metadata.get("reason") or "Fit it again with `time` naming its axis."
        raise InputError(f"This model is a regression, and only a series has a forecast. {reason}")
    return core


def held_columns(encoding: Encoding, at: Mapping[str, str], now: float) -> dict[int, float]:
    held = held_values(encoding, at, now)
    if encoding.time in held:
        raise InputError(f"{quote(encoding.time)} is the axis, and cannot be held. Use horizon.")
    return {encoding.feature(name).columns[0]: float(value[0]) for name, value in held.items()}


def steps_or_span(
    horizon: int | str, axis: Feature, step: float, most: int
) -> tuple[int | None, float | None]:
    if isinstance(horizon, Integral) or _STEPS.fullmatch(str(horizon)):
        if not 1 <= (steps := int(horizon)) <= most:
            raise InputError(f"Bad 'horizon': give from 1 to {most:,} steps, not {steps:,}.")
        return steps, None
    if axis.type != "timestamp":
        raise InputError(
            f"Bad 'horizon': {quote(axis.name)} is a plain number, so give a whole count of steps."
        )
    return None, spans.seconds_of(str(horizon), "horizon") + _SLACK * step


def with_recent_past(
    core: Model, encoding: Encoding, line: Sweep, horizon: int | str | None
) -> Sweep:
    """For a chart: the last rows of the series that `line` is of, and its forecast."""
    own, (axis,) = of_its_series(core, encoding, line), line.axis.columns
    past = core.x[own][np.unique(core.x[own, axis], return_index=True)[1]]
    given = {
        feature.name: str(value)
        for feature in encoding.features
        if feature is not line.axis and (value := feature.decode(line.x[:1])[0]) is not None
    }
    steps = min(max(len(past) // _PAST_TO_FUTURE, 1), _CHART_STEPS // _PAST_TO_FUTURE)
    future = plan(core, encoding, steps if horizon is None else horizon, given, _MOST_CHART_STEPS).x
    return Sweep(line.axis, np.vstack([past[-max(_CHART_STEPS, len(future)) :], future]))
