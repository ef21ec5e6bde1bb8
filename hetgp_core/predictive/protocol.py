"""The predictive distribution on the standardised scale, however the posterior was found."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from hetgp_core.numerics.linalg import Array, Indices
from hetgp_core.predictive.mixture import Mixture


class Predictive(Protocol):
    """What a `Prediction` needs to know of each row, however the posterior was found."""

    def moments(self) -> tuple[Array, Array, Array]:
        """The mean and variance of g, and the mean of exp(theta)."""

    def mixtures(self, known_noise: Array | None) -> Iterator[tuple[Indices, Mixture]]:
        """The distribution of y, or of g for None, for one block of rows after another."""

    def log_density(self, y: Array, known_noise: Array) -> Array: ...

    def log_noise_quantile(self, probability: float) -> Array: ...

    def log_signal_quantile(self, probability: float) -> Array:
        """Of phi plus the log variance of f's kernel."""


def noise_quantile(predictive: Predictive, probability: float) -> Array:
    """Of the learned noise variance, kept finite."""
    return np.exp(np.minimum(predictive.log_noise_quantile(probability), 300.0))
