"""Whether a table's rows form a series, or merely have a date."""

import re
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lstsq

from hetgp.series_keys import keys_reason, series_keys
from hetgp.tables import Feature, TrainingData
from hetgp.tables.errors import quote
from hetgp.tables.values.cells import Floats, Integers

_COUNTER = re.compile(
    r"nth[ _](?:minute|hour|day|week|month|quarter)"
    r"|(?:day|week|month|quarter|period)(?:[ _]?(?:index|number|num|no\.?|#))?",
    re.IGNORECASE,
)
_FEWEST_TIMES, _FEWEST_STEPS = 3, 13
_MOSTLY_DISTINCT = 0.9  # of the rows have a time of their own
_SAME_STEP, _MOSTLY_EVEN = 0.15, 0.5  # a gap this near the usual one is a step; this share must be
_TELLING_ROWS = 50  # with fewer, a target may follow time and not show it
_BEYOND_CHANCE = 4.5  # standard errors of an autocorrelation, the largest of many
_STRONG = 0.5  # an autocorrelation of neighbouring rows
_MOST_ROWS, _MOST_LEVELS = 20_000, 30


@dataclass(frozen=True)
class Finding:
    time: str | None  # the axis, if the rows form a series
    reason: str
    by: tuple[str, ...] = ()  # the inputs that were found to tell several series apart
    if_planned: str | None = None  # an even axis, along which a plan would make the rows a series


def find_time(data: TrainingData) -> Finding:
    """The first column of times along which the rows form a series."""
    findings = [_judge(data, feature) for feature in time_columns(data)]
    hint = "If the rows run along a column of numbers, such as a count of days, name it in `time`."
    refusal = Finding(None, f"The table has no column of dates or times. {hint}")
    return next((found for found in findings if found.time), findings[0] if findings else refusal)


def time_columns(data: TrainingData) -> list[Feature]:
    """Timestamps, calendar years and counts such as `Nth day`. `time` may name other numbers."""

    def is_year(feature: Feature) -> bool:
        values = data.x[:, feature.columns[0]]
        named = feature.type == "number" and feature.name.casefold() == "year"
        return named and bool(((values % 1 == 0) & (values > 1000) & (values < 3000)).all())

    def counts_periods(feature: Feature) -> bool:
        if feature.type != "number" or not _COUNTER.fullmatch(feature.name):
            return False
        values = np.sort(data.x[:, feature.columns[0]])
        is_explicit = feature.name.casefold().startswith("nth")  # a plain `day` may be of the month
        steps = np.diff(np.unique(values) if is_explicit else values)
        is_run = len(steps) >= _FEWEST_STEPS and np.mean(steps == 1) >= _MOSTLY_DISTINCT
        return bool(is_run and steps.all())

    features = data.encoding.features
    counted = [f for f in features if is_year(f) or counts_periods(f)]
    return [f for f in features if f.type == "timestamp"] or counted


def _judge(data: TrainingData, axis: Feature) -> Finding:
    encoding, name = data.encoding, quote(axis.name)
    others = [f for f in encoding.features if f is not axis]
    times = data.x[:, axis.columns[0]]
    order = np.flatnonzero(~np.isnan(times))
    order = order[np.argsort(times[order], kind="stable")][-_MOST_ROWS:]
    gaps = np.diff(times[order])
    steps = gaps[gaps > 0]
    hint = f"To fit a series all the same, set `time` to {name}."
    if len(steps) + 1 < _FEWEST_TIMES or np.isnan(times).mean() > 1 - _MOSTLY_DISTINCT:
        return Finding(None, f"{name} has too few times, or too many gaps, for a series. {hint}")
    if others and (by := series_keys(data, axis)):
        return Finding(axis.name, keys_reason(by, axis), by)
    if len(steps) + 1 < _MOSTLY_DISTINCT * len(order):
        time_of = np.append(0, np.cumsum(gaps > 0))
        repeats = np.bincount(time_of)
        means = np.bincount(time_of, _ranks(data.y[order])) / repeats
        if not others and (repeats.min() == repeats.max() or _follows_time(means)):
            return Finding(axis.name, f"The only input is {name}, with repeated measurements.")
        advice = "If a column tells several series apart, name it in `by`. " if others else ""
        advice += "To gather the rows into periods, set `step`. " * (axis.type == "timestamp")
        return Finding(None, f"Many rows share a time in {name}. {advice}{hint}")
    if not others:
        return Finding(
            axis.name, f"The only input is {name}, and the rows have times of their own."
        )
    target = _ranks(data.y[order])
    signals = (target, _ranks(_unexplained(data, others, order)))
    is_even = np.mean(np.abs(steps / np.median(steps) - 1) < _SAME_STEP) >= _MOSTLY_EVEN
    if is_even and (len(order) < _TELLING_ROWS or any(map(_follows_time, signals))):
        return Finding(axis.name, f"The rows follow each other at even steps of {name}.")
    if any(_follows_time(signal) and _autocorrelation(signal)[0] > _STRONG for signal in signals):
        return Finding(axis.name, f"Each row's target follows on from the row before it in {name}.")
    pace = "" if is_even else "come at uneven times, and "
    reason = f"The rows {pace}do not follow on from each other in {name}. {hint}"
    return Finding(None, reason, if_planned=axis.name if is_even else None)


def _follows_time(values: Floats) -> bool:
    return bool(np.abs(_autocorrelation(values)).max() * np.sqrt(len(values)) > _BEYOND_CHANCE)


def _autocorrelation(values: Floats) -> Floats:
    """From lag 1 to a third of the length."""
    power = np.abs(np.fft.rfft(values - values.mean(), 2 * len(values))) ** 2
    covariance = np.fft.irfft(power)
    return np.asarray(covariance[1 : len(values) // 3 + 2] / max(covariance[0], 1e-300))


def _ranks(values: Floats) -> Floats:
    """So that one spike cannot hide a pattern. Ties share a rank."""
    return np.searchsorted(np.sort(values), values).astype(np.float64)


def _unexplained(data: TrainingData, others: list[Feature], rows: Integers) -> Floats:
    """The target less a straight line in the other inputs, which may drown its course in time."""
    columns = [np.ones(len(rows))]
    for feature in others:
        values = np.nan_to_num(data.x[rows, feature.columns[0]])
        if feature.coded:
            columns += [
                1.0 * (values == level)
                for level in range(min(len(feature.categories), _MOST_LEVELS))
            ]
        elif reach := np.ptp(values):
            columns.append((values - values.mean()) / reach)
    design, y = np.column_stack(columns), data.y[rows]
    return np.asarray(y - design @ lstsq(design, y, lapack_driver="gelsy", cond=1e-9)[0])
