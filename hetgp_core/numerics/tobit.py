"""A normal regression in which some rows are known only to lie beyond their value."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfcx, log_ndtr

from hetgp_core.numerics.linalg import Array

_STEPS, _DONE = 30, 1e-4
_WIDEST = 30.0  # standard deviations of y: the scale that rows which are all censored end at


def hazard(z: Array) -> Array:
    """pdf(z) / cdf(z), with no overflow in either tail."""
    result: Array = np.sqrt(2.0 / np.pi) / erfcx(np.maximum(-z * np.sqrt(0.5), -25.0))
    return result


def fit_tobit(x: Array, y: Array, sides: NDArray[np.int8]) -> tuple[Array, float, Array]:
    """The coefficients, the scale, and each row's log likelihood, for y of about unit size.

    In coefficients over scale and one over scale the problem is concave (Olsen, 1978).
    """
    exact, design = sides == 0, np.column_stack([x, -y])
    count = float(exact.sum()) + 0.5
    point = np.append(np.zeros(x.shape[1]), 1.0)
    for _ in range(_STEPS):
        miss = design @ point
        ratio = hazard(sides * miss)
        gradient = design.T @ np.where(exact, -miss, sides * ratio) - 1e-2 * point
        curvature = design.T * np.where(exact, 1.0, ratio * (ratio + sides * miss)) @ design
        gradient[-1] += count / point[-1]
        curvature[-1, -1] += count / point[-1] ** 2
        step = np.linalg.solve(curvature + 1e-2 * np.eye(len(point)), gradient)
        step *= min(1.0, 0.7 * point[-1] / max(-step[-1], 1e-300))
        point += step
        if step @ gradient < _DONE or point[-1] < 1.0 / _WIDEST:
            break
    miss = design @ point
    density = np.log(point[-1]) - 0.5 * (miss * miss + np.log(2.0 * np.pi))
    return point[:-1] / point[-1], 1.0 / point[-1], np.where(exact, density, log_ndtr(sides * miss))
