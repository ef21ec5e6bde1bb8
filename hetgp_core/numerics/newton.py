"""Newton steps from an estimated curvature, kept within a trusted distance."""

from collections.abc import Iterable

import numpy as np

from hetgp_core.numerics.linalg import Array

_RIDGES = np.append(0.0, 0.02 * 1.5 ** np.arange(80))


def positive_part(curvature: Array) -> Array:
    """The symmetric matrix with the same eigenvectors, and eigenvalues of the same size."""
    values, vectors = np.linalg.eigh(0.5 * (curvature + curvature.T))
    result: Array = (vectors * np.abs(values)) @ vectors.T
    return result


def corrected(curvature: Array, history: Iterable[tuple[Array, Array]]) -> Array:
    """BFGS updates from (step, fall of the gradient) pairs.

    The gradients are noisy, so each may change the curvature along its step only a few times over.
    """
    for step, change in history:
        expected = curvature @ step
        along = step @ expected
        if along <= 0:
            continue
        ratio = step @ change / along
        trusted = np.clip(ratio, 0.3, 4.0)
        if trusted != ratio:
            change = expected + (change - expected) * (trusted - 1.0) / (ratio - 1.0)
        curvature = curvature - np.outer(expected, expected) / along
        curvature += np.outer(change, change) / (step @ change)
    return curvature


def bounded_step(curvature: Array, gradient: Array, radius: float) -> tuple[Array, float]:
    """The step with the least ridge that keeps every coordinate within the radius, and the gain
    that the whole Newton step promises."""
    values, vectors = np.linalg.eigh(curvature)
    steps = (gradient @ vectors / (np.abs(values) + 1e-12 + _RIDGES[:, None])) @ vectors.T
    within = np.abs(steps).max(axis=1) <= radius
    return steps[np.argmax(within)] * within.any(), float(0.5 * gradient @ steps[0])
