"""What the regressors add to a series, at a kernel that is tuned already.

In a smooth series the quickest changes decide a coefficient. But demand follows the weather, say,
with a delay, and ignores its flickers, which makes the effect look far too small. So a second
filter sees only the slow changes. Where the two disagree (Hausman's test), its answer is held.
"""

from dataclasses import replace

import numpy as np

from ..numerics.linalg import Array
from .history import History
from .kernel import Kernel
from .regressors import Regressor
from .solver import State, filtered
from .structure import Points, Structure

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
    if (blur := _slow_power(kernel)) > _SMOOTH * kernel.white and any(len(r.knots) for r in free):
        blurred = replace(structure, kernel=replace(kernel, white=kernel.white + blur))
        slow = filtered(structure.terms, blurred.observed(history, points))[2]
        pairs = zip(free, spans, strict=True)
        held = [len(r.knots) > 0 and _disagree(structure, state, slow, span) for r, span in pairs]
        state = slow if any(held) else state

    variance = structure.terms.weight - state.explained.diagonal()
    effect, learned = np.zeros(len(history)), []
    for regressor, span, values, is_held in zip(free, spans, points.x.T, held, strict=True):
        weights = state.mean[span]
        own, assumed = (
            regressor.effect(v, points.position, weights) for v in (values, values * np.nan)
        )
        doubt = np.square(own - assumed).sum() / max((~np.isnan(values)).sum(), 1)
        regressor = regressor.learned(weights, variance[span], float(doubt))
        learned.append(replace(regressor, held=weights) if is_held else regressor)
        effect += own - own.mean()
    if points.holiday.any():  # they follow Sunday in part
        days, ones = points[points.holiday], np.ones(int(points.holiday.sum()))
        plain = structure.loadings(replace(days, holiday=~days.holiday), ones)
        effect[points.holiday] += (structure.loadings(days, ones) - plain) @ state.mean
    return effect, tuple(learned)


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


def _disagree(structure: Structure, quick: State, slow: State, span: slice) -> bool:
    gap = slow.mean[span] - quick.mean[span]
    covariance = np.diag(structure.terms.weight[span]) - slow.explained[span, span]
    return bool(gap @ np.linalg.solve(covariance, gap) > len(gap) + _DISAGREE)
