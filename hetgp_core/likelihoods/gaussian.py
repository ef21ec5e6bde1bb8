"""Gaussian noise: y = g + noise, with g = exp(phi / 2) f, in standardised units."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtri

from hetgp_core.likelihoods.base import Conditional, Likelihood, conditional_function
from hetgp_core.numerics.linalg import Array, Indices, row_blocks
from hetgp_core.numerics.quadrature import hermite_rule
from hetgp_core.predictive.mixture import Mixture
from hetgp_core.predictive.protocol import Predictive
from hetgp_core.sites import PHI, THETA, F, Moments

# The nodes for a row follow from its own standard deviations: none, or up to each of the limits.
_SD_LIMITS = (0.0, 0.25, 0.7, 1.5)
_NODES = (1, 7, 13, 25, 61)
_DENSITY_NODES = (1, 11, 15, 25, 61)
_LARGEST_LOG = 150.0  # so that a product of three such factors is still finite
_NO_WEIGHT = 1e-12


@dataclass(frozen=True, slots=True)
class GaussianLikelihood(Likelihood):
    is_gaussian = True

    @staticmethod
    def predictive(latent: Moments, function_variance: float) -> Predictive:
        return GaussianPredictive(latent, function_variance)

    def as_gaussian(self) -> Likelihood:
        return self

    def _conditional(self, mean: Array, precision: Array) -> Conditional:
        residual = self.y - mean
        slope = residual * precision
        return Conditional(slope * (-0.5 * residual), np.sqrt(precision), slope, None)


@dataclass(frozen=True)
class GaussianPredictive:
    """From Gaussian latent values: y is Gaussian given phi and theta, and a mixture over them."""

    latent: Moments
    function_variance: float

    def moments(self) -> tuple[Array, Array, Array]:
        """E[g] = exp(mp / 2 + vp / 8) (mf + k / 2) and E[g^2] = exp(mp + vp / 2) ((mf + k)^2 + vf),
        with the variance arranged so that the squared mean never has to cancel."""
        mean, variance, k = self.latent.mean, self.latent.variance, self.latent.cross
        gain = _exp(0.5 * mean[PHI] + 0.125 * variance[PHI])
        centre, quarter = mean[F] + 0.5 * k, 0.25 * variance[PHI]
        excess = variance[F] + k * (centre + 0.25 * k)
        spread = _exp(quarter) * excess + np.expm1(np.minimum(quarter, _LARGEST_LOG)) * centre**2
        noise = _exp(mean[THETA] + 0.5 * variance[THETA])
        return gain * centre, gain * gain * np.maximum(spread, 0.0), noise

    def mixtures(self, known_noise: Array | None) -> Iterator[tuple[Indices, Mixture]]:
        for rows, counts in self._groups(_NODES, with_noise=known_noise is not None):
            z_phi, z_theta, weights = _grid(*counts)
            latent = self.latent[rows]
            mean, sd = latent.mean[:, :, None], np.sqrt(latent.variance)[:, :, None]
            lean, f_variance = conditional_function(latent)
            gain = _exp(0.5 * (mean[PHI] + sd[PHI] * z_phi))
            variance = gain * gain * f_variance[:, None]
            if known_noise is not None:
                variance += _exp(mean[THETA] + sd[THETA] * z_theta) + known_noise[rows, None]
            centres = gain * (mean[F] + lean[:, None] * z_phi)
            yield rows, Mixture(weights, centres, np.sqrt(variance + 1e-200))

    def log_density(self, y: Array, known_noise: Array) -> Array:
        """By the quadrature of EP itself, which follows a far y into the tail of theta."""
        likelihood, result = GaussianLikelihood(y, known_noise, np.zeros(len(y))), np.empty(len(y))
        for rows, counts in self._groups(_DENSITY_NODES, with_noise=True):
            result[rows] = likelihood[rows].match_moments(self.latent[rows], counts).log_z
        return result

    def log_noise_quantile(self, probability: float) -> Array:
        return self._quantile(THETA, probability)

    def log_signal_quantile(self, probability: float) -> Array:
        return self._quantile(PHI, probability) + float(np.log(self.function_variance))

    def _quantile(self, latent: int, probability: float) -> Array:
        sd = np.sqrt(self.latent.variance[latent])
        result: Array = self.latent.mean[latent] + ndtri(probability) * sd
        return result

    def _groups(
        self, nodes: tuple[int, ...], *, with_noise: bool
    ) -> Iterator[tuple[Indices, tuple[int, int]]]:
        on_phi, on_theta = np.searchsorted(_SD_LIMITS, np.sqrt(self.latent.variance[PHI:]))
        kinds = on_phi * len(nodes) + on_theta * with_noise
        for kind in np.flatnonzero(np.bincount(kinds)):
            rows = np.flatnonzero(kinds == kind)
            counts = nodes[kind // len(nodes)], nodes[kind % len(nodes)]
            for block in row_blocks(len(rows), 2 * counts[0] * counts[1]):
                yield rows[block], counts


@cache
def _grid(on_phi: int, on_theta: int) -> tuple[Array, Array, Array]:
    """The product rule, without the corners that carry no weight."""
    (z_phi, w_phi), (z_theta, w_theta) = hermite_rule(on_phi), hermite_rule(on_theta)
    weights = np.outer(w_phi, w_theta)
    first, second = np.nonzero(weights > _NO_WEIGHT)
    return z_phi[first], z_theta[second], weights[first, second] / weights[first, second].sum()


def _exp(values: Array) -> Array:
    return np.exp(np.minimum(values, _LARGEST_LOG))
