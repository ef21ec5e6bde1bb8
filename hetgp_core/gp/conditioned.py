"""One process once conditioned on its sites, in the form that can be read at any input."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..numerics.linalg import Array, row_dots
from .kernels import Kernel

# BLAS rounds a row differently by the shape of the product it is part of. Multiplying in tiles of
# one size makes a row's result the same to the bit, whatever rows come with it.
_TILE = 48


@dataclass(frozen=True)
class Conditioned:
    """One process. With k = kernel(x, centres), it has

    mean = offset + k @ weights
    covariance = kernel(x, x) - (k @ explained)(k @ explained)' + (k @ spread)(k @ spread)'
    """

    kernel: Kernel
    offset: float
    centres: Array  # (m, d)
    weights: Array  # (m,)
    explained: Array  # (m, any)
    spread: Array  # (m, any)
    slack: float = 0.0  # unexplained variance that the fit left out, as predictions then must

    def __post_init__(self) -> None:
        # One memory layout, so that a model predicts the same to the bit once saved and loaded.
        for name in ("centres", "weights", "explained", "spread"):
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name)))

    @classmethod
    def fixed(cls, value: float, inputs: int) -> Self:
        kernel = Kernel("squared_exponential", 0.0, np.full(inputs, np.inf))
        empty = np.empty((0, 0))
        return cls(kernel, value, np.empty((0, inputs)), np.empty(0), empty, empty)

    def at(self, x: Array) -> tuple[Array, Array, Array]:
        """The mean, the variance, and k @ spread."""
        rows = len(x)
        if not len(self.centres):
            return np.full(rows, self.offset), np.zeros(rows), np.empty((rows, 0))
        k = np.zeros((rows + -rows % _TILE, len(self.centres)))
        k[:rows] = self.kernel(x, self.centres)
        explained, spread = _tiled(k, self.explained)[:rows], _tiled(k, self.spread)[:rows]
        unexplained = self.kernel.variance - row_dots(explained, explained)
        variance = np.maximum(unexplained - self.slack, 1e-15 * self.kernel.variance)
        mean = self.offset + (k[:rows] * self.weights).sum(axis=1)
        return mean, variance + row_dots(spread, spread), spread


def _tiled(k: Array, matrix: Array) -> Array:
    tiles = k.reshape(-1, _TILE, k.shape[1]) @ matrix
    return tiles.reshape(len(k), matrix.shape[1])
