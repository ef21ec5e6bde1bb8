"""Yes or no: y is 1 with the chance Phi(z), and else 0.

The tilted moments are closed forms (Rasmussen and Williams, 2006, section 3.6). The link's own unit
variance sets the scale, so there is no noise to learn.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from hetgp_core.data.bounds import Bounds
from hetgp_core.data.observations import Observations
from hetgp_core.likelihoods.base import Likelihood
from hetgp_core.likelihoods.family import Distribution, Family, LinkLikelihood
from hetgp_core.numerics.linalg import Array, Mask
from hetgp_core.numerics.tobit import hazard

_IMPOSSIBLE = float(np.log(1e-6))  # added to the nearer outcome's score, so that it stays finite


@dataclass(frozen=True, slots=True)
class BinaryLikelihood(LinkLikelihood):
    has_noise = False

    offset: Array  # the probit where the engine's value is zero

    def _tilted(self, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
        root = (2.0 * self.y - 1.0) / np.sqrt(1.0 + variance)
        z = np.clip((mean + self.offset) * root, -1e4, 1e4)
        ratio = hazard(z)
        taken = np.clip(ratio * (ratio + z), 0.0, 1.0) * variance * root * root
        return log_ndtr(z), mean + variance * root * ratio, variance * (1.0 - taken)


@dataclass(frozen=True)
class Probit(Family):
    name, link, bounds = "binary", "probit", Bounds(0.0, 1.0)

    def refusal(self, observed: Observations) -> tuple[Mask, str]:
        return (observed.y != 0) & (observed.y != 1), "0 or 1"

    def likelihood(self, observed: Observations, centre: float) -> Likelihood:
        none = np.zeros(len(observed))
        return BinaryLikelihood(observed.y, none, none, none + centre)

    def distribution(self, mean: Array, variance: Array, new: Observations) -> Distribution:
        return _Chances(mean, variance)

    def draw(self, z: Array, new: Observations, random: np.random.Generator) -> Array:
        return (z > random.standard_normal(z.shape)).astype(np.float64)

    def centre(self, observed: Observations) -> float:
        return float(ndtri((observed.y.sum() + 0.5) / (len(observed) + 1.0)))

    def expected(self, mean: Array, variance: Array) -> Array:
        result: Array = ndtr(mean / np.sqrt(1.0 + variance))
        return result


@dataclass(frozen=True)
class _Chances:
    """An outcome's own quantiles would all be 0 or 1, so those given are of its chance."""

    mean: Array
    spread: Array  # the variance of z

    @property
    def _probit(self) -> Array:
        return self.mean / np.sqrt(1.0 + self.spread)

    def variance(self) -> Array:
        result: Array = ndtr(self._probit) * ndtr(-self._probit)
        return result

    def at_most(self, y: Array) -> Array:
        return np.where(y >= 1, 1.0, ndtr(-self._probit) * (y >= 0))

    def at_least(self, y: Array) -> Array:
        return np.where(y <= 0, 1.0, ndtr(self._probit) * (y <= 1))

    def quantile(self, probability: float) -> Array:
        result: Array = ndtr(self.mean + ndtri(probability) * np.sqrt(self.spread))
        return result

    def log_density(self, y: Array) -> Array:
        result: Array = log_ndtr(np.where(y > 0.5, self._probit, -self._probit))
        return np.where((y == 0) | (y == 1), result, result + _IMPOSSIBLE)
