"""Each row's nearest other rows."""

import numpy as np
from scipy.spatial import KDTree

from hetgp_core.numerics.linalg import Array, Indices

_NEIGHBOURS = 20
_SAMPLE = 500


class Neighbours:
    def __init__(self, x: Array) -> None:
        # A tree degrades towards brute force with many inputs or many repeats, so it gets fewer.
        most = 50_000 if x.shape[1] <= 3 else 5000
        self._x, self._members = x, _evenly(len(x), most)
        self._tree = KDTree(x[self._members], balanced_tree=False)
        self.count = min(_NEIGHBOURS, len(self._members) - 1)
        self.sample = _evenly(len(x), _SAMPLE)  # rows enough to tell what is usual

    def of(self, rows: Indices) -> Indices:
        """The nearest other rows to each of `rows`, nearest first."""
        nearest = self._members[self._tree.query(self._x[rows], k=self.count + 1)[1]]
        own_last = np.argsort(nearest == rows[:, None], axis=1, kind="stable")
        return np.take_along_axis(nearest, own_last[:, :-1], axis=1)

    def distances(self, rows: Indices, near: Indices) -> Array:
        lengths: Array = np.linalg.norm(self._x[near] - self._x[rows, None], axis=2)
        return lengths

    def leverage(self, rows: Indices, near: Indices) -> Array:
        """How many times further each row lies from its neighbours than the last of an even row
        would, and at least 1. A trend among them would carry it that much further."""
        around = self._x[near]
        middle = around.mean(axis=1, keepdims=True)
        spread = np.sqrt(np.square(around - middle).sum(axis=2).mean(axis=1))
        away = np.linalg.norm(self._x[rows] - middle[:, 0], axis=1)
        ratio = np.divide(away, 2.0 * spread, out=np.ones(len(rows)), where=spread > 1e-9)
        clipped: Array = np.clip(ratio, 1.0, 20.0)
        return clipped


def _evenly(rows: int, most: int) -> Indices:
    """Up to `most` rows, spread by the golden ratio so that no period in the table is hit."""
    if rows <= most:
        return np.arange(rows)
    return np.unique((np.arange(most) * 0.6180339887498949 % 1.0 * rows).astype(np.intp))
