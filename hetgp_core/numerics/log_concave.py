"""The moments of a Gaussian times a log-concave likelihood, by quadrature about their mode."""

from collections.abc import Callable

import numpy as np

from hetgp_core.numerics.linalg import Array
from hetgp_core.numerics.quadrature import hermite_rule

_NODES = 16


def moments_about_mode(
    rise: Callable[[Array], Array], mode: Array, curvature: Array, mean: Array, variance: Array
) -> tuple[Array, Array, Array]:
    """The log mass, mean and variance of N(z; mean, variance) L(z) / L(mode), elementwise.

    `rise(d)` is log L(mode + d) - log L(mode), and `curvature` is -(log L)'' at the mode. The
    Gauss-Hermite nodes are those of Laplace's approximation (Liu and Pierce, 1994).
    """
    nodes, weights = (part.reshape(-1, *(1,) * mode.ndim) for part in hermite_rule(_NODES))
    shrink, pull = 1.0 / (1.0 + variance * curvature), (mode - mean) / variance
    d = np.sqrt(variance * shrink) * nodes
    terms = weights * np.exp(np.minimum(rise(d) - pull * d + 0.5 * (1.0 - shrink) * nodes**2, 50.0))
    total = terms.sum(axis=0)
    move = (terms * d).sum(axis=0) / total
    spread = (terms * np.square(d - move)).sum(axis=0) / total
    log_mass = np.log(total) + 0.5 * (np.log(shrink) - pull * (mode - mean))
    return log_mass, mode + move, spread
