"""Rows that repeat a measurement, and would pass for proof that there is no noise."""

import numpy as np

from hetgp_core.numerics.linalg import Array, Indices
from hetgp_core.regression.screening.neighbours import Neighbours
from hetgp_core.regression.screening.resolution import recording_step

_SAME = 1e-6  # standard deviations within which two values are one
_FEWEST_TWINS, _MOST_TWINS = 10, 5000
_COARSE_STEP = 0.1  # of the scatter: values recorded more coarsely agree by chance
_TWIN_DISTANCE = 0.2  # of the distance to the farthest neighbour


def find_originals(x: Array, y: Array) -> Indices:
    """For each row, itself, or the earlier row of which it is a mere copy.

    Repeats that agree exactly are copies unless y is recorded so coarsely that they would agree by
    chance. Only a factor common to all the values at one input is divided out: a single tie among
    differing repeats does no harm.
    """
    originals = np.arange(len(y))
    keys = np.round(np.column_stack([x, y]) / _SAME)
    order = np.lexsort(keys.T[::-1])
    differs = keys[order[1:]] != keys[order[:-1]]
    new_site, new_value = (
        np.append(True, differs[:, :-1].any(axis=1)),
        np.append(True, differs.any(axis=1)),
    )
    if new_value.all():
        return originals
    site, value = np.cumsum(new_site) - 1, np.cumsum(new_value) - 1
    first = np.flatnonzero(new_value)
    factor = np.gcd.reduceat(np.bincount(value), np.flatnonzero(new_site[first]))
    distinct, distinct_site = y[order[first]], site[first]
    counts = np.bincount(distinct_site)
    deviations = distinct - (np.bincount(distinct_site, distinct) / counts)[distinct_site]
    freedom = len(distinct) - len(counts)
    scatter = np.sqrt(deviations @ deviations / freedom) if freedom else 1.0
    if recording_step(y) > _COARSE_STEP * scatter:
        return originals
    place = np.arange(len(y))
    originals[order] = order[place - (place - first[value]) % factor[site]]
    return originals if (originals == place).sum() > 1 else place


def merge_twins(neighbours: Neighbours, y: Array, originals: Indices) -> Indices:
    """Also count once a measurement that was entered again with its inputs rounded differently.

    That shows as a rare value of y in two very close rows, far more often than in two rows that
    are merely neighbours.
    """
    distinct = originals == np.arange(len(y))
    _, value = np.unique(y, return_inverse=True)
    shared = np.bincount(value, distinct)[value]
    rows = np.flatnonzero(distinct & (shared > 1) & (shared <= 5))[:_MOST_TWINS]
    if len(rows) < _FEWEST_TWINS:
        return originals
    near = neighbours.of(rows)
    distances = neighbours.distances(rows, near)
    close = (distances > 0) & (distances < _TWIN_DISTANCE * distances[:, -1:])
    tied = (y[near] == y[rows, None]) & (distances > 0)
    further = ~close & (distances > 0)
    by_chance = close.sum() * (tied & further).sum() / max(further.sum(), 1)
    if (tied & close).sum() < _FEWEST_TWINS + 10 * by_chance:
        return originals
    merged = np.arange(len(y))
    merged[rows] = np.where(tied & close, originals[near], rows[:, None]).min(
        axis=1, initial=len(y)
    )
    merged = np.minimum(merged, np.arange(len(y)))
    for _ in range(2):  # a chain of up to five rows ends at its first
        merged = merged[merged]
    return merged[originals]
