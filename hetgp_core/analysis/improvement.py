"""Sites where the function is expected to improve most on the best value so far.

The objective is sign * g - risk_aversion * noise sd. A site's own expected improvement is exact,
from the mixture. In a batch each later site counts only for what it adds to the earlier ones,
which joint draws estimate (Wilson, Hutter and Deisenroth, 2018).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx, logsumexp, ndtr

from ..ep.likelihood import LOG_2PI
from ..fit_result import FitResult
from ..numerics.linalg import Array, Indices, Mask
from ..predictive.gaussian import Predictive
from .joint import Joint

_DRAWS = 1024
_LEADERS = 128


@dataclass(frozen=True)
class Objective:
    fitted: FitResult
    sign: float
    risk_aversion: float

    def at(self, x: Array) -> Predictive:
        return self.fitted.predictive(self.fitted.scaling.inputs(x))

    def penalty(self, predictive: Predictive) -> Array:
        log_noise = np.minimum(predictive.log_noise_quantile(0.5), 300.0)
        return self.risk_aversion * np.exp(0.5 * log_noise)

    def expected(self, predictive: Predictive) -> Array:
        return self.sign * predictive.moments()[0] - self.penalty(predictive)

    def leaders(self) -> Array:
        """The training inputs that may be the best, found without predicting at them all."""
        fitted, used = self.fitted, np.flatnonzero(self.fitted.used)
        guesses = self.expected(fitted.leave_one_out()), self.sign * fitted.rows.y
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
            excess = self.objective.sign * joint.draw_function(_DRAWS, self.random)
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
        result = np.empty(len(bar))
        for rows, mixture in predictive.mixtures(None):
            z = (self.objective.sign * mixture.mean - bar[rows, None]) / mixture.sd
            terms = _log_unit_improvement(z) + np.log(mixture.sd) + np.log(mixture.weights)
            result[rows] = logsumexp(terms, axis=1)
        return result


def _log_unit_improvement(z: Array) -> Array:
    """log(pdf(z) + z cdf(z)), which still ranks sites where the value itself would underflow."""
    z = np.clip(z, -1e100, 1e100)
    near, far = np.maximum(z, -1.0), np.clip(z, -1e5, -1.0)
    direct = np.log(np.exp(-0.5 * (near * near + LOG_2PI)) + near * ndtr(near))
    tail = np.log1p(far * np.sqrt(0.5 * np.pi) * erfcx(-far * np.sqrt(0.5)))
    result: Array = np.where(z > -1.0, direct, tail - 0.5 * (z * z + LOG_2PI))
    return result
