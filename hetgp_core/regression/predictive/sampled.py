"""The predictive distribution of a sampled model: a mixture with one Gaussian for each draw."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, ndtri

from hetgp_core.caching import cached_property
from hetgp_core.likelihoods.base import LOG_2PI
from hetgp_core.likelihoods.gaussian import GaussianPredictive
from hetgp_core.numerics.linalg import Array, Indices
from hetgp_core.predictive.mixture import Mixture
from hetgp_core.regression.predictive.draws import Draws
from hetgp_core.sites import PHI, THETA, F, Moments

_BLOCK_ROWS = 2400
_LOG_LIMIT = 100.0
# Irrational steps, which spread the draws evenly over the unit square.
_STEPS = {PHI: 0.7548776662466927, THETA: 0.5698402909980532}


@dataclass(frozen=True)
class _Block:
    """The latent values given each draw, as (3, rows, draws)."""

    rows: Indices
    mean: Array
    variance: Array

    def moments(self) -> tuple[Array, Array, Array]:
        shape = self.mean[F].shape
        flat = Moments(
            self.mean.reshape(3, -1), self.variance.reshape(3, -1), np.zeros(self.mean[F].size)
        )
        means, variances, noise = (
            part.reshape(shape) for part in GaussianPredictive(flat, 1.0).moments()
        )
        return means.mean(axis=1), variances.mean(axis=1) + means.var(axis=1), noise.mean(axis=1)

    def log_variance(self, latent: int) -> Array:
        """Away from the data a draw leaves phi or theta open. Each draw then takes its own
        quantile of what is left, the same for every row."""
        count = self.mean.shape[2]
        ranks = np.argsort(np.argsort(np.arange(count) * _STEPS[latent] % 1.0))
        deviates: Array = ndtri((ranks + 0.5) / count)
        values: Array = self.mean[latent] + np.sqrt(self.variance[latent]) * deviates
        return values

    def mixture(self, known_noise: Array | None) -> Mixture:
        gain = np.exp(0.5 * self.log_variance(PHI))
        variance = gain * gain * self.variance[F] + 1e-200
        if known_noise is not None:
            variance += np.exp(self.log_variance(THETA)) + known_noise[self.rows, None]
        count = gain.shape[1]
        return Mixture(np.full(count, 1.0 / count), gain * self.mean[F], np.sqrt(variance))


class SampledPredictive:
    """A long request is worked through a block at a time, anew for each question put to it."""

    def __init__(self, draws: Draws, x: Array) -> None:
        self._draws, self._x = draws, x

    def moments(self) -> tuple[Array, Array, Array]:
        result = np.empty((3, len(self._x)))
        for block in self._blocks():
            result[:, block.rows] = block.moments()
        return result[0], result[1], result[2]

    def mixtures(self, known_noise: Array | None) -> Iterator[tuple[Indices, Mixture]]:
        return ((block.rows, block.mixture(known_noise)) for block in self._blocks())

    def log_density(self, y: Array, known_noise: Array) -> Array:
        def density(block: _Block) -> Array:
            mixture = block.mixture(known_noise)
            z = np.clip((y[block.rows, None] - mixture.mean) / mixture.sd, -1e100, 1e100)
            total: Array = logsumexp(-0.5 * z * z - np.log(mixture.sd), axis=1)
            return total

        return self._by_row(density) - float(np.log(len(self._draws))) - 0.5 * LOG_2PI

    def log_noise_quantile(self, probability: float) -> Array:
        return self._quantile(THETA, 0.0, probability)

    def log_signal_quantile(self, probability: float) -> Array:
        return self._quantile(PHI, self._draws.vectors[:, 0], probability)

    def _quantile(self, latent: int, level: Array | float, probability: float) -> Array:
        return self._by_row(
            lambda block: np.quantile(block.log_variance(latent) + level, probability, axis=1)
        )

    def _by_row(self, read: Callable[[_Block], Array]) -> Array:
        result = np.empty(len(self._x))
        for block in self._blocks():
            result[block.rows] = read(block)
        return result

    def _blocks(self) -> Iterator[_Block]:
        for start in range(0, len(self._x), _BLOCK_ROWS):
            yield self._block(start) if start else self._first_block

    @cached_property
    def _first_block(self) -> _Block:
        return self._block(0)

    def _block(self, start: int) -> _Block:
        x = self._x[start : start + _BLOCK_ROWS]
        mean, variance = np.empty((2, 3, len(x), len(self._draws)))
        for draw, latents in enumerate(self._draws):
            moments = latents.moments(x)
            mean[:, :, draw], variance[:, :, draw] = moments.mean, moments.variance
        for part in (mean, variance):
            np.clip(part[PHI:], -_LOG_LIMIT, _LOG_LIMIT, out=part[PHI:])
        return _Block(start + np.arange(len(x)), mean, variance)
