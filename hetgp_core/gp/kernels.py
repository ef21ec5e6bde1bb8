"""Stationary covariance functions and their length-scale derivatives.

With r^2 = sum_j ((a_j - b_j) / l_j)^2, every kernel here has

    dk / d log l_j = slope(r) * ((a_j - b_j) / l_j)^2,    slope = -2 dk / d(r^2).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..numerics.linalg import Array, product

# Past this exponent a covariance is zero for every purpose, and subnormal numbers are slow.
_FAR = 150.0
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


@dataclass(frozen=True)
class Kernel:
    """A covariance function. With infinite length-scales the process is one unknown number."""

    shape: str
    variance: float
    lengthscale: Array  # (d,)

    def __call__(self, a: Array, b: Array) -> Array:
        """The (len(a), len(b)) covariance, in Fortran order."""
        return self._evaluate(a, b, slope=False)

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
