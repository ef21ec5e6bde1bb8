"""From g on the engine's scale to the user's units, through a family's link."""

import numpy as np

from hetgp_core.caching import cached_property
from hetgp_core.data.observations import Observations
from hetgp_core.data.scaling import Scaling
from hetgp_core.likelihoods.family import Distribution, Family
from hetgp_core.numerics.linalg import Array
from hetgp_core.numerics.quadrature import hermite_rule
from hetgp_core.predictive.function import Function
from hetgp_core.predictive.protocol import Predictive

_NODES = 24


class FamilyResponse(Function):
    """z, on the link's scale, is taken as the Gaussian with the moments of `predictive`."""

    def __init__(
        self,
        family: Family,
        predictive: Predictive,
        scaling: Scaling,
        observations: Observations | None = None,
    ) -> None:
        self.centre, self.spread, noise = predictive.moments()
        self._family, self._scale = family, scaling.y_scale
        self._new = Observations.of(len(noise)) if observations is None else observations
        self._noise = self._scale**2 * noise
        self._offset = np.full(len(noise), scaling.y_centre)
        if scaling.correction:
            self._offset += scaling.correction.at(self.centre + 0.5 * (self.spread + noise))
        self._mean = self._offset + self._scale * self.centre
        self._variance = self._scale**2 * self.spread + self._noise

    @cached_property
    def distribution(self) -> Distribution:
        return self._family.distribution(self._mean, self._variance, self._new)

    def function(self, g: Array) -> Array:
        z = self._offset[:, None] + self._scale * g
        return self._family.expected(z, self._noise[:, None]) * self._new.exposures[:, None]

    def moments(self) -> tuple[Array, Array, Array]:
        whole = self.distribution.variance()
        latent = np.minimum(np.square(self.amplitude(self.spread)), whole)
        return self.mean(), latent, whole - latent

    def mean(self) -> Array:
        return self._family.expected(self._mean, self._variance) * self._new.exposures

    def amplitude(self, variance: Array) -> Array:
        nodes, weights = hermite_rule(_NODES)
        values = self.function(self.centre[:, None] + np.sqrt(variance)[:, None] * nodes)
        values -= (values * weights).sum(axis=1, keepdims=True)
        spread: Array = (np.square(np.clip(values, -1e150, 1e150)) * weights).sum(axis=1)
        return np.sqrt(spread)

    def noise_sd(self, learned: Array) -> Array:
        given = self._family.distribution(self._mean, self._scale**2 * learned, self._new)
        return np.sqrt(given.variance())

    def draw(self, g: Array, learned: Array, random: np.random.Generator) -> Array:
        """With the noise at its mean, as in `distribution`, so that draws follow that."""
        return self.observation(
            g + np.sqrt(self._noise) / self._scale * random.standard_normal(g.shape), random
        )

    def observation(self, z: Array, random: np.random.Generator) -> Array:
        """One for each of the (any, rows) values of g plus noise."""
        return self._family.draw(self._offset + self._scale * z, self._new, random)
