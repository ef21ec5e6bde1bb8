"""Linear equations that every row's inputs obey, such as shares that sum to 100."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hetgp_core.data.inputs import spread
from hetgp_core.numerics.linalg import Array, Indices, Mask

# In standard deviations of the inputs: the rows' usual miss, and their worst. Rounding gives some.
_USUAL_MISS, _WORST_MISS = 0.025, 0.1
_EXACT = 1e-9
_SPARE_ROWS = 5  # beyond twice the inputs; fewer rows lie in a plane by chance
_MOST_ROWS, _STEPS = 5000, 500


@dataclass(frozen=True)
class Constraints:
    """normals @ ((x[columns] - centre) / scale) is zero, to within `tolerance`."""

    columns: Indices
    centre: Array
    scale: Array
    normals: Array  # (equations, columns), orthonormal
    tolerance: float

    @classmethod
    def of(cls, x: Array, is_number: Mask) -> Self | None:
        x = x[:: 1 + len(x) // _MOST_ROWS]
        columns = np.flatnonzero(is_number & (np.isnan(x).mean(axis=0) < 0.5))
        rows = np.unique(x[~np.isnan(x[:, columns]).any(axis=1)][:, columns], axis=0)
        if len(rows) < _SPARE_ROWS:
            return None
        varies = np.ptp(rows, axis=0) > 0
        columns, rows = columns[varies], rows[:, varies]
        if len(columns) < 2 or len(rows) < 2 * len(columns) + _SPARE_ROWS:
            return None
        centre, scale = rows.mean(axis=0), np.array([spread(column) for column in rows.T])
        unit = (rows - centre) / scale
        directions = np.linalg.svd(unit, full_matrices=False)[2]
        misses = np.abs(unit @ directions.T)
        worst = misses.max(axis=0)
        obeyed = (np.square(misses).mean(axis=0) < _USUAL_MISS**2) & (worst < _WORST_MISS)
        if not obeyed.any():
            return None
        return cls(columns, centre, scale, directions[obeyed], float(worst[obeyed].max()) + 1e-6)

    @property
    def involved(self) -> Indices:
        return np.asarray(self.columns[np.abs(self.normals).max(axis=0) > _WORST_MISS])

    def nearest(self, x: Array, low: Array, high: Array, is_free: Mask) -> Array:
        """The rows moved onto the equations, along the free columns and within their bounds, by
        alternating projections. Those that cannot get there are dropped."""
        own, result = self.columns, x.copy()
        low, high, values = low[own], high[own], x[:, own]
        back = np.linalg.pinv(self.normals * is_free[own], 1e-6).T * self.scale * is_free[own]
        for _ in range(_STEPS):
            values, before = np.clip(values - self._misses(values) @ back, low, high), values
            if np.abs((values - before) / self.scale).max(initial=0.0) < _EXACT:
                break
        result[:, own] = values
        return np.asarray(result[np.abs(self._misses(values)).max(axis=1) <= self.tolerance])

    def _misses(self, values: Array) -> Array:
        return (values - self.centre) / self.scale @ self.normals.T
