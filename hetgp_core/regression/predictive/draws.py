"""The draws that a sampled model keeps, and the Gaussian processes that each of them implies.

A draw is the hyperparameters and the weights of phi and theta. Given those f is Gaussian, so it is
worked out from the training rows when first needed, and never stored.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from hetgp_core.caching import cached_property
from hetgp_core.data.rows import TrainingRows
from hetgp_core.data.scaling import Scaling
from hetgp_core.errors import ImproperError
from hetgp_core.numerics.linalg import (
    Array,
    Indices,
    Mask,
    invert_lower,
    jittered_factor,
    product,
    row_dots,
)
from hetgp_core.regression.ep.hyperparameters import Hyperparameters, Structure
from hetgp_core.regression.ep.latents import Latents
from hetgp_core.regression.gp.basis import build_basis
from hetgp_core.regression.gp.conditioned import Conditioned
from hetgp_core.regression.gp.full_rank import FullRankProcess, Gram
from hetgp_core.regression.gp.kernels import VARIANCE_JITTER, Kernel
from hetgp_core.regression.gp.low_rank import LowRankProcess
from hetgp_core.sites import PHI, THETA, F

CACHE_BYTES = 80_000_000  # draws beyond it are worked out again for each prediction
_LOG_LIMIT = 100.0


@dataclass(frozen=True)
class StandardisedRows:
    """The rows in use, standardised."""

    x: Array  # the distinct inputs
    place: Indices  # each row's index into x
    y: Array
    known_noise: Array

    @classmethod
    def of(cls, rows: TrainingRows, scaling: Scaling, used: Mask) -> Self:
        x, place = np.unique(scaling.inputs(rows.x[used]), axis=0, return_inverse=True)
        known_noise = scaling.known_variance(rows.observed[used])
        return cls(x, place.ravel(), scaling.target(rows.y[used]), known_noise)


@dataclass(frozen=True)
class Draws:
    structure: Structure
    observations: StandardisedRows
    vectors: Array  # (draws, hyperparameters)
    centres: dict[int, Array]  # (m, d) for each of phi and theta that is not constant
    weights: dict[int, Array]  # (draws, m) likewise

    def __len__(self) -> int:
        return len(self.vectors)

    def __iter__(self) -> Iterator[Latents]:
        yield from self._cached
        yield from map(self._latents, range(len(self._cached), len(self)))

    def cache_bytes(self, rank: int) -> int:
        """About what predicting will hold in memory, where f has this rank."""
        cells = 2 * rank**2 + sum(len(centres) ** 2 for centres in self.centres.values())
        return min(8 * cells * len(self), CACHE_BYTES)

    @cached_property
    def _cached(self) -> list[Latents]:
        cached: list[Latents] = []
        room = CACHE_BYTES
        while room > 0 and len(cached) < len(self):
            cached.append(latents := self._latents(len(cached)))
            for conditioned in (latents.function, latents.log_signal, latents.log_noise):
                room -= (
                    conditioned.explained.nbytes
                    + conditioned.spread.nbytes
                    + conditioned.centres.nbytes
                )
        return cached

    def _latents(self, draw: int) -> Latents:
        hyperparameters = Hyperparameters(self.structure, self.vectors[draw])
        log_signal, phi = self._log_variance(hyperparameters, PHI, draw)
        log_noise, theta = self._log_variance(hyperparameters, THETA, draw)
        seen, gain = self.observations, np.exp(0.5 * phi)
        weight = 1.0 / (np.exp(theta)[seen.place] + seen.known_noise)
        total = np.bincount(seen.place, weight)
        target = np.bincount(seen.place, weight * seen.y) / (total * gain)
        kernel, precision = hyperparameters.varying_kernel(F), gain * gain * total
        try:
            function = _regress(kernel, seen.x, target, precision)
        except ImproperError:  # noise at the edge of what rounding allows
            function = _regress(
                kernel, seen.x, target, np.minimum(precision, 1e9 / kernel.variance)
            )
        return Latents(function, log_signal, log_noise)

    def _log_variance(
        self, hyperparameters: Hyperparameters, latent: int, draw: int
    ) -> tuple[Conditioned, Array]:
        """The process, and its values at the training inputs."""
        x, kernel = self.observations.x, hyperparameters.kernel(latent)
        offset = hyperparameters.noise_mean if latent == THETA else 0.0
        if kernel is None:
            return Conditioned.fixed(offset, hyperparameters.inputs), np.full(len(x), offset)
        centres, weights = self.centres[latent], self.weights[latent][draw]
        factor = jittered_factor(kernel(centres, centres), VARIANCE_JITTER * kernel.variance)
        explained, covariance = invert_lower(factor, overwrite=True).T, kernel(x, centres)
        slack = 0.0
        if latent == PHI:  # as in EP: noise in phi between the pivots would roughen the function
            features = product(covariance, explained)
            slack = max(kernel.variance - float(row_dots(features, features).min()), 0.0)
        conditioned = Conditioned(
            kernel, offset, centres, weights, explained, explained[:, :0], slack
        )
        return conditioned, np.clip(offset + covariance @ weights, -_LOG_LIMIT, _LOG_LIMIT)


def _regress(kernel: Kernel, x: Array, target: Array, precision: Array) -> Conditioned:
    shifts = (precision * target)[:, None]
    basis = build_basis(kernel, x, 1e-4 / (precision.sum() + 100.0), max(len(x) // 2, 1))
    if basis.capped:
        return FullRankProcess(Gram.of(kernel, x), precision).conditioned(0.0, shifts)
    return LowRankProcess(basis, precision).conditioned(0.0, shifts)
