"""The continuous ranked probability score of a Gaussian mixture."""

import numpy as np
from scipy.special import erf

from ..numerics.linalg import Array
from ..predictive.mixture import Mixture

_NODES = 32


def crps(mixture: Mixture, y: Array) -> Array:
    """E|Y - y| - E|Y - Y'| / 2 (Gneiting and Raftery, 2007), for each row."""
    z = np.clip((y[:, None] - mixture.mean) / mixture.sd, -40.0, 40.0)
    distance = (y[:, None] - mixture.mean) * erf(z * np.sqrt(0.5))
    distance += mixture.sd * np.sqrt(2.0 / np.pi) * np.exp(-0.5 * z * z)
    result: Array = distance @ mixture.weights - _half_mean_difference(mixture)
    return result


def _half_mean_difference(mixture: Mixture) -> Array:
    """The integral of F (1 - F). Its closed form takes every pair of components, so this takes
    equal steps in t instead, with y = centre + width sinh(t) to reach the heavy tails."""
    weights = mixture.weights
    if len(weights) == 1:
        return mixture.sd[:, 0] / float(np.sqrt(np.pi))
    centre = mixture.mean[:, weights.argmax()]
    offset = np.abs(mixture.mean - centre[:, None])
    width = (np.hypot(mixture.sd, offset) ** -2 @ weights) ** -0.5
    reach = (offset + 5.0 * mixture.sd)[:, weights > 1e-7].max(axis=1)
    step = 2.0 * np.arcsinh(reach / width) / _NODES
    total = np.zeros(len(centre))
    for node in np.arange(_NODES) - 0.5 * (_NODES - 1):
        below = mixture.cdf(centre + width * np.sinh(node * step))
        total += below * (1.0 - below) * np.cosh(node * step)
    result: Array = total * width * step
    return result
