"""What the regressors add to a series, at a kernel that is tuned already.

In a smooth series the quickest changes decide a coefficient. But demand, say, ignores the flicker
of a thermometer, which makes the effect look far too small. So a second filter sees only the slow
changes. Where the two disagree (Hausman's test), its answer is held.
"""

from dataclasses import replace

import numpy as np

from hetgp_core.forecast.components.kernel import SeriesKernel
from hetgp_core.forecast.components.regressors import Regressor
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.history import History
from hetgp_core.forecast.prior import SeriesPrior
from hetgp_core.numerics.linalg import Array
from hetgp_core.statespace.kalman import FilterState, filtered

_SMOOTH = 10.0  # the power of the slow changes over that of white noise, from which this matters
_USUAL_PERIOD = 24.0  # steps, where there is no season
_DISAGREE = 16.0  # in chi-squared, beyond the count of the coefficients


def find_effects(
    prior: SeriesPrior, history: History, covariates: Covariates
) -> tuple[Array, tuple[Regressor, ...]]:
    """The standardised effect at each row, and the regressors with the variances it calls for."""
    free = tuple(replace(one, held=np.empty(0)) for one in prior.regressors)
    prior, held = replace(prior, regressors=free), [False] * len(free)
    state = filtered(prior.space, prior.observed(history, covariates))[2]
    spans, kernel = prior.regressor_states(), prior.kernel
    if _slow_power(kernel) > _SMOOTH * kernel.white and any(len(r.knots) for r in free):
        slow = filtered(prior.space, with_more_noise(prior, 1.0).observed(history, covariates))[2]
        held = [
            len(free[source].knots) > 0 and _disagree(prior, state, slow, source)
            for source in prior.sources()
        ]
        state = slow if any(held) else state

    variance = prior.space.weight - state.explained.diagonal()
    effect, learned = np.zeros(len(history)), []
    deviations = np.zeros(covariates.x.T.shape)  # a regressor and its lags are missing together
    each = free, spans, covariates.x.T, held, prior.sources()
    for regressor, span, values, is_held, source in zip(*each, strict=True):
        weights = state.mean[span]
        own, assumed = (
            regressor.effect(v, covariates.position, weights) for v in (values, values * np.nan)
        )
        deviations[source] += own - assumed
        regressor = regressor.learned(weights, variance[span])
        learned.append(replace(regressor, held=weights) if is_held else regressor)
        effect += own - own.mean()
    if covariates.holiday.any():  # they follow Sunday in part
        days, ones = covariates[covariates.holiday], np.ones(int(covariates.holiday.sum()))
        plain = prior.loadings(days.without_holidays(), ones)
        effect[covariates.holiday] += (prior.loadings(days, ones) - plain) @ state.mean
    missing_variances = np.square(deviations).sum(axis=1) / np.maximum(
        (~np.isnan(covariates.x)).sum(axis=0), 1
    )
    return effect, tuple(
        replace(one, missing_variance=missing_variance)
        for one, missing_variance in zip(learned, missing_variances.tolist(), strict=True)
    )


def with_more_noise(prior: SeriesPrior, strength: float) -> SeriesPrior:
    """With more white noise, which hides the quick changes. At 1, those within the season."""
    kernel = prior.kernel
    white = kernel.white + strength * _slow_power(kernel)
    return replace(prior, kernel=replace(kernel, white=white))


def effect_on(values: Array, effect: Array) -> Array:
    """The effect on the target under another transform, as a parabola of the known one."""
    if not effect.any():
        return effect
    powers = np.vander(effect / np.abs(effect).max(), 3)[:, :2]
    weights = np.linalg.lstsq(np.diff(powers, axis=0), np.diff(values))[0]
    result: Array = (powers - powers.mean(axis=0)) @ weights
    return result


def _slow_power(kernel: SeriesKernel) -> float:
    """The spectral density of the Matern processes, at twice the shortest season."""
    frequency = np.pi / min(kernel.periods, default=_USUAL_PERIOD)
    space = kernel.trend.states()
    return float(2.0 * space.weight @ (space.rate / (space.rate**2 + frequency**2)))


def _disagree(prior: SeriesPrior, quick: FilterState, slow: FilterState, source: int) -> bool:
    """About a regressor and its lags together, since each can stand in for the others."""
    pairs = zip(prior.sources(), prior.regressor_states(), strict=True)
    own = np.r_[*(span for other, span in pairs if other == source)].astype(np.intp)
    gap = slow.mean[own] - quick.mean[own]
    covariance = (
        np.diag(prior.space.weight[own]) - slow.times_explained(np.eye(len(slow.mean))[own])[:, own]
    )
    return bool(gap @ np.linalg.solve(covariance, gap) > len(gap) + _DISAGREE)
