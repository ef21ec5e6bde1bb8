"""From the options of a fit to the arguments of a model of a series."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hetgp import calendars, spans
from hetgp.options import FitOptions
from hetgp.recognition import Finding, find_time, time_columns
from hetgp.series_keys import keys_reason, series_keys
from hetgp.tables import TableError, TrainingData
from hetgp.tables.errors import quote
from hetgp_core import InputError
from hetgp_core.forecast.panel.stray_times import are_stray

_OWN_KERNELS = (
    "A series has kernels of its own: noise, signal, kernel and hyperparameters were not used."
)


def is_asked_for(asked: FitOptions) -> bool:
    return asked.time not in ("auto", "none") or bool(_needing_a_series(asked))


def decide(data: TrainingData, asked: FitOptions) -> Finding:
    needs = _needing_a_series(asked)
    if asked.time == "none":
        if needs:
            raise InputError(f"`{needs[0]}` is for a series, and `time` is none. Leave one out.")
        return Finding(None, "`time` is none.")
    if beyond := _beyond_a_series(data, asked):
        if needs or data.encoding.time:
            raise InputError(
                f"A series cannot take {beyond}. Leave out the options of a series, such as `time` "
                "and `by`, to fit a regression in which the time is one input."
            )
        return Finding(None, f"Only a regression takes {beyond}.")
    if data.encoding.time:
        return _along(data, data.encoding.time, f"`time` names {quote(data.encoding.time)}.", asked)
    if needs:
        if not (columns := time_columns(data)):
            raise InputError(
                f"`{needs[0]}` is for a series, and no input is a date or a time that varies. "
                "Name the column along which the rows run in `time`."
            )
        name = find_time(data).time or columns[0].name
        reason = f"`{needs[0]}` asks for a series, which runs along {quote(name)}."
        return _along(data, name, reason, asked)
    if asked.names_the_papers_model:
        return Finding(None, "The options name the paper's model.")
    return find_time(data)


def _along(data: TrainingData, time: str, reason: str, asked: FitOptions) -> Finding:
    """With the columns that plainly tell series apart, unless the user has a say in them."""
    axis = data.encoding.feature(time)
    by = () if asked.by is not None or asked.step else series_keys(data, axis)
    return Finding(time, f"{reason} {keys_reason(by, axis)}" if by else reason, by)


def arguments(data: TrainingData, asked: FitOptions) -> dict[str, Any]:
    encoding = data.encoding
    axis, *by = map(encoding.feature, encoding.keys)
    times, is_clock = data.x[:, axis.columns[0]], axis.type == "timestamp"
    if not np.ptp(times):
        raise TableError(
            f"Every row has the same time in {quote(axis.name)}. A series needs a spread in time.",
            column=axis.name,
        )
    if asked.holidays and not is_clock:
        raise InputError(f"`holidays` needs dates, and {quote(axis.name)} holds plain numbers.")
    if asked.inference != "ep" or not asked.optimize:
        raise InputError("A series is fitted by EP. Leave out `inference` and `optimize`.")
    days = (
        calendars.holiday_days(asked.holidays, times.min(), times.max()) if asked.holidays else None
    )
    seasons = asked.seasons
    return {
        "time": axis.columns[0],
        "by": [feature.columns[0] for feature in by],
        "level_names": [list(feature.categories) for feature in by],
        "seasons": seasons if isinstance(seasons, str) else [_period(s, is_clock) for s in seasons],
        "timezone": asked.timezone or "UTC",
        "holidays": days,
        "likelihood": asked.likelihood,
        "seed": asked.seed,
    }


def warnings(
    asked: FitOptions, holidays: NDArray[np.int64] | None, data: TrainingData
) -> list[str]:
    said = [_OWN_KERNELS] if asked.names_the_papers_model else []
    if asked.holidays and holidays is not None:
        times = data.x[:, data.encoding.feature(data.encoding.keys[0]).columns[0]]
        said += calendars.gap_warnings(asked.holidays, holidays, times[~are_stray(times)].max())
    return said


def _beyond_a_series(data: TrainingData, asked: FitOptions) -> str | None:
    given = {
        "a target with two values": data.encoding.classes,
        "`exposure`": asked.exposure,
        "`weights`": asked.weights,
        "`groups`": asked.groups,
        "`likelihood` tweedie": asked.likelihood == "tweedie",
    }
    return next((what for what, value in given.items() if value), None)


def _needing_a_series(asked: FitOptions) -> list[str]:
    given = {"by": asked.by, "seasons": isinstance(asked.seasons, list), "holidays": asked.holidays}
    return [name for name, value in given.items() if value]


def _period(given: float | str, is_clock: bool) -> float:
    if is_clock:
        return spans.seconds_of(given if isinstance(given, str) else f"{given:g}", "seasons")
    try:
        period = float(given)
    except ValueError:
        period = np.nan
    if not 0 < period < np.inf:
        raise InputError(
            f"Bad 'seasons': the time is a plain number, so a period is a positive number too, "
            f"and not {quote(given)}."
        )
    return period
