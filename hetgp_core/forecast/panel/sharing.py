"""Estimate what the series of a panel share, from their rows alone and in time linear in them.

1. Pool the regressors' effects, and take them out.
2. Average the series to a common factor. Regress each on the others' average for its loading, and
   shrink the loadings to their mean. Keep the factor if they are beyond chance.
3. Do the same within each value of each `by` column, on what the factors before have left.
4. From what is left then, find the errors' correlations, and the prior for a young series.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from hetgp_core.data.bounds import Bounds
from hetgp_core.data.observations import Observations
from hetgp_core.forecast.calendar.clock import DAY, Clock
from hetgp_core.forecast.components.regressors import Regressor
from hetgp_core.forecast.counts import are_counts
from hetgp_core.forecast.estimation.periods import calendar_periods
from hetgp_core.forecast.estimation.transform import bounds_of
from hetgp_core.forecast.history import History, Settings
from hetgp_core.forecast.naive import fit_or_fall_back
from hetgp_core.forecast.panel.panel import Panel
from hetgp_core.forecast.panel.shared import ALL, LEAST_FACTOR, Factor, Key, Shared, log_effect
from hetgp_core.forecast.panel.siblings import fit_siblings, pooled_regressors
from hetgp_core.numerics.linalg import Array, Indices

_YOUNG_SHARE, _YOUNG_ROWS = 0.3, 60  # of the longest series' rows, and at most
_LEAST_CELLS = 8
_LEAST_SERIES = 4  # among fewer, a series would mostly be explained by itself
_MOST_GROUPS = 16  # factors within one `by` column; each costs a fit, and room in the shards
_SIGNIFICANT = 4.0  # standard errors
_DEPENDENCE = 2.0  # by how much autocorrelation inflates a loading's variance
_SOME_COUNTS = 0.1  # of the older series: with so many sparse counts, a young one is counts too
_LOADINGS = (-1.0, 2.0)
_YOUNG_VARIANCE = 0.1  # the least prior variance of a young series' loading


@dataclass(frozen=True)
class _Series:
    key: Key
    cell: Indices  # each row's step on the panel's grid
    y: Array  # over the effects and factors so far
    is_young: bool
    is_scalable: bool  # it has no bound but zero


def fit_shared(panel: Panel) -> Shared | None:
    settings, rows, roles = panel.settings, panel.rows, panel.roles
    time = rows.x[:, roles.time]
    longest = max(panel.members.values(), key=len)
    clock = Clock.of(settings.calendar, time[longest], settings.step or 1.0)
    _, first, cell = np.unique(
        np.round(
            clock.position(settings.calendar, time) / clock.step
            if clock.step >= DAY
            else clock.steps(time)
        ),
        return_index=True,
        return_inverse=True,
    )
    if len(panel.members) < 2 or len(first) < _LEAST_CELLS:
        return None
    young_rows = int(min(_YOUNG_SHARE * len(longest), _YOUNG_ROWS))
    is_scalable = (
        rows.y.min() >= 0
        and settings.transform != "none"
        and settings.bounds in (None, Bounds(0.0), Bounds())
    )
    regressors = pooled_regressors(panel, young_rows) if is_scalable else ()
    every = [
        _series(panel, key, cell, regressors, young_rows, is_scalable)
        for key in sorted(panel.members)
    ]
    periods = calendar_periods(clock.step) if settings.calendar.dated else []
    window = int(np.clip(2 * min(periods, default=4.0), 8, min(max(len(first) // 2, 8), 600))) | 1
    loadings, factors = np.zeros((len(every), 1 + len(roles.by) + len(regressors))), []
    for slot, column in enumerate([ALL, *range(len(roles.by))] if is_scalable else []):
        for code, places, value, own, mean in _factors(every, column, len(first), window):
            seen = ~np.isnan(value)
            if factor := _fitted(column, code, mean, time[first][seen], value[seen], settings):
                log_value = np.interp(time[first], factor.time, np.log(factor.value))
                for place, loading in zip(places, own.tolist(), strict=True):
                    every[place] = replace(
                        every[place],
                        y=every[place].y * np.exp(-loading * log_value[every[place].cell]),
                    )
                loadings[places, slot] = own
                factors.append(factor)
    for place, one in enumerate(every if regressors else []):
        x = rows.x[panel.members[one.key]][:, roles.regressors]
        is_constant = ~(np.fmax.reduce(x) > np.fmin.reduce(x))
        loadings[place, 1 + len(roles.by) :] = one.is_scalable & (is_constant | one.is_young)
    elders = [one for one in every if one.is_scalable and not one.is_young and one.y.any()]
    is_count = [
        are_counts(panel.history(one.key), settings) for one in elders[:: len(elders) // 200 + 1]
    ]
    siblings = (
        fit_siblings(
            [(one.key, one.y) for one in elders],
            young_rows,
            window,
            bool(np.mean(is_count) > _SOME_COUNTS),
        )
        if elders
        else None
    )
    correlation, correlations = _correlations(every, len(first), window)
    keys = tuple(one.key for one in every)
    return Shared(tuple(factors), regressors, siblings, keys, loadings, correlation, correlations)


def _series(
    panel: Panel,
    key: Key,
    cell: Indices,
    regressors: tuple[Regressor, ...],
    young_rows: int,
    is_scalable: bool,
) -> _Series:
    rows = panel.members[key]
    y = panel.rows.y[rows]
    bounds = bounds_of(y, panel.settings)
    is_young = len(rows) < young_rows
    is_scalable &= is_young or bool(bounds.low <= 0 and np.isinf(bounds.high) and np.ptp(y) > 0)
    for column, one in zip(panel.roles.regressors, regressors if is_scalable else (), strict=False):
        y = y * np.exp(-log_effect(one, panel.rows.x[rows, column]))
    return _Series(key, cell[rows], y, is_young, bool(is_scalable))


def _groups(every: list[_Series], column: int) -> dict[int, list[int]]:
    groups = defaultdict(list)
    for place, one in enumerate(every):
        groups[0 if column == ALL else one.key[column]].append(place)
    return {code: own for code, own in groups.items() if column == ALL or len(own) < len(every)}


def _factors(
    every: list[_Series], column: int, cells: int, window: int
) -> list[tuple[int, list[int], Array, Array, float]]:
    """Of the likeliest groups: the code, the series, the factor, their loadings and the mean."""
    scored = []
    for code, places in _groups(every, column).items():
        places = [place for place in places if every[place].is_scalable and every[place].y.any()]
        members = [every[place] for place in places]
        elders = sum(not one.is_young for one in members)
        if elders < _LEAST_SERIES and (column != ALL or not elders):
            continue
        total, weight, own = _average(members, cells, window)
        slopes, variances = np.array(
            [
                _loading(one, total, weight, *part, window)
                for one, part in zip(members, own, strict=True)
            ]
        ).T
        is_young = np.array([one.is_young for one in members])
        if elders >= _LEAST_SERIES:
            mean, spread, evidence = _population(slopes[~is_young], variances[~is_young])
        else:  # the factor serves young series alone
            mean, spread, evidence = 1.0, _YOUNG_VARIANCE, np.inf
        if evidence > _SIGNIFICANT:
            prior = np.where(is_young, max(spread, _YOUNG_VARIANCE), spread)
            shrunk = np.clip(mean + (slopes - mean) * prior / (prior + variances), *_LOADINGS)
            if column == ALL:  # it is their average, and its noise only dilutes the slopes
                shrunk, mean = shrunk + 1.0 - mean, 1.0
            value = np.maximum(total / np.where(weight > 0, weight, np.nan), LEAST_FACTOR)
            scored.append(
                (
                    evidence,
                    (
                        code,
                        places,
                        value,
                        shrunk * (is_young | (elders >= _LEAST_SERIES)),
                        float(np.clip(mean, *_LOADINGS)),
                    ),
                )
            )
    return [group for _, group in sorted(scored, key=lambda pair: -pair[0])[:_MOST_GROUPS]]


def _average(
    members: list[_Series], cells: int, window: int
) -> tuple[Array, Array, list[tuple[float, float]]]:
    """Fit y = level * factor by turns. Gives the factor's weighted sum and weight in each cell, and
    each series' level and weight. Large and quiet series count for more, and young ones not."""
    noise = np.array([np.mean(np.square(_deviations(one.y, window))) for one in members])
    is_elder = np.array([not one.is_young for one in members])
    sizes = np.array([one.y.mean() for one in members]) * is_elder
    weights = sizes / sizes.max() / (noise + np.median(noise[is_elder]) + 1e-12)
    cell, y = (
        np.concatenate([one.cell for one in members]),
        np.concatenate([one.y for one in members]),
    )
    owner = np.repeat(np.arange(len(members)), [len(one.y) for one in members])
    weight, factor = np.bincount(cell, weights[owner], cells), np.ones(cells)
    for _ in range(3):
        levels = np.bincount(owner, y) / (np.bincount(owner, factor[cell]) + 1e-300)
        total = np.bincount(cell, (weights / (levels + 1e-300))[owner] * y, cells)
        factor = total / (weight + 1e-300)
    return (
        total.astype(float),
        weight.astype(float),
        list(zip(levels.tolist(), weights.tolist(), strict=True)),
    )


def _deviations(y: Array, window: int) -> Array:
    """Relative to the moving average. A few wild ones are winsorised."""
    level = uniform_filter1d(y, min(window, 2 * len(y) + 1), mode="reflect")
    relative = (y - level) / (np.abs(level) + 0.1 * np.abs(y).mean() + 1e-300)
    limit = 4.0 * np.sqrt(np.mean(np.square(relative)))
    return np.asarray(np.clip(relative, -limit, limit))


def _loading(
    one: _Series, total: Array, weight: Array, level: float, own: float, window: int
) -> tuple[float, float]:
    """The slope on the other series' factor, and its variance."""
    rest = weight[one.cell] - own
    seen = rest > 1e-6 * weight[one.cell]
    if seen.sum() < 4:
        return 0.0, 1e6
    others = (total[one.cell] - own * one.y / (level + 1e-300))[seen] / rest[seen]
    u, v = _deviations(one.y[seen], window), _deviations(others, window)
    slope = float(u @ v / (v @ v + 1e-12))
    return slope, float(
        _DEPENDENCE * (np.sum(np.square(u - slope * v)) + 1e-12) / (len(u) - 2) / (v @ v + 1e-18)
    )


def _population(slopes: Array, variances: Array) -> tuple[float, float, float]:
    """By DerSimonian and Laird: the loadings' mean and variance, and a z for there being any."""
    weights, count = 1.0 / variances, len(slopes)
    excess = weights @ np.square(slopes - weights @ slopes / weights.sum()) - (count - 1)
    spread = float(
        np.clip(excess / (weights.sum() - weights @ weights / weights.sum() + 1e-300), 1e-4, 1.0)
    )
    mean = float(np.average(slopes, weights=1.0 / (variances + spread)))
    z = slopes * np.sqrt(weights)
    return (
        mean,
        spread,
        float(max(z.sum() / np.sqrt(count), (z @ z - count) / np.sqrt(8.0 * count))),
    )


def _fitted(
    column: int, code: int, loading: float, time: Array, value: Array, settings: Settings
) -> Factor | None:
    if len(time) < _LEAST_CELLS or (np.diff(time) <= 0).any():
        return None
    history = History(time, np.empty((len(time), 0)), Observations(value), np.zeros((2, len(time))))
    own = replace(
        settings, categories=(), transform="auto", bounds=Bounds(0.0), likelihood="gaussian"
    )
    posterior = fit_or_fall_back(history, own, settings.step or 1.0)[0]
    return (
        None
        if posterior.report.naive_reason
        else Factor(column, code, loading, time, value, posterior)
    )


def _correlations(every: list[_Series], cells: int, window: int) -> tuple[float, tuple[Array, ...]]:
    """The mean correlation between the series' residuals, overall and further within each group."""
    residuals = [one.y - uniform_filter1d(one.y, window, mode="reflect") for one in every]
    residuals = [np.clip(own / (own.std() + 1e-300), -4.0, 4.0) for own in residuals]

    def within(places: list[int]) -> float:
        cell, values = (
            np.concatenate(parts)
            for parts in zip(*((every[p].cell, residuals[p]) for p in places), strict=True)
        )
        count = np.bincount(cell, minlength=cells)
        pairs = float(count @ (count - 1))
        mean = (np.sum(np.square(np.bincount(cell, values))) - values @ values) / max(pairs, 1.0)
        return float(min(mean, 1.0)) if mean * np.sqrt(pairs / 2) > 0.5 * _SIGNIFICANT else 0.0

    overall, further = within(list(range(len(every)))), []
    for column in range(len(every[0].key)):
        further.append(own := np.zeros(max(one.key[column] for one in every) + 1))
        for code, places in _groups(every, column).items():
            if code >= 0 and len(places) > 1:
                own[code] = max(within(places) - overall, 0.0)
    return overall, tuple(further)
