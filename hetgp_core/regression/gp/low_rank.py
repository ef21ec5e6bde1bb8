"""One process conditioned on its sites in feature space, at O(n m^2)."""

import numpy as np

from hetgp_core.errors import ImproperError
from hetgp_core.numerics.linalg import (
    Array,
    cholesky,
    invert_lower,
    over_lower,
    product,
    row_blocks,
    row_dots,
    times_lower,
    weighted_gram,
)
from hetgp_core.regression.gp.basis import Basis, Sensitivity
from hetgp_core.regression.gp.conditioned import Conditioned


class LowRankProcess:
    """The process is A u + leftover noise, u ~ N(0, I), and u's precision is I + A' T A.

    Each row's leftover variance is folded into its site, which is the FITC approximation at the
    rank cap and the exact GP below it.
    """

    def __init__(self, basis: Basis, precision: Array) -> None:
        widening = 1.0 + precision * basis.leftover
        if not widening.min() > 0:
            raise ImproperError("a site is more negative than its row's leftover variance allows")
        self._basis = basis
        self._shrink = 1.0 / widening
        self._precision = precision * self._shrink
        gram = self._gram()
        gram.flat[:: len(gram) + 1] += 1.0
        factor = cholesky(gram)
        self.log_determinant = float(2.0 * np.log(factor.diagonal()).sum() + np.log(widening).sum())
        self._root = invert_lower(factor, overwrite=True)  # u's covariance is root' root
        self._feature_variance = self._own_variance()
        for rows in row_blocks(*basis.features.shape):
            whitened = times_lower(self._features(rows), self._root, transposed=True)
            self._feature_variance[rows] += row_dots(whitened, whitened)
        self.variance: Array = self._shrink * (
            self._shrink * self._feature_variance + basis.leftover
        )

    def solve(self, shifts: Array) -> tuple[Array, Array]:
        mean = self._smooth_mean(shifts)
        alpha = self._shrink[:, None] * shifts
        alpha -= self._precision[:, None] * mean
        mean += self._basis.leftover[:, None] * alpha
        return mean, alpha

    def differentiate(self, alphas: Array) -> Sensitivity:
        basis, precision = self._basis, self._precision
        covariance = product(self._root.T, self._root)
        projected = product(alphas.T, basis.features)
        # Twice d log Z / d leftover. The leftover is the kernel's variance less what A explains.
        diagonal = row_dots(alphas, alphas) - precision * (1.0 - precision * self._feature_variance)

        def adjoint(rows: slice) -> Array:
            block = product(alphas[rows], projected)
            block -= precision[rows, None] * product(self._features(rows), covariance)
            block -= diagonal[rows, None] * basis.features[rows]
            return block

        result = basis.differentiate(adjoint, alphas[:, 0])
        for rows in row_blocks(*basis.features.shape):
            x, half = basis.x[rows], 0.5 * diagonal[rows]
            slopes = half @ basis.kernel.diagonal_slopes(x)
            result.gradient[0] += basis.kernel.variance * half.sum() + slopes.sum()
            result.gradient[1:] += slopes
        return result

    def conditioned(self, offset: float, shifts: Array) -> Conditioned:
        basis = self._basis
        weights = over_lower(self._feature_weights(shifts), basis.factor).T
        spread = np.hstack([over_lower(self._root, basis.factor).T, weights[:, 1:]])
        explained = invert_lower(basis.factor).T
        return Conditioned(
            basis.kernel, offset, basis.x[basis.pivots], weights[:, 0], explained, spread
        )

    def _gram(self) -> Array:
        return weighted_gram(self._basis.features, self._precision)

    def _features(self, rows: slice) -> Array:
        """How the process at these rows moves with u, in the posterior."""
        return self._basis.features[rows]

    def _own_variance(self) -> Array:
        """What it has beside u and the leftover."""
        return np.zeros(len(self._precision))

    def _project(self, shifts: Array) -> Array:
        return product(shifts.T, self._basis.features)

    def _smooth_mean(self, shifts: Array) -> Array:
        return product(self._basis.features, self._feature_weights(shifts).T)

    def _feature_weights(self, shifts: Array) -> Array:
        """The mean of u for each column of shifts, as rows."""
        projected = self._project(self._shrink[:, None] * shifts)
        return times_lower(times_lower(projected, self._root, transposed=True), self._root)
