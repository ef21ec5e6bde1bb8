"""The function, which is the expected value of y given g, where it is not g itself."""

from abc import ABC, abstractmethod

import numpy as np

from hetgp_core.numerics.linalg import Array
from hetgp_core.numerics.quadrature import hermite_rule

FUNCTION_NODES = 7


class Function(ABC):
    """Of some rows, in the user's units. g has the mean `centre` and the variance `spread`."""

    centre: Array
    spread: Array

    @abstractmethod
    def function(self, g: Array) -> Array:
        """At (rows, any) values of g."""

    @abstractmethod
    def moments(self) -> tuple[Array, Array, Array]:
        """The mean, the function's variance and the noise's."""

    @abstractmethod
    def mean(self) -> Array: ...

    @abstractmethod
    def amplitude(self, variance: Array) -> Array:
        """The standard deviation that this variance about each row's centre comes to."""

    @abstractmethod
    def noise_sd(self, learned: Array) -> Array:
        """Of an observation about the function, where exp(theta) is `learned`."""

    @abstractmethod
    def draw(self, g: Array, learned: Array, random: np.random.Generator) -> Array:
        """An observation for each of the (any, rows) values of g and of exp(theta)."""

    def slope(self) -> Array:
        """How far the function moves with g."""
        sd = np.sqrt(np.maximum(self.spread, 1e-12))
        below, above = self.function(self.centre[:, None] + sd[:, None] * np.array([-1, 1])).T
        result: Array = (above - below) / (2.0 * sd)
        return result

    def covariance(self, latent: Array) -> Array:
        """Of the function, from that of g, by Mehler's expansion in the correlations."""
        sd = np.sqrt(latent.diagonal())
        correlation = np.clip(latent / np.maximum(np.outer(sd, sd), 1e-300), -1.0, 1.0)
        nodes, weights = hermite_rule(FUNCTION_NODES)
        polynomials = np.polynomial.hermite_e.hermevander(nodes, FUNCTION_NODES - 1)[:, 1:]
        polynomials /= np.sqrt(weights @ polynomials**2)
        values = self.function(self.centre[:, None] + sd[:, None] * nodes)
        terms = (values - values[:, [FUNCTION_NODES // 2]]) * weights @ polynomials
        terms[~terms.any(axis=1), 0] = 1.0
        terms /= np.abs(terms).max(axis=1, keepdims=True)
        variance = self.moments()[1]
        terms *= np.sqrt(variance / np.square(terms).sum(axis=1))[:, None]
        matrix = np.zeros_like(latent)
        for term in terms.T[::-1]:
            matrix = correlation * (matrix + np.outer(term, term))
        np.fill_diagonal(matrix, variance)
        return matrix
