"""Likelihoods that see z = g + noise through a link, as a generalised linear model's family does.

A `Family` is all that a fit and its answers need to know of one: the likelihood for EP, and the
distribution of a new observation where z is Gaussian. z is the engine's value plus a centre.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from hetgp_core.data.bounds import Bounds
from hetgp_core.data.observations import Observations
from hetgp_core.likelihoods.base import LOG_2PI, Conditional, Likelihood
from hetgp_core.likelihoods.gaussian import GaussianLikelihood, GaussianPredictive
from hetgp_core.numerics.linalg import Array, Mask
from hetgp_core.predictive.protocol import Predictive
from hetgp_core.sites import Moments

_LEAST_SHARE = 1e-9  # of an exact row's curvature: a site's precision stays above rounding


class Distribution(Protocol):
    """Of one new observation a row, in the user's units."""

    def variance(self) -> Array: ...

    def at_most(self, y: Array) -> Array: ...

    def at_least(self, y: Array) -> Array: ...

    def quantile(self, probability: float) -> Array: ...

    def log_density(self, y: Array) -> Array:
        """The log of a chance, at a value that has one."""


class Family(ABC):
    name: ClassVar[str]
    link: ClassVar[str] = "log"
    bounds: ClassVar[Bounds] = Bounds(0.0)

    @abstractmethod
    def refusal(self, observed: Observations) -> tuple[Mask, str]:
        """The rows that this family cannot have, and what their target should be."""

    @abstractmethod
    def likelihood(self, observed: Observations, centre: float) -> Likelihood: ...

    @abstractmethod
    def distribution(self, mean: Array, variance: Array, new: Observations) -> Distribution:
        """Where z has this mean and variance."""

    @abstractmethod
    def draw(self, z: Array, new: Observations, random: np.random.Generator) -> Array:
        """An observation for each of the (any, rows) values of z."""

    def centre(self, observed: Observations) -> float:
        """The constant z that fits these rows. Half a row keeps it finite if all are zero."""
        total = float(observed.y @ observed.weights) or 0.5
        return float(np.log(total / observed.sizes.sum()))

    def expected(self, mean: Array, variance: Array) -> Array:
        """The mean of y at unit exposure, where z has this mean and variance."""
        return np.exp(np.clip(mean + 0.5 * variance, -300.0, 300.0))


@dataclass(frozen=True, slots=True)
class LinkLikelihood(Likelihood):
    """A family's likelihood. Its sites on f are never negative."""

    has_link = True

    @staticmethod
    def predictive(latent: Moments, function_variance: float) -> Predictive:
        """Of z."""
        return GaussianPredictive(latent, function_variance)

    @abstractmethod
    def _tilted(self, mean: Array, variance: Array) -> tuple[Array, Array, Array]:
        """The log likelihood where z is N(mean, variance), and z's mean and variance given y."""

    def measured(self) -> Mask:
        return np.zeros(len(self), dtype=bool)

    def misses(self, latent: Moments) -> tuple[Array, Array]:
        """Those of the Gaussian observations that would move z as these rows do."""
        mean, spread, noise = self.predictive(latent, 1.0).moments()
        _, moved, variance = self._tilted(mean, spread := spread + noise)
        share = np.clip(1.0 - variance / spread, _LEAST_SHARE, 1.0)
        return (moved - mean) / np.sqrt(spread * share), spread / share

    def as_gaussian(self) -> Likelihood:
        """The sites that EP would give rows of which nothing else is known."""
        _, mean, variance = self._tilted(np.zeros(len(self)), np.ones(len(self)))
        share = np.clip(1.0 - variance, _LEAST_SHARE, 1.0)
        return GaussianLikelihood(mean / share, variance / share, self.resolution)

    def _conditional(self, mean: Array, precision: Array) -> Conditional:
        mean = np.broadcast_to(mean, precision.shape)
        log_z, moved, variance = self._tilted(mean, 1.0 / precision)
        share = np.clip(1.0 - variance * precision, _LEAST_SHARE, 1.0)
        return Conditional(
            log_z + 0.5 * LOG_2PI, np.ones_like(share), (moved - mean) * precision, share
        )
