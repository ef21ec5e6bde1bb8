"""Yes or no: y is 1 with the chance Phi(z), and else 0.

The tilted moments are closed forms (Rasmussen and Williams, 2006, section 3.6). The link's own unit
variance sets the scale, so there is no noise to learn. Where some outcomes happen whatever the
inputs, the chance runs between two floors instead, as with a probit's natural response rate.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from hetgp_core.data.bounds import Bounds
from hetgp_core.data.observations import Observations
from hetgp_core.likelihoods.base import IMPOSSIBLE
from hetgp_core.likelihoods.family import Distribution, Family, LinkLikelihood
from hetgp_core.numerics.linalg import Array, Mask
from hetgp_core.numerics.tobit import hazard

_FARTHEST = 1e4


@dataclass(frozen=True, slots=True)
class BinaryLikelihood(LinkLikelihood):
    has_noise = False

    offset: float  # the probit where the engine's value is zero
    family: "Probit"

    def _tilted(self, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
        root = (2.0 * self.y - 1.0) / np.sqrt(1.0 + variance)
        z = np.clip((mean + self.offset) * root, -_FARTHEST, _FARTHEST)
        log_z = self.family.log_chance(self.y, z)
        ratio = hazard(z) * np.exp(np.log(self.family.span) + log_ndtr(z) - log_z)
        # Under a floor the curvature can be negative. A flat site is then the safe one.
        taken = np.clip(ratio * (ratio + z), 0.0, 1.0) * variance * root * root
        return log_z, mean + variance * root * ratio, variance * (1.0 - taken)


@dataclass(frozen=True)
class Probit(Family):
    name, link, bounds = "binary", "probit", Bounds(0.0, 1.0)

    floors: tuple[float, float] = (0.0, 0.0)  # the least chance of a no, and of a yes

    @property
    def span(self) -> float:
        return 1.0 - sum(self.floors)

    def log_chance(self, y: Array, z: Array) -> Array:
        """Of the outcome y, whose own probit is z."""
        with np.errstate(divide="ignore"):
            floor = np.log(np.where(y > 0.5, self.floors[1], self.floors[0]))
        result: Array = np.logaddexp(floor, np.log(self.span) + log_ndtr(z))
        return result

    def refusal(self, observed: Observations) -> tuple[Mask, str]:
        return (observed.y != 0) & (observed.y != 1), "0 or 1"

    def likelihood(self, observed: Observations, centre: float) -> BinaryLikelihood:
        none = np.zeros(len(observed))
        return BinaryLikelihood(observed.y, none, none, centre, self)

    def distribution(self, mean: Array, variance: Array, new: Observations) -> Distribution:
        return _Chances(self, mean, variance)

    def draw(self, z: Array, new: Observations, random: np.random.Generator) -> Array:
        return (random.random(z.shape) < self.expected(z, np.zeros(1))).astype(np.float64)

    def centre(self, observed: Observations) -> float:
        return float(ndtri((observed.y.sum() + 0.5) / (len(observed) + 1.0)))

    def expected(self, mean: Array, variance: Array) -> Array:
        result: Array = self.floors[1] + self.span * ndtr(mean / np.sqrt(1.0 + variance))
        return result


@dataclass(frozen=True)
class _Chances:
    """An outcome's own quantiles would all be 0 or 1, so those given are of its chance."""

    family: Probit
    mean: Array
    spread: Array  # the variance of z

    def variance(self) -> Array:
        return self._chance(0.0) * self._chance(1.0)

    def at_most(self, y: Array) -> Array:
        return np.where(y >= 1, 1.0, self._chance(0.0) * (y >= 0))

    def at_least(self, y: Array) -> Array:
        return np.where(y <= 0, 1.0, self._chance(1.0) * (y <= 1))

    def quantile(self, probability: float) -> Array:
        z = self.mean + ndtri(probability) * np.sqrt(self.spread)
        return self.family.expected(z, np.zeros(1))

    def log_density(self, y: Array) -> Array:
        probit = np.where(y > 0.5, self.mean, -self.mean) / np.sqrt(1.0 + self.spread)
        result = self.family.log_chance(y, probit)
        return np.where((y == 0) | (y == 1), result, result + IMPOSSIBLE)

    def _chance(self, outcome: float) -> Array:
        return np.exp(self.log_density(np.array(outcome)))
