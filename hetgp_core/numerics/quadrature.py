"""Gauss-Hermite rules for a standard normal weight."""

from functools import cache

import numpy as np

from hetgp_core.numerics.linalg import Array


@cache
def hermite_rule(count: int) -> tuple[Array, Array]:
    """Nodes, and weights that sum to one."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()
