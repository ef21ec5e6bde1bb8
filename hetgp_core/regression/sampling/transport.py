"""A log-variance process as a function of numbers z that are close to N(0, I) in the posterior.

The process is level + A u with u ~ N(0, I). EP's sites stand in for the likelihood, which makes u
Gaussian with precision R R' = I + A' T A at any hyperparameters, and u = its mean + R^-T z. So z
and the hyperparameters are nearly independent, whether the data says much or little. The sites
only choose the coordinates: the Jacobian is accounted for, and the target stays exact.

What the data says of a process depends on f's length-scale: the smoother f is, the more of the
function's shape phi must carry. So the sites are a spline in that length-scale.
"""

from dataclasses import dataclass
from typing import Self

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

KNOT_SPACING = 0.2  # in the log of the length-scale


@dataclass(frozen=True)
class GaussianSite:
    """exp(shift . v - v' T v / 2) for a process less its guide's level, at the distinct inputs."""

    precision: Array  # T: its diagonal (n,), or all of it (n, n)
    shift: Array

    @classmethod
    def about(cls, values: Array, gradient: Array, precision: Array) -> Self:
        """The site whose log has this gradient at these values."""
        return cls(precision, gradient + cls(precision, gradient).weigh(values[:, None])[:, 0])

    def weigh(self, columns: Array) -> Array:
        if self.precision.ndim == 1:
            return self.precision[:, None] * columns
        return product(self.precision, columns)


@dataclass(frozen=True)
class Guide:
    x: Array
    pivots: Indices
    level: float
    level_sd: float  # the level is one more feature of this size, the last; zero holds it fixed
    precisions: Array  # of a site at each knot
    shifts: Array
    first: float = 0.0  # f's mean log length-scale at the first knot

    def at(self, log_lengthscale: float) -> tuple[GaussianSite, GaussianSite | None]:
        """A quadratic B-spline, which keeps T positive, and its slope. Past the ends it is flat."""
        if (last := len(self.shifts) - 1) == 0:
            return GaussianSite(self.precisions[0], self.shifts[0]), None
        place = max(-1.0, min((log_lengthscale - self.first) / KNOT_SPACING, last + 1.0))
        t = place - (nearest := round(place))
        values = 0.5 * (0.5 - t) ** 2, 0.75 - t * t, 0.5 * (0.5 + t) ** 2
        slopes = (t - 0.5) / KNOT_SPACING, -2.0 * t / KNOT_SPACING, (t + 0.5) / KNOT_SPACING
        knots = [max(0, min(knot, last)) for knot in range(nearest - 1, nearest + 2)]
        near, weights = slice(knots[0], knots[-1] + 1), np.zeros((2, last + 1))
        for knot, *own in zip(knots, values, slopes, strict=True):
            weights[:, knot] += own
        precisions = weights[:, near] @ self.precisions.reshape(last + 1, -1)[near]
        shifts, shape = weights[:, near] @ self.shifts[near], self.precisions.shape[1:]
        site, slope = map(GaussianSite, precisions.reshape(2, *shape), shifts)
        return site, slope


@dataclass(frozen=True, slots=True)
class Placement:
    z: Array
    u: Array
    values: Array
    level: float
    log_density: float  # of the features' weights, with the Jacobian; the level's prior is left out


class Transport:
    def __init__(self, guide: Guide, kernel: Kernel, log_lengthscale: float) -> None:
        """`log_lengthscale` is the mean of f's."""
        self._guide, (self._site, self._slope) = guide, guide.at(log_lengthscale)
        self._features = Features.of(kernel, guide.x, guide.pivots, VARIANCE_JITTER)
        self._columns = columns = np.empty((len(guide.x), len(guide.pivots) + 1), order="F")
        columns[:, :-1], columns[:, -1] = self._features.matrix, guide.level_sd
        self._weighted = self._site.weigh(columns)
        factor = jittered_factor(product(columns.T, self._weighted), 1.0)
        self._log_jacobian = -float(np.log(factor.diagonal()).sum())
        self._root = invert_lower(factor, overwrite=True)
        self._centre = self._root @ (self._site.shift @ columns)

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

    def by_kernels(self, at: Placement, by_values: Array, by_z: Array) -> tuple[Array, float]:
        """The same sum's gradient with z held: by the process's own log variance and log
        length-scales, and by f's mean log length-scale."""
        core = at.z[:, None] * by_z * half_lower(len(by_z)) + by_z[:, None] * self._centre
        core.flat[:: len(core) + 1] += 0.5
        core = times_lower(times_lower(core + core.T, self._root).T, self._root)
        by_shift, by_function = by_z @ self._root, 0.0
        if self._slope:
            columns = self._columns
            by_function = float(self._slope.shift @ columns @ by_shift)
            by_function -= 0.5 * (core * product(columns.T, self._slope.weigh(columns))).sum()
        adjoint = product(self._weighted, -core)
        adjoint = blas.dger(1.0, by_values, at.u, a=adjoint, overwrite_a=1)
        adjoint = blas.dger(1.0, self._site.shift, by_shift, a=adjoint, overwrite_a=1)
        return self._features.pull_back(adjoint[:, :-1]), float(by_function)

    def weights(self, at: Placement) -> Array:
        """w such that the process is level + kernel(x, pivots) @ w."""
        result: Array = blas.dtrsv(self._features.factor, at.u[:-1], lower=1, trans=1)
        return result
