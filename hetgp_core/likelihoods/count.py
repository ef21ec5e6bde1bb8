"""Counts: y ~ Poisson(exposure * exp(z)). The paper's noise in z is the overdispersion.

A row of weight w is the average of w counts, so w y is a count with w times the exposure.
"""

from dataclasses import dataclass

import numpy as np

from hetgp_core.data.observations import Observations
from hetgp_core.likelihoods.base import IMPOSSIBLE, Likelihood
from hetgp_core.likelihoods.family import Distribution, Family, LinkLikelihood
from hetgp_core.numerics import poisson_lognormal
from hetgp_core.numerics.linalg import Array, Mask

_ROUNDING = 1e-3  # of a count, where it is a weight times an average that was written down
_LARGEST = 1e12


@dataclass(frozen=True, slots=True)
class CountLikelihood(LinkLikelihood):
    offset: Array  # the log rate where the engine's value is zero

    def _tilted(self, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
        log_z, moved, spread = poisson_lognormal.tilted_moments(
            self.y, mean + self.offset, variance
        )
        return log_z, moved - self.offset, spread


@dataclass(frozen=True)
class Poisson(Family):
    name = "count"

    def refusal(self, observed: Observations) -> tuple[Mask, str]:
        counts = _counts(observed.y, observed.weights)
        wrong = (counts != np.round(counts)) | (counts < 0) | (counts > _LARGEST)
        times = "" if observed.weight is None else " when multiplied by its weight"
        return wrong, f"a whole number from 0 to {_LARGEST:g}{times}"

    def likelihood(self, observed: Observations, centre: float) -> Likelihood:
        counts, none = _counts(observed.y, observed.weights), np.zeros(len(observed))
        return CountLikelihood(counts, none, none, centre + np.log(observed.sizes))

    def distribution(self, mean: Array, variance: Array, new: Observations) -> Distribution:
        return _Counts(mean + np.log(new.sizes), variance, new.weights)

    def draw(self, z: Array, new: Observations, random: np.random.Generator) -> Array:
        return poisson_lognormal.draw(z + np.log(new.sizes), random) / new.weights


@dataclass(frozen=True)
class _Counts:
    log_rate: Array
    spread: Array  # its variance
    weight: Array

    def variance(self) -> Array:
        return poisson_lognormal.moments(self.log_rate, self.spread)[1] / self.weight**2

    def at_most(self, y: Array) -> Array:
        return poisson_lognormal.cdf(_counts(y, self.weight), self.log_rate, self.spread)

    def at_least(self, y: Array) -> Array:
        fewer = np.ceil(_counts(y, self.weight)) - 1.0
        return poisson_lognormal.survival(fewer, self.log_rate, self.spread)

    def quantile(self, probability: float) -> Array:
        return poisson_lognormal.quantile(probability, self.log_rate, self.spread) / self.weight

    def log_density(self, y: Array) -> Array:
        counts = _counts(y, self.weight)
        nearest = np.clip(np.round(counts), 0.0, _LARGEST)
        log_chance = poisson_lognormal.tilted_moments(nearest, self.log_rate, self.spread)[0]
        result: Array = log_chance + IMPOSSIBLE * (counts != nearest)
        return result


def _counts(y: Array, weight: Array) -> Array:
    total = y * weight
    nearest = np.round(total)
    return np.where((weight != 1.0) & (np.abs(total - nearest) <= _ROUNDING), nearest, total)
