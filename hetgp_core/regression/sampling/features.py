"""Features A = K_xz L^-T on pivots that stay put, so that A is smooth in the hyperparameters."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from hetgp_core.numerics.linalg import Array, Indices, jittered_factor, over_lower, product
from hetgp_core.regression.gp.kernels import Kernel


@dataclass(frozen=True, slots=True)
class Features:
    kernel: Kernel
    x: Array
    pivots: Indices
    covariance: Array  # (n, m): K_xz
    factor: Array  # (m, m): L L' = K_zz + jitter
    matrix: Array  # (n, m): A

    @classmethod
    def of(cls, kernel: Kernel, x: Array, pivots: Indices, jitter: float) -> Self:
        """The jitter lets the pivots be denser than this kernel can tell apart."""
        covariance = kernel(x, x[pivots])
        factor = jittered_factor(covariance[pivots], jitter * kernel.variance)
        matrix = over_lower(covariance, factor, transposed=True)
        return cls(kernel, x, pivots, covariance, factor, matrix)

    def pull_back(self, adjoint: Array) -> Array:
        """From a gradient by A to one by the log variance and the log length-scales."""
        inner = product(adjoint.T, self.matrix)
        by_variance = 0.5 * inner.trace()
        inner *= half_lower(len(inner))
        by_covariance = over_lower(adjoint, self.factor)
        by_covariance[self.pivots] -= over_lower(over_lower(inner, self.factor).T, self.factor)
        by_lengthscale = through_lengthscales(
            self.kernel, self.x, self.x[self.pivots], self.covariance, by_covariance
        )
        return np.concatenate([[by_variance], by_lengthscale])


def through_lengthscales(
    kernel: Kernel, a: Array, b: Array, covariance: Array, adjoint: Array
) -> Array:
    """From a gradient by `covariance` = kernel(a, b), which it overwrites."""
    adjoint *= covariance if kernel.shape == "squared_exponential" else kernel.slope(a, b)
    a, b = a / kernel.lengthscale, b / kernel.lengthscale
    result: Array = adjoint.sum(axis=1) @ (a * a) + adjoint.sum(axis=0) @ (b * b)
    result -= 2.0 * (a * product(adjoint, b)).sum(axis=0)
    return result


@cache
def half_lower(size: int) -> Array:
    """The mask Phi in the derivative of a Cholesky factor, dL = L Phi(L^-1 dK L^-T)."""
    return np.asfortranarray(np.tri(size) - 0.5 * np.eye(size))
