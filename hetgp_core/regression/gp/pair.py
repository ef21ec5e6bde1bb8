"""Two inputs whose combinations have offsets of their own, as a month and a day make a date."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hetgp_core.numerics.linalg import Array, Indices

_DIGITS = 9  # of a standardised value, whose last bits may differ between machines


@dataclass(frozen=True, eq=False)
class Pair:
    inputs: Indices  # (2,)
    cells: Array  # (combinations, 2): their values in each that the fit saw, sorted

    @classmethod
    def of(cls, inputs: Indices, values: Array) -> Self:
        """`values` is (rows, d), and NaN where unknown."""
        keys = _keys(values[:, inputs])
        cells = np.unique(keys[~np.isnan(keys)])
        return cls(inputs, np.column_stack([cells.real, cells.imag]))

    def cell_of(self, values: Array) -> Indices:
        """For each row; -1 for a combination that the fit never saw."""
        keys, cells = _keys(values[:, self.inputs]), np.append(_keys(self.cells), np.nan)
        places = np.searchsorted(cells[:-1], keys)
        return np.where(cells[places] == keys, places, -1)


def _keys(both: Array) -> NDArray[np.complex128]:
    """NumPy sorts complex numbers by one part, and then by the other."""
    first, second = np.round(both, _DIGITS).T
    return np.asarray(first + 1j * second)
