"""What the regressors add to a series, at a kernel that is tuned already.

In a smooth series the quickest changes decide a coefficient. But demand, say, ignores the flicker
of a thermometer, which makes the effect look far too small. So a second filter sees only the slow
changes. Where the two disagree (Hausman's test), its answer is held.
"""

from dataclasses import replace

import numpy as np

from hetgp_core.forecast.components.kernel import Kernel
from hetgp_core.forecast.components.regressors import Regressor
from hetgp_core.forecast.history import History
from hetgp_core.forecast.prior import Points, Structure
from hetgp_core.numerics.linalg import Array
from hetgp_core.statespace.kalman import State, filtered

_SMOOTH = 10.0  # the power of the slow changes over that of white noise, from which this matters
_USUAL_PERIOD = 24.0  # steps, where there is no season
_DISAGREE = 16.0  # in chi-squared, beyond the count of the coefficients


def find_effects(
    structure: Structure, history: History, points: Points
) -> tuple[Array, tuple[Regressor, ...]]:
    """The standardised effect at each row, and the regressors with the variances it calls for."""
    free = tuple(replace(one, held=np.empty(0)) for one in structure.regressors)
    structure, held = replace(structure, regressors=free), [False] * len(free)
    state = filtered(structure.terms, structure.observed(history, points))[2]
    spans, kernel = structure.regressor_columns(), structure.kernel
    if _slow_power(kernel) > _SMOOTH * kernel.white and any(len(r.knots) for r in free):
        slow = filtered(structure.terms, blurred(structure, 1.0).observed(history, points))[2]
        held = [
            len(free[source].knots) > 0 and _disagree(structure, state, slow, source)
            for source in structure.sources()
        ]
        state = slow if any(held) else state

    variance = structure.terms.weight - state.explained.diagonal()
    effect, learned = np.zeros(len(history)), []
    strays = np.zeros(points.x.T.shape)  # a regressor and its delays are missing together
    each = free, spans, points.x.T, held, structure.sources()
    for regressor, span, values, is_held, source in zip(*each, strict=True):
        weights = state.mean[span]
        own, assumed = (
            regressor.effect(v, points.position, weights) for v in (values, values * np.nan)
        )
        strays[source] += own - assumed
        regressor = regressor.learned(weights, variance[span])
        learned.append(replace(regressor, held=weights) if is_held else regressor)
        effect += own - own.mean()
    if points.holiday.any():  # they follow Sunday in part
        days, ones = points[points.holiday], np.ones(int(points.holiday.sum()))
        plain = structure.loadings(replace(days, holiday=~days.holiday), ones)
        effect[points.holiday] += (structure.loadings(days, ones) - plain) @ state.mean
    doubts = np.square(strays).sum(axis=1) / np.maximum((~np.isnan(points.x)).sum(axis=0), 1)
    return effect, tuple(
        replace(one, doubt=doubt) for one, doubt in zip(learned, doubts.tolist(), strict=True)
    )


def blurred(structure: Structure, strength: float) -> Structure:
    """With more white noise, which hides the quick changes. At 1, those within the season."""
    kernel = structure.kernel
    white = kernel.white + strength * _slow_power(kernel)
    return replace(structure, kernel=replace(kernel, white=white))


def effect_on(values: Array, effect: Array) -> Array:
    """The effect on the target under another transform, as a parabola of the known one."""
    if not effect.any():
        return effect
    powers = np.vander(effect / np.abs(effect).max(), 3)[:, :2]
    weights = np.linalg.lstsq(np.diff(powers, axis=0), np.diff(values))[0]
    result: Array = (powers - powers.mean(axis=0)) @ weights
    return result


def _slow_power(kernel: Kernel) -> float:
    """The spectral density of the memories, at twice the shortest season."""
    frequency = np.pi / min(kernel.periods, default=_USUAL_PERIOD)
    terms = replace(kernel, waves=()).terms(np.empty(0))
    return float(2.0 * terms.weight @ (terms.rate / (terms.rate**2 + frequency**2)))


def _disagree(structure: Structure, quick: State, slow: State, source: int) -> bool:
    """About a regressor and its delays together, since each can stand in for the others."""
    pairs = zip(structure.sources(), structure.regressor_columns(), strict=True)
    own = np.r_[*(span for other, span in pairs if other == source)].astype(np.intp)
    gap = slow.mean[own] - quick.mean[own]
    covariance = (
        np.diag(structure.terms.weight[own]) - slow.known(np.eye(len(slow.mean))[own])[:, own]
    )
    return bool(gap @ np.linalg.solve(covariance, gap) > len(gap) + _DISAGREE)
