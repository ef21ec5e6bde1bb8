"""How fine a noise the recorded values can show, given their rounding and clipping."""

import numpy as np

from hetgp_core.numerics.linalg import Array, Indices
from hetgp_core.regression.screening.neighbours import Neighbours

FINEST_NOISE = 1e-10  # of y's variance: below it the linear algebra runs out of digits

_RUN = 0.6  # the share of its neighbours that have the same value, for a value that comes in runs


def find_resolution(neighbours: Neighbours, y: Array) -> Array:
    """The finest noise variance that each row can vouch for, from the ties in standardised y."""
    resolution = np.full(len(y), FINEST_NOISE)
    _, value, counts = np.unique(y, return_inverse=True, return_counts=True)
    if len(counts) > 2:
        resolution[counts[value] > 1] = max(recording_step(y) ** 2 / 12.0, FINEST_NOISE)
    if counts.max() > 1:
        np.maximum(resolution, _point_mass_floor(neighbours, y, value, counts), out=resolution)
    return resolution


def _point_mass_floor(neighbours: Neighbours, y: Array, value: Indices, counts: Indices) -> Array:
    """A common value that comes in runs is clipped, saturated or stuck: it vouches for no less
    than a tenth of the table's usual noise."""
    rows = neighbours.sample
    near = neighbours.of(rows)[:, :6]
    agreement = (y[near] == y[rows, None]).mean(axis=1)
    in_runs = np.bincount(value[rows], agreement - _RUN, len(counts)) > 0
    is_point_mass = in_runs & (counts >= max(5, 0.03 * len(y)))
    roughness = np.mean(np.square(y[rows] - y[near[:, :2]].mean(axis=1)))
    floor: Array = 0.01 * roughness * is_point_mass[value]
    return floor


def recording_step(y: Array) -> float:
    """The step in which standardised y is recorded; next to nothing where it is continuous."""
    gaps = np.diff(np.unique(y))
    gaps = gaps[gaps > 1e-12]
    return float(gaps.min()) if len(gaps) else np.inf
