"""Estimate what the series of a panel share, from their rows alone and in time linear in them.

1. Pool the regressors' effects, and take them out.
2. Take out the common factor of all the series, and then of each value of each `by` column.
3. From what is left, find the errors' correlations, and the prior for a young series.
"""

from collections import defaultdict
from dataclasses import replace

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
from hetgp_core.forecast.panel.factors import SIGNIFICANT, Estimate, Member, estimate
from hetgp_core.forecast.panel.panel import Panel
from hetgp_core.forecast.panel.shared import (
    ALL,
    LEAST_FACTOR,
    Factor,
    Shared,
    Siblings,
    log_effect,
)
from hetgp_core.forecast.panel.siblings import fit_siblings, pooled_regressors
from hetgp_core.forecast.posterior import SeriesPosterior
from hetgp_core.numerics.linalg import Array, Indices
from hetgp_core.statespace.smoother import Smoother

_YOUNG_SHARE, _YOUNG_ROWS = 0.3, 60  # of a long series' rows, and at most
_LEAST_CELLS = 8
_MOST_GROUPS = 16  # factors within one `by` column; each costs a fit, and room in the shards
_SOME_COUNTS = 0.1  # of the older series: with so many sparse counts, a young one is counts too


def fit_shared(panel: Panel) -> Shared | None:
    settings, roles = panel.settings, panel.roles
    times, cell, season = _grid(panel)
    if len(panel.members) < 2 or len(times) < _LEAST_CELLS:
        return None
    long = np.quantile([len(rows) for rows in panel.members.values()], 0.75, method="higher")
    young_rows = int(min(_YOUNG_SHARE * long, _YOUNG_ROWS))
    window = int(np.clip(2 * season, 8, min(max(len(times) // 2, 8), 600))) | 1
    regressors = pooled_regressors(panel, young_rows) if _is_scalable(panel) else ()
    every = _members(panel, cell, regressors, young_rows)
    loadings, factors = np.zeros((len(every), 1 + len(roles.by) + len(regressors))), []
    for slot, column in enumerate([ALL, *range(len(roles.by))]):
        for code, places, found in _likeliest(every, column, len(times), season, window):
            if factor := _fitted(column, code, found, times, settings):
                log_value = np.interp(times, factor.time, np.log(factor.value))
                for place, loading in zip(places, found.loadings.tolist(), strict=True):
                    one = every[place]
                    every[place] = replace(one, y=one.y * np.exp(-loading * log_value[one.cell]))
                loadings[places, slot] = found.loadings
                factors.append(factor)
    for place, one in enumerate(every if regressors else []):
        x = panel.rows.x[panel.members[one.key]][:, roles.regressors]
        is_constant = ~(np.fmax.reduce(x) > np.fmin.reduce(x))
        loadings[place, 1 + len(roles.by) :] = one.is_scalable & (is_constant | one.is_young)
    siblings, keys = _siblings(panel, every, young_rows, window), tuple(one.key for one in every)
    correlations = _correlations(every, len(times), window)
    return Shared(tuple(factors), regressors, siblings, keys, loadings, *correlations)


def _grid(panel: Panel) -> tuple[Array, Indices, int]:
    """The time of each step that has a row, each row's place among those, and a season's steps."""
    calendar, time = panel.settings.calendar, panel.rows.x[:, panel.roles.time]
    longest = max(panel.members.values(), key=len)
    clock = Clock.of(calendar, time[longest], panel.settings.step or 1.0)
    steps = clock.position(calendar, time) / clock.step if clock.step >= DAY else clock.steps(time)
    _, first, cell = np.unique(np.round(steps), return_index=True, return_inverse=True)
    periods = calendar_periods(clock.step) if calendar.dated else []
    return time[first], cell, round(min(periods, default=1.0))


def _is_scalable(panel: Panel) -> bool:
    """Factors multiply, so they need a target that is never negative and has no other bound."""
    settings = panel.settings
    is_free = settings.transform != "none" and settings.bounds in (None, Bounds(0.0), Bounds())
    return is_free and bool(panel.rows.y.min() >= 0)


def _members(
    panel: Panel, cell: Indices, regressors: tuple[Regressor, ...], young_rows: int
) -> list[Member]:
    members, may_scale = [], _is_scalable(panel)
    for key, rows in sorted(panel.members.items()):
        y, is_young = panel.rows.y[rows], len(rows) < young_rows
        bounds = bounds_of(y, panel.settings)
        is_unbounded = bool(bounds.low <= 0 and np.isinf(bounds.high) and np.ptp(y) > 0)
        if is_scalable := may_scale and (is_young or is_unbounded):
            for column, one in zip(panel.roles.regressors, regressors, strict=False):
                y = y * np.exp(-log_effect(one, panel.rows.x[rows, column]))
        members.append(Member(key, cell[rows], y, is_young, is_scalable))
    return members


def _groups(every: list[Member], column: int) -> dict[int, list[int]]:
    groups = defaultdict(list)
    for place, one in enumerate(every):
        groups[0 if column == ALL else one.key[column]].append(place)
    return {code: own for code, own in groups.items() if column == ALL or len(own) < len(every)}


def _likeliest(
    every: list[Member], column: int, cells: int, season: int, window: int
) -> list[tuple[int, list[int], Estimate]]:
    """The code, the series and the factor of the column's groups with the most evidence."""
    # A series that stopped would make the factor jump where it left.
    takes_part = [
        one.is_scalable and one.y.any() and one.cell[-1] >= cells - 1 - window // 3 for one in every
    ]
    groups = []
    for code, places in _groups(every, column).items():
        own = [place for place in places if takes_part[place]]
        members = [every[place] for place in own]
        if found := estimate(members, cells, season, window, of_all=column == ALL):
            groups.append((code, own, found))
    return sorted(groups, key=lambda group: -group[2].evidence)[:_MOST_GROUPS]


def _fitted(
    column: int, code: int, found: Estimate, times: Array, settings: Settings
) -> Factor | None:
    seen = ~np.isnan(found.value)
    time, value = times[seen], found.value[seen]
    if len(time) < _LEAST_CELLS or (np.diff(time) <= 0).any():
        return None
    observed = Observations(value, found.sampling_sd * uniform_filter1d(value, 5))
    history = History(time, np.empty((len(time), 0)), observed, np.zeros((2, len(time))))
    own = replace(
        settings, categories=(), transform="auto", bounds=Bounds(0.0), likelihood="gaussian"
    )
    posterior, history = fit_or_fall_back(history, own, settings.step or 1.0)
    if posterior.report.naive_reason:
        return None
    value = _without_known_noise(posterior, history, settings)
    return Factor(column, code, found.usual_loading, time, value, posterior)


def _without_known_noise(posterior: SeriesPosterior, history: History, settings: Settings) -> Array:
    """The series' own noise is not common to them, and would pass from one to the others."""
    prior, scaling = posterior.prior, posterior.prior.scaling
    rows = prior.observed(history, posterior.covariates(settings.calendar, history.time, history.x))
    error, variance = Smoother(prior.space, rows).left_out()
    noise = scaling.known_variance(history.rates) * error / variance
    return np.maximum(scaling.restore_target(scaling.target(history.y) - noise), LEAST_FACTOR)


def _siblings(panel: Panel, every: list[Member], young_rows: int, window: int) -> Siblings | None:
    older = [one for one in every if one.is_scalable and not one.is_young and one.y.any()]
    if not older:
        return None
    sample = older[:: len(older) // 200 + 1]
    counts = np.mean([are_counts(panel.history(one.key), panel.settings) for one in sample])
    values = [(one.key, one.y) for one in older]
    return fit_siblings(values, young_rows, window, bool(counts > _SOME_COUNTS))


def _correlations(every: list[Member], cells: int, window: int) -> tuple[float, tuple[Array, ...]]:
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
        return float(min(mean, 1.0)) if mean * np.sqrt(pairs / 2) > 0.5 * SIGNIFICANT else 0.0

    overall, further = within(list(range(len(every)))), []
    for column in range(len(every[0].key)):
        further.append(own := np.zeros(max(one.key[column] for one in every) + 1))
        for code, places in _groups(every, column).items():
            if code >= 0 and len(places) > 1:
                own[code] = max(within(places) - overall, 0.0)
    return overall, tuple(further)
