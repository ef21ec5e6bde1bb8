"""Infer a series' shocks and tune without them, so that a past crisis sets no hyperparameter."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from hetgp_core.data.warp import Warp
from hetgp_core.forecast.components.volatility import effective_count
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.estimation.censoring import with_censoring
from hetgp_core.forecast.estimation.noise import fit_noise
from hetgp_core.forecast.estimation.periods import calendar_periods
from hetgp_core.forecast.estimation.target import Target
from hetgp_core.forecast.history import History
from hetgp_core.forecast.prior import LARGEST, SeriesPrior
from hetgp_core.forecast.tuning import Draft, prior_of, tune
from hetgp_core.numerics.linalg import Array
from hetgp_core.statespace.kalman import FilterState, filtered
from hetgp_core.statespace.switching import STEP, Inferred, are_large

LEAST_ROWS = 12  # among fewer, nothing stands out as a shock
_MATERIAL = 0.1  # of the innovations' variance: shocks that add less leave the tuning as it is
_MOST_ROUNDS = 3  # of inference and tuning
_WORK = 250_000  # rows times states, which all the rounds after the first may take
_SMALLER = (0.6, 0.95)  # a spread that shrinks so much calls for a fresh start; and with breaks
_LASTING = 2.0  # length-scales: a state's last mean says little of rows further back
_BREAK, _MOST_BREAKS = 9.0, 4  # in innovations' variances
_MANY = 20.0  # shocks: so many are no crisis, but how the series goes
_AMONG_MANY = 3.0  # times the least move: what still counts as a shock then
_REPEATED = 0.5  # the autocorrelation of the shocks at a period
_RUNS, _BY_CHANCE = (1, 4, 16), 6.0  # rows whose innovations are summed; a margin in chi-squared


class Innovations(NamedTuple):
    """What a pass over all the rows shows. The inference of shocks looks only a few rows ahead, and
    would take a first weekend for one."""

    start: FilterState  # with the means that the seasons and regressors end with
    periodic: Array  # the part of each innovation that recurs
    is_calm: bool  # no run of innovations is beyond chance


class WithShocks(NamedTuple):
    prior: SeriesPrior
    history: History
    target: Target
    periodic: Array | None  # None if the last rows are not to be weighed again


def find_shocks(draft: Draft, prior: SeriesPrior, warps: list[Warp]) -> WithShocks:
    """From a prior with steady noise. Each round infers the shocks, and tunes on the rest."""
    work = len(draft.target.y) * (len(prior.space.rate) + 50)
    rounds, is_fresh_start = 0, False
    prior, seen = with_noise(prior, _without_shocks(draft.target), draft.target.covariates)
    if seen.is_calm and draft.target.is_free_of_jumps():
        return WithShocks(prior, draft.target.history, draft.target, seen.periodic)
    first_prior, first = prior, draft.target
    while True:
        old, at = draft.target, draft.target.covariates
        history = with_censoring(prior, old.history, at)
        # A noise level that has risen would explain a sudden change away.
        steady = replace(prior, noise=prior.noise.without_rises())
        inferred = steady.infer_shocks(history, at, seen.start, seen.periodic)
        effect = prior.volatility.effect(at.t, inferred)
        if _are_seasonal(effect, at, prior.kernel.periods):
            history = with_censoring(first_prior, first.history, first.covariates)
            return WithShocks(first_prior, history, first, None)
        target = _cleaned(old, prior, inferred, effect, must=is_fresh_start and not rounds)
        if target is None:
            return WithShocks(*_with_large(prior, history, at, inferred), old, seen.periodic)
        shrunk = target.scaling.y_scale / old.scaling.y_scale
        if not is_fresh_start and shrunk < _SMALLER[len(target.breaks) > 0]:
            # The shocks may have hidden a season, or passed for a transform.
            plain = at.without_lags(len(target.lags))
            draft, prior = tune(replace(target, covariates=plain, lags=(), imputation=None), warps)
            prior, seen = with_noise(prior, _without_shocks(draft.target), draft.target.covariates)
            is_fresh_start = True
            continue
        draft, rounds = draft.retuned(target), rounds + 1
        variance, size = inferred.variance / shrunk**2, inferred.size / shrunk
        prior = replace(prior_of(draft), regressors=prior.regressors)
        history = with_censoring(prior, target.history, at)
        prior, history = _with_large(
            prior, history, at, inferred._replace(variance=variance, size=size)
        )
        prior, seen = with_noise(prior, history, at)
        if rounds == _MOST_ROUNDS or (rounds + 1) * work > _WORK:
            return WithShocks(prior, history, target, seen.periodic)


def with_noise(
    prior: SeriesPrior, history: History, at: Covariates, point_mass: int = 0
) -> tuple[SeriesPrior, Innovations]:
    """From a prior with steady noise."""
    error, variance, last = filtered(prior.space, prior.observed(history, at))
    usual = np.square(prior.amplitude(at))
    usual *= (typical := float(np.quantile(variance / usual, 0.25)))
    latent = np.maximum(variance / usual - 1.0, 0.0)
    latent[(history.observed.sides != 0) | prior.is_closed(at)] = 1e4  # these say next to nothing
    periods = prior.kernel.periods
    noise = fit_noise(at.t, at.position, periods, error / usual**0.5, latent, bool(point_mass))
    start = FilterState.prior(prior.space, float(at.t[0]))
    for own in prior.state_slices[1:-1]:
        start.mean[own] = last.mean[own] * (prior.space.rate[own] * np.ptp(at.t) < _LASTING)
    periodic = _periodic_part(error, at.position, sorted({*periods, *calendar_periods(at.step)}))
    z = error / np.sqrt(usual * (noise.without_rises().at(at.t, at.position) + latent))
    largest = max(
        rows * np.square(uniform_filter1d(z, rows, mode="constant")).max() for rows in _RUNS
    )
    is_calm = largest < 2.0 * np.log(len(z)) + _BY_CHANCE and not history.observed.sides.any()
    has_shocks = not point_mass and len(history) >= LEAST_ROWS
    return replace(prior, noise=noise, innovation_variance=typical * has_shocks), Innovations(
        start, periodic, bool(is_calm)
    )


def _cleaned(
    old: Target, prior: SeriesPrior, inferred: Inferred, effect: Array, *, must: bool
) -> Target | None:
    """Without these shocks. None if they are too small or too many to tune again for."""
    scaling, usual = old.scaling, prior.innovation_variance or 0.0
    standardised = scaling.target(old.history.y)
    beyond = standardised - np.clip(standardised, -LARGEST, LARGEST)
    effect = effect + beyond
    change = effect - old.under(scaling.warp)[2] / scaling.y_scale
    # No step's size is known exactly, so the tuning takes no difference across a large one.
    steps = np.square(inferred.size[STEP])
    breaks = np.flatnonzero(steps > max(_BREAK * usual, 1e-4 * steps.max()))
    breaks = breaks[: len(breaks) * (len(breaks) <= _MOST_BREAKS)]
    is_small = np.square(np.diff(change)).mean() < _MATERIAL * usual
    if (is_small and len(breaks) <= len(old.breaks) and not must) or _are_many(effect):
        return None
    return replace(old, shocks=scaling.y_scale * effect, breaks=breaks).cleaned(scaling.warp)


def _are_many(effect: Array) -> bool:
    return effective_count(np.diff(effect)) > _MANY


def _are_seasonal(effect: Array, at: Covariates, periods: list[float]) -> bool:
    """Shocks that repeat from cycle to cycle are a season that changed, and would hold it back."""
    position = np.maximum.accumulate(at.position)
    for period in periods:
        change = effect - np.interp(position - 0.25 * period, position, effect)
        earlier = np.interp(position - period, position, change, 0.0)
        if change @ earlier > _REPEATED * (change @ change):
            return True
    return False


def _with_large(
    prior: SeriesPrior, history: History, at: Covariates, inferred: Inferred
) -> tuple[SeriesPrior, History]:
    factor = _AMONG_MANY if _are_many(prior.volatility.effect(at.t, inferred)) else 1.0
    kept = are_large(inferred.size, prior.volatility.length, factor * prior.least_move)
    inferred = inferred._replace(variance=inferred.variance * kept, size=inferred.size * kept)
    return prior.with_shocks(history, at, inferred)


def _without_shocks(target: Target) -> History:
    history, warp = target.history, target.scaling.warp
    shocks = target.under(warp)[2]
    y = np.where(shocks == 0, history.y, warp.inverse(warp.forward(history.y) - shocks))
    return replace(history, observed=replace(history.rates, y=y))


def _periodic_part(error: Array, position: Array, periods: list[float]) -> Array:
    """As far as the nearest cycles agree on it. A jump that comes each week is a season's edge."""
    periodic, order = np.zeros(len(error)), np.argsort(position, kind="stable")
    for period in (own for own in periods if np.ptp(position) >= 4.0 * own):
        times = position + period * np.array([[-3], [-2], [-1], [1], [2], [3]])
        others = np.interp(times, position[order], (error - periodic)[order], np.nan, np.nan)
        low, high = np.fmin.reduce(others), np.fmax.reduce(others)
        # Without the largest, or a single jump would show in the cycles around it.
        total = np.nansum(others, axis=0) - np.where(low > 0, high, low)
        periodic += np.where(low * high > 0, total / (np.isfinite(others).sum(axis=0) - 1), 0.0)
    return periodic
