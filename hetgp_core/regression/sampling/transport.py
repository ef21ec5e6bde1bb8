"""A log-variance process as a function of numbers z that are close to N(0, I) in the posterior.

The process is level + A u with u ~ N(0, I). EP's sites stand in for the likelihood, which makes u
Gaussian with precision R R' = I + A' T A at any hyperparameters, and u = its mean + R^-T z. So z
and the hyperparameters are nearly independent, whether the data says much or little. The sites
only choose the coordinates: the Jacobian is accounted for, and the target stays exact.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from hetgp_core.numerics.linalg import (
    Array,
    Indices,
    invert_lower,
    jittered_factor,
    product,
    times_lower,
)
from hetgp_core.regression.gp.kernels import VARIANCE_JITTER, Kernel
from hetgp_core.regression.sampling.features import Features, half_lower


@dataclass(frozen=True)
class Guide:
    """exp(shift . v - v' T v / 2) for the process less `level`, at the distinct inputs."""

    x: Array
    pivots: Indices
    precision: Array  # T, not negative: its diagonal (n,), or all of it (n, n)
    shift: Array
    level: float
    level_sd: float  # the level is one more feature of this size, the last; zero holds it fixed

    def weigh(self, columns: Array) -> Array:
        if self.precision.ndim == 1:
            return self.precision[:, None] * columns
        return product(self.precision, columns)


@dataclass(frozen=True, slots=True)
class Placement:
    z: Array
    u: Array
    values: Array
    level: float
    log_density: float  # of the features' weights, with the Jacobian; the level's prior is left out


class Transport:
    def __init__(self, guide: Guide, kernel: Kernel) -> None:
        self._guide = guide
        self._features = Features.of(kernel, guide.x, guide.pivots, VARIANCE_JITTER)
        self._columns = columns = np.empty((len(guide.x), len(guide.pivots) + 1), order="F")
        columns[:, :-1], columns[:, -1] = self._features.matrix, guide.level_sd
        self._weighted = guide.weigh(columns)
        factor = jittered_factor(product(columns.T, self._weighted), 1.0)
        self._log_jacobian = -float(np.log(factor.diagonal()).sum())
        self._root = invert_lower(factor, overwrite=True)
        self._centre = self._root @ (guide.shift @ columns)

    def place(self, z: Array) -> Placement:
        guide, u = self._guide, (self._centre + z) @ self._root
        log_density = self._log_jacobian - 0.5 * float(u[:-1] @ u[:-1])
        level = guide.level + guide.level_sd * float(u[-1])
        return Placement(z, u, guide.level + self._columns @ u, level, log_density)

    def by_z(self, at: Placement, by_values: Array, by_level: float) -> Array:
        """The gradient of `at.log_density` plus a function with these two gradients."""
        by_u = by_values @ self._columns
        by_u[:-1] -= at.u[:-1]
        by_u[-1] += self._guide.level_sd * by_level
        return self._root @ by_u

    def by_kernel(self, at: Placement, by_values: Array, by_z: Array) -> Array:
        """The same sum's gradient by the log variance and log length-scales, with z held."""
        core = at.z[:, None] * by_z * half_lower(len(by_z)) + by_z[:, None] * self._centre
        core.flat[:: len(core) + 1] += 0.5
        core = times_lower(times_lower(core + core.T, self._root).T, self._root)
        adjoint = product(self._weighted, -core)
        adjoint = blas.dger(1.0, by_values, at.u, a=adjoint, overwrite_a=1)
        adjoint = blas.dger(1.0, self._guide.shift, by_z @ self._root, a=adjoint, overwrite_a=1)
        return self._features.pull_back(adjoint[:, :-1])

    def weights(self, at: Placement) -> Array:
        """w such that the process is level + kernel(x, pivots) @ w."""
        result: Array = blas.dtrsv(self._features.factor, at.u[:-1], lower=1, trans=1)
        return result
