"""One process once conditioned on its sites, in the form that can be read at any input."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from hetgp_core.caching import cached_property
from hetgp_core.numerics.linalg import Array, row_dots, tiled_multiplier, tiled_product
from hetgp_core.regression.gp.kernels import Kernel
from hetgp_core.regression.gp.table_kernel import Grouping


@dataclass(frozen=True)
class LevelEffects:
    """The offsets of a category's levels, which add to a process whose kernel lacks their term."""

    grouping: Grouping
    means: Array  # (levels,)
    variances: Array  # (levels,): beside the spread, and independent between levels
    spread: Array  # (levels, as the process's own)

    def at(self, x: Array) -> tuple[Array, Array, Array]:
        """Each row's mean, variance and spread. An unknown level has those of the prior."""
        level = self.grouping.level_of(x)
        known = level >= 0
        variances = np.where(known, self.variances[level], self.grouping.variance)
        return known * self.means[level], variances, known[:, None] * self.spread[level]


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
    effects: LevelEffects | None = None

    def __post_init__(self) -> None:
        # One memory layout, so that a model predicts the same to the bit once saved and loaded.
        for name in ("centres", "weights", "explained", "spread"):
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name)))

    @classmethod
    def fixed(cls, value: float, inputs: int) -> Self:
        kernel = Kernel("squared_exponential", 0.0, np.full(inputs, np.inf))
        empty = np.empty((0, 0))
        return cls(kernel, value, np.empty((0, inputs)), np.empty(0), empty, empty)

    def overlooked(self, x: Array) -> Array:
        """What the kernel's `private` variance leaves out. With slack there is none of either."""
        if self.slack:
            return np.zeros(len(x))
        return self.kernel.overlooked(x, self._with_centres, self.weights)

    def mean(self, x: Array) -> Array:
        if not len(self.centres):
            return np.full(len(x), self.offset)
        offset = self.offset + (self.effects.at(x)[0] if self.effects else 0.0)
        k = np.ascontiguousarray(self._with_centres(x))
        return np.asarray(offset + (k * self.weights).sum(axis=1))

    def at(self, x: Array) -> tuple[Array, Array, Array]:
        """The mean, the variance, and k @ spread."""
        rows = len(x)
        if not len(self.centres):
            return np.full(rows, self.offset), np.zeros(rows), np.empty((rows, 0))
        k = np.ascontiguousarray(self._with_centres(x))
        explained, spread = self._times_explained(k), tiled_product(k, self.spread)
        unexplained = self.kernel.diagonal(x) - row_dots(explained, explained)
        variance = np.maximum(unexplained - self.slack, 1e-15 * self.kernel.total_variance)
        variance += self.overlooked(x)
        mean = self.offset + (k * self.weights).sum(axis=1)
        if self.effects:
            mean, variance, spread = map(np.add, (mean, variance, spread), self.effects.at(x))
        return mean, variance + row_dots(spread, spread), spread

    @cached_property
    def _with_centres(self) -> Callable[[Array], Array]:
        return self.kernel.anchored_at(self.centres)

    @cached_property
    def _times_explained(self) -> Callable[[Array], Array]:
        return tiled_multiplier(self.explained)
