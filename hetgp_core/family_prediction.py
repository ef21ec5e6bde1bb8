"""What a model of counts, amounts or yes and no says about new rows."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from hetgp_core.data.arrays import as_probability
from hetgp_core.data.observations import Observations, as_observations
from hetgp_core.data.scaling import Scaling
from hetgp_core.likelihoods.family import Family
from hetgp_core.likelihoods.response import FamilyResponse
from hetgp_core.numerics.linalg import Array
from hetgp_core.prediction import Prediction, tail_of
from hetgp_core.predictive.protocol import Predictive, noise_quantile


class FamilyPrediction(Prediction):
    """`predictive` is of the value that goes into the family's link."""

    def __init__(
        self,
        family: Family,
        predictive: Predictive,
        scaling: Scaling,
        observations: Observations,
        warnings: tuple[str, ...] = (),
    ) -> None:
        self._predictive, self.warnings = predictive, warnings
        self._linked = FamilyResponse(family, predictive, scaling, observations)
        self.mean, self.latent_variance, self.noise_variance = self._linked.moments()
        self.variance = self.latent_variance + self.noise_variance

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        return self.quantile(tail_of(level)), self.quantile(1.0 - tail_of(level))

    def latent_interval(self, level: float = 0.95) -> tuple[Array, Array]:
        linked = self._linked
        reach = ndtri(tail_of(level)) * np.sqrt(linked.spread)[:, None] * np.array([1.0, -1.0])
        lower, upper = linked.function(linked.centre[:, None] + reach).T
        return lower, upper

    def quantile(self, probability: float) -> Array:
        return self._linked.distribution.quantile(as_probability("A quantile", probability))

    def log_density(self, y: ArrayLike | Observations) -> Array:
        return self._linked.distribution.log_density(as_observations(y, len(self.mean)).y)

    def _at_most(self, y: Array) -> Array:
        return self._linked.distribution.at_most(y)

    def _at_least(self, y: Array) -> Array:
        return self._linked.distribution.at_least(y)

    def _noise_sd(self, probability: float) -> Array:
        return self._linked.noise_sd(noise_quantile(self._predictive, probability))

    def _signal_sd(self, probability: float) -> Array:
        log_variance = np.minimum(self._predictive.log_signal_quantile(probability), 300.0)
        return self._linked.amplitude(np.exp(log_variance))


def unused_noise_warning(likelihood: str) -> str:
    return (
        f"known_noise_sd has no effect under likelihood {likelihood}. To use it, fit with "
        "likelihood gaussian."
    )
