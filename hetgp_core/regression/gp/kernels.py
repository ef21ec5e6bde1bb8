"""Stationary covariance functions and their length-scale derivatives.

With r^2 = sum_j ((a_j - b_j) / l_j)^2, every kernel here has

    dk / d log l_j = slope(r) * ((a_j - b_j) / l_j)^2,    slope = -2 dk / d(r^2).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from scipy.spatial.distance import cdist

from hetgp_core.numerics.linalg import Array, product

# Past this exponent a covariance is zero for every purpose, and subnormal numbers are slow.
_FAR = 150.0
_BLOCK = 64
VARIANCE_JITTER = 1e-8  # for sampled phi and theta, as a share of the kernel's variance


def _squared_exponential(r2: Array, slope: bool) -> Array:
    r2 *= -0.5
    return np.exp(np.maximum(r2, -_FAR, out=r2), out=r2)


def _decay(r2: Array, order: float) -> tuple[Array, Array]:
    r2 *= order
    r = np.sqrt(np.minimum(r2, _FAR**2, out=r2), out=r2)
    decay = np.negative(r)
    return r, np.exp(decay, out=decay)


def _matern52(r2: Array, slope: bool) -> Array:
    r, decay = _decay(r2, 5.0)
    if slope:
        r += 1.0
        r *= 5.0 / 3.0
    else:
        r += 1.5  # 1 + r + r^2 / 3 by completing the square, which needs no second array
        r *= r
        r += 0.75
        r /= 3.0
    r *= decay
    return r


def _matern32(r2: Array, slope: bool) -> Array:
    r, decay = _decay(r2, 3.0)
    decay *= 3.0 if slope else np.add(r, 1.0, out=r)
    return decay


SHAPES: dict[str, Callable[[Array, bool], Array]] = {
    "squared_exponential": _squared_exponential,
    "matern52": _matern52,
    "matern32": _matern32,
}


class Derivative(Protocol):
    """Of kernel(a, b), by each log length-scale and then by the log variance of each term."""

    def times(self, weights: Array) -> Array:
        """Each derivative @ weights, as (len(a), parameters)."""

    def transposed_times(self, weights: Array) -> Array: ...

    def against(self, adjoint: Array) -> Array:
        """The sum of each derivative times `adjoint`, cell by cell."""


@dataclass(frozen=True)
class Kernel:
    """A covariance function. With infinite length-scales the process is one unknown number."""

    shape: str
    variance: float
    lengthscale: Array  # (d,)

    @property
    def block(self) -> int:
        """How many columns of a covariance are best worked out at a time."""
        return _BLOCK

    def __call__(self, a: Array, b: Array) -> Array:
        """The (len(a), len(b)) covariance, in Fortran order."""
        return self._evaluate(a, b, slope=False)

    def anchored_at(self, b: Array) -> Callable[[Array], Array]:
        """The covariance with `b`, with each row the same to the bit whatever rows come with it."""
        return partial(self, b=b)

    @property
    def anchor_cells(self) -> int:
        """The most numbers that `anchored_at` keeps for each row."""
        return 0

    def derivative(self, a: Array, b: Array) -> Derivative:
        return _Stretch(self, a, b, self.slope(a, b))

    @property
    def size(self) -> int:
        """The number of parameters that `derivative` covers."""
        return len(self.lengthscale)

    @property
    def total_variance(self) -> float:
        """That of a typical row."""
        return self.variance

    def diagonal(self, x: Array) -> Array:
        """Each row's variance: that in kernel(x, x), and its `private` one."""
        return np.full(len(x), self.variance)

    def private(self, x: Array) -> Array:
        """The variance that each row shares with no other, even of the same inputs."""
        return np.zeros(len(x))

    def overlooked(self, x: Array, anchored: Callable[[Array], Array], weights: Array) -> Array:
        """More private variance, known only once the mean is anchored(x) @ weights."""
        return np.zeros(len(x))

    def diagonal_slopes(self, x: Array) -> Array:
        """The derivatives of `diagonal`, (rows, parameters)."""
        return np.zeros((len(x), self.size))

    def private_slopes(self, x: Array) -> Array:
        return np.zeros((len(x), self.size))

    def slope(self, a: Array, b: Array) -> Array:
        return self._evaluate(a, b, slope=True)

    def stretch(self, slope: Array, a: Array, b: Array, weights: Array) -> Array:
        """(dK(a, b) / d log l_j) @ weights for every input j, as (len(a), d)."""
        a, b = a / self.lengthscale, b / self.lengthscale
        d, column = a.shape[1], weights[:, None]
        sums = product(slope, np.concatenate([column, b * column, b * b * column], axis=1))
        result: Array = a * (a * sums[:, :1] - 2.0 * sums[:, 1 : d + 1]) + sums[:, d + 1 :]
        return result

    def _evaluate(self, a: Array, b: Array, slope: bool) -> Array:
        a, b = a / self.lengthscale, b / self.lengthscale
        if a.shape[1] == 1:
            r2 = b - a.T
            r2 *= r2
        else:
            r2 = cdist(b, a, "sqeuclidean")
        values = SHAPES[self.shape](r2, slope)
        values *= self.variance
        return values.T


@dataclass(frozen=True)
class _Stretch:
    kernel: Kernel
    a: Array
    b: Array
    slope: Array

    def times(self, weights: Array) -> Array:
        return self.kernel.stretch(self.slope, self.a, self.b, weights)

    def transposed_times(self, weights: Array) -> Array:
        return self.kernel.stretch(self.slope.T, self.b, self.a, weights)

    def against(self, adjoint: Array) -> Array:
        each = self.kernel.stretch(self.slope * adjoint, self.a, self.b, np.ones(len(self.b)))
        total: Array = each.sum(axis=0)
        return total
