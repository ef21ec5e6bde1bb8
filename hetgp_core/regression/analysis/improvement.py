"""Sites where the function is expected to improve most on the best value so far.

The objective is sign * g - risk_aversion * noise sd. A site's own expected improvement is exact,
from the mixture. In a batch each later site counts only for what it adds to the earlier ones,
which joint draws estimate (Wilson, Hutter and Deisenroth, 2018).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx, logsumexp, ndtr

from hetgp_core.likelihoods.base import LOG_2PI
from hetgp_core.numerics.linalg import Array, Indices, Mask
from hetgp_core.predictive.function import Function
from hetgp_core.predictive.protocol import Predictive, noise_quantile
from hetgp_core.regression.analysis.joint import Joint
from hetgp_core.regression.result import FitResult

_DRAWS = 1024
_LEADERS = 128
_KNOTS, _REACH = 17, 4.0  # values of g, and how many sds they span on either side


@dataclass(frozen=True)
class Objective:
    fitted: FitResult
    sign: float
    risk_aversion: float

    def at(self, x: Array) -> Predictive:
        return self.fitted.predictive(x)

    def response(self, predictive: Predictive) -> Function:
        return self.fitted.response(predictive)

    def standardised(self, values: Array) -> Array:
        """Values of the function in the user's units, in those of the objective."""
        return self.sign * values / self.fitted.scaling.y_scale

    def at_values(self, predictive: Predictive, g: Array) -> Array:
        """The objective before any penalty, for (rows, any) values of g."""
        if self.fitted.scaling.is_linear:
            return self.sign * g
        return self.standardised(self.response(predictive).function(g))

    def penalty(self, predictive: Predictive) -> Array:
        noise = noise_quantile(predictive, 0.5)
        if self.fitted.scaling.is_linear or not self.risk_aversion:
            return self.risk_aversion * np.sqrt(noise)
        sd = self.response(predictive).noise_sd(noise) / self.fitted.scaling.y_scale
        return self.risk_aversion * sd

    def expected(self, predictive: Predictive) -> Array:
        if self.fitted.scaling.is_linear:
            return self.sign * predictive.moments()[0] - self.penalty(predictive)
        return self.standardised(self.response(predictive).mean()) - self.penalty(predictive)

    def leaders(self) -> Array:
        """The training inputs that may be the best, found without predicting at them all."""
        fitted, used = self.fitted, np.flatnonzero(self.fitted.used)
        held_out = fitted.leave_one_out()  # on the engine's scale, which is enough to rank them
        noise_sd = np.exp(0.5 * np.minimum(held_out.log_noise_quantile(0.5), 300.0))
        expected = self.sign * held_out.moments()[0] - self.risk_aversion * noise_sd
        guesses = expected, self.sign * fitted.rows.observed.as_rates().y
        best = [used[np.argsort(-guess[used])[:_LEADERS]] for guess in guesses]
        return fitted.rows.x[np.union1d(*best)]


@dataclass(frozen=True)
class Improvement:
    objective: Objective
    best: float
    near: Callable[[Array, Array], Mask]  # which rows count as the same site as a given one
    random: np.random.Generator

    def merit(self, x: Array) -> Array:
        return self._log_improvement(self.objective.at(x))

    def choose(self, x: Array, count: int) -> tuple[Indices, Array]:
        """Rows of `x`, and the expected improvement of each alone, in the user's units."""
        fitted = self.objective.fitted
        joint = Joint(fitted.latents, fitted.calibration, fitted.scaling.inputs(x))
        alone = self._log_improvement(joint.predictive)
        picks = [int(alone.argmax())]
        if count > 1:
            drawn = joint.draw_function(_DRAWS, self.random)
            excess = self.objective.at_values(joint.predictive, drawn.T).T
            excess -= self.objective.penalty(joint.predictive) + self.best
            free = np.ones(len(x), dtype=bool)
            while len(picks) < count:
                excess -= np.maximum(excess[:, picks[-1], None], 0.0)
                free &= ~self.near(x, x[picks[-1]])
                free |= not free.any()  # every site is taken: go round again
                # Where no draw improves on the batch, a site's own chance decides.
                added = np.maximum(excess, 0.0).sum(axis=0)
                picks.append(int(np.lexsort((alone, added, free))[-1]))
        return np.array(picks), fitted.scaling.y_scale * np.exp(alone[picks])

    def _log_improvement(self, predictive: Predictive) -> Array:
        bar = self.best + self.objective.penalty(predictive)
        if not self.objective.fitted.scaling.is_linear:
            return self._log_bent_improvement(predictive, bar)
        result = np.empty(len(bar))
        for rows, mixture in predictive.mixtures(None):
            z = (self.objective.sign * mixture.mean - bar[rows, None]) / mixture.sd
            terms = _log_unit_improvement(z) + np.log(mixture.sd) + np.log(mixture.weights)
            result[rows] = logsumexp(terms, axis=1)
        return result

    def _log_bent_improvement(self, predictive: Predictive, bar: Array) -> Array:
        """With g normal, and the function straight between a few of its values."""
        mean, variance, _ = predictive.moments()
        knots = np.linspace(-_REACH, _REACH, _KNOTS)
        g = mean[:, None] + self.objective.sign * np.sqrt(variance)[:, None] * knots
        excess = self.objective.at_values(predictive, g) - bar[:, None]
        slopes = np.maximum(np.diff(excess, axis=1) / (knots[1] - knots[0]), 1e-100)
        # Each piece counts from where it passes the bar. The outer two go on for ever.
        low, high = np.append(-np.inf, knots[1:-1]), np.append(knots[1:-1], np.inf)
        start = np.clip(knots[:-1] - excess[:, :-1] / slopes, low, high)
        whole, beyond = _log_unit_improvement(-start), _log_unit_improvement(-high)
        within = np.maximum(-np.expm1(np.minimum(beyond - whole, 0.0)), 1e-300)
        result: Array = logsumexp(np.log(slopes) + whole + np.log(within), axis=1)
        return result


def _log_unit_improvement(z: Array) -> Array:
    """log(pdf(z) + z cdf(z)), which still ranks sites where the value itself would underflow."""
    z = np.clip(z, -1e100, 1e100)
    near, far = np.maximum(z, -1.0), np.clip(z, -1e5, -1.0)
    direct = np.log(np.exp(-0.5 * (near * near + LOG_2PI)) + near * ndtr(near))
    tail = np.log1p(far * np.sqrt(0.5 * np.pi) * erfcx(-far * np.sqrt(0.5)))
    result: Array = np.where(z > -1.0, direct, tail - 0.5 * (z * z + LOG_2PI))
    return result
