"""The common factor of a group of series, and each one's loading on it.

The factor is their weighted average. A loading is the slope on the other series' average, shrunk to
the group's. A series goes without the factor if that would add to what it cannot foresee.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from hetgp_core.forecast.panel.shared import LEAST_FACTOR, Key
from hetgp_core.numerics.linalg import Array, Indices

SIGNIFICANT = 4.0  # standard errors
_LEAST_SERIES = 4  # among fewer, a series would mostly be explained by itself
_DEPENDENCE = 2.0  # by how much autocorrelation inflates a loading's variance
_LOADINGS = (-1.0, 2.0)
_LEAST_RELIABILITY = 0.6  # of the others' average: a slope is disattenuated by no more
_COMPLETE = 0.9  # of the weight: with less, the last steps show who has reported and no more
_YOUNG_VARIANCE = 0.1  # the least prior variance of a young series' loading
_MOST_INFLATION = 0.75  # of the variance of a series' changes: the most that a factor may add
_USUAL_INFLATION = 0.15  # and to the median series; or else the others only look related by chance


@dataclass(frozen=True)
class Member:
    key: Key
    cell: Indices  # each row's step on the panel's grid
    y: Array  # over the effects and factors so far
    is_young: bool
    is_scalable: bool  # it has no bound but zero


class Estimate(NamedTuple):
    evidence: float  # as a z
    value: Array  # in each cell, or NaN
    loadings: Array
    usual_loading: float
    sampling_sd: float  # relative to the value: what the series' own noise adds to their average


def estimate(
    members: list[Member], cells: int, season: int, window: int, *, of_all: bool
) -> Estimate | None:
    """`season` is the shortest one's steps, and `window` those of a moving average."""
    is_young = np.array([one.is_young for one in members], dtype=bool)
    older = int(np.sum(~is_young))
    if older < (1 if of_all else _LEAST_SERIES):
        return None
    total, weight, own = _average(members, cells, window)
    value = np.maximum(total / np.where(weight > 0, weight, np.nan), LEAST_FACTOR)
    value[np.flatnonzero(weight >= _COMPLETE * weight[-window:].max())[-1] + 1 :] = np.nan
    slopes, variances = np.transpose(
        [
            _loading(one, total, weight, *part, window)
            for one, part in zip(members, own, strict=True)
        ]
    )
    mean, spread, evidence = 1.0, _YOUNG_VARIANCE, np.inf
    if older >= _LEAST_SERIES:
        mean, spread, evidence = _population(slopes[~is_young], variances[~is_young])
    if evidence <= SIGNIFICANT:
        return None
    prior = np.where(is_young, max(spread, _YOUNG_VARIANCE), spread)
    loadings = np.clip(mean + (slopes - mean) * prior / (prior + variances), *_LOADINGS)
    if of_all:  # noise in the others' average attenuates the slopes, which must average one
        weights = np.array([own_weight for _, own_weight in own])
        reliability = max(float(weights @ loadings / weights.sum()), _LEAST_RELIABILITY)
        loadings = np.clip(loadings / np.where(is_young, 1.0, reliability), *_LOADINGS)
    pairs = zip(members, loadings.tolist(), strict=True)
    inflations = np.array([_inflation(one, value, loading, season) for one, loading in pairs])
    is_inflated = inflations > _MOST_INFLATION
    if older < _LEAST_SERIES or np.median(inflations[~is_young]) > _USUAL_INFLATION:
        if not of_all:
            return None
        is_inflated[:] = True  # the factor serves young and new series alone
    loadings *= is_young | ~is_inflated
    return Estimate(
        evidence,
        value,
        loadings,
        float(np.clip(mean, *_LOADINGS)),
        _sampling_sd(members, value, own),
    )


def _sampling_sd(members: list[Member], value: Array, own: list[tuple[float, float]]) -> float:
    """From the changes of each series' ratio to the average, so no slow drift counts."""
    shares, variance = np.array([weight for _, weight in own]), 0.0
    for one, (level, _), share in zip(members, own, shares / shares.sum(), strict=True):
        changes = np.diff((one.y / (level * value[one.cell] + 1e-300))[~np.isnan(value[one.cell])])
        variance += 0.5 * share**2 * (changes @ changes) / max(len(changes), 1)
    return float(np.sqrt(variance))


def _inflation(one: Member, value: Array, loading: float, season: int) -> float:
    """By what share the changes of the two parts, forecast apart, vary more than the series' own.

    They are the changes over a season, and the changes of those, so no steady pattern counts.
    """
    seen = ~np.isnan(value[one.cell])
    y, part = one.y[seen], value[one.cell[seen]] ** loading
    if len(part) < season + 4:
        return 0.0
    values = np.array([y, y / part, part])
    values += 0.1 * values.mean(axis=1, keepdims=True) * (y.min() == 0)
    changes = np.log(values[:, season:] / values[:, :-season])
    own, *apart = np.transpose([changes.var(axis=1), np.diff(changes).var(axis=1)])
    return float(np.max(sum(apart) / (own + 1e-300)) - 1.0)


def _average(
    members: list[Member], cells: int, window: int
) -> tuple[Array, Array, list[tuple[float, float]]]:
    """Fit y = level * factor by turns. Gives the factor's weighted sum and weight in each cell, and
    each series' level and weight. Large and quiet series count for more, and young ones not."""
    noise = np.array([np.mean(np.square(_deviations(one.y, window))) for one in members])
    is_older = np.array([not one.is_young for one in members])
    sizes = np.array([one.y.mean() for one in members]) * is_older
    weights = sizes / sizes.max() / (noise + np.median(noise[is_older]) + 1e-12)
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
    one: Member, total: Array, weight: Array, level: float, own: float, window: int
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
