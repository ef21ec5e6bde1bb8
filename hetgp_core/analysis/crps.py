"""The continuous ranked probability score of a Gaussian mixture."""

from collections.abc import Callable

import numpy as np
from scipy.special import erf

from hetgp_core.numerics.linalg import Array
from hetgp_core.predictive.mixture import Mixture

_NODES = 32
_CELLS = 96


def crps(mixture: Mixture, y: Array) -> Array:
    """E|Y - y| - E|Y - Y'| / 2 (Gneiting and Raftery, 2007), for each row."""
    z = np.clip((y[:, None] - mixture.mean) / mixture.sd, -40.0, 40.0)
    distance = (y[:, None] - mixture.mean) * erf(z * np.sqrt(0.5))
    distance += mixture.sd * np.sqrt(2.0 / np.pi) * np.exp(-0.5 * z * z)
    result: Array = distance @ mixture.weights - _half_mean_difference(mixture)
    return result


def bent_crps(mixture: Mixture, y: Array, restore: Callable[[Array], Array]) -> Array:
    """In the user's units, as `y` is, with the mixture cut into cells that each go there whole.

    `restore` takes (any, rows) values there.
    """
    centre, width, reach = _extent(mixture)
    t = np.arcsinh(reach / width)[:, None] * np.linspace(-1.0, 1.0, _CELLS + 1)
    edges = centre[:, None] + width[:, None] * np.sinh(t)
    below = np.column_stack([mixture.cdf(edge) for edge in edges.T[1:-1]])
    below = np.column_stack([np.zeros(len(y)), below, np.ones(len(y))])
    miss = restore(0.5 * (edges[:, 1:] + edges[:, :-1]).T).T - y[:, None]
    pinball = miss * ((miss > 0) - 0.5 * (below[:, 1:] + below[:, :-1]))
    result: Array = 2.0 * (np.diff(below, axis=1) * pinball).sum(axis=1)
    return result


def sampled_crps(draws: Array, y: Array) -> Array:
    """Without bias, from (draws, rows) of each row's distribution."""
    count = len(draws)
    ranks = (2.0 * np.arange(count) - count + 1.0) / (count * (count - 1.0))
    result: Array = np.abs(draws - y).mean(axis=0) - ranks @ np.sort(draws, axis=0)
    return result


def _extent(mixture: Mixture) -> tuple[Array, Array, Array]:
    """The centre, the width of the bulk, and the reach of the tails."""
    weights = mixture.weights
    centre = mixture.mean[:, weights.argmax()]
    offset = np.abs(mixture.mean - centre[:, None])
    width = (np.hypot(mixture.sd, offset) ** -2 @ weights) ** -0.5
    return centre, width, (offset + 5.0 * mixture.sd)[:, weights > 1e-7].max(axis=1)


def _half_mean_difference(mixture: Mixture) -> Array:
    """The integral of F (1 - F). Its closed form takes every pair of components, so this takes
    equal steps in t instead, with y = centre + width sinh(t) to reach the heavy tails."""
    weights = mixture.weights
    if len(weights) == 1:
        return mixture.sd[:, 0] / float(np.sqrt(np.pi))
    centre, width, reach = _extent(mixture)
    step = 2.0 * np.arcsinh(reach / width) / _NODES
    total = np.zeros(len(centre))
    for node in np.arange(_NODES) - 0.5 * (_NODES - 1):
        below = mixture.cdf(centre + width * np.sinh(node * step))
        total += below * (1.0 - below) * np.cosh(node * step)
    result: Array = total * width * step
    return result
