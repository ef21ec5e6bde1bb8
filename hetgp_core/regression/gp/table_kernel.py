"""The kernel of a table: a stationary part over all inputs, plus terms of one input each.

In the stationary part, two levels of a category lie as far apart as two random values of a
standardised number, so a category has one length-scale. A missing value is its best guess, moved
by its standard deviation in a direction of its own; an unknown level is a level of its own. No
other row shares that move, so it adds `private` variance to the row, and the kernel stays valid.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hetgp_core.numerics.linalg import Array, Indices, product, row_blocks, tiled_product
from hetgp_core.regression.gp.columns import Columns
from hetgp_core.regression.gp.embedding import Embedded, TableDerivative, by_owner
from hetgp_core.regression.gp.kernels import SHAPES, Derivative, Kernel

_BLOCK = 200  # wider than usual, since each block works out its rows' features anew


@dataclass(frozen=True)
class Grouping:
    """The term of one category, or of the pair, taken out of a kernel."""

    columns: Columns
    column: int
    variance: float
    parameter: int  # its place among the kernel's

    @property
    def levels(self) -> int:
        return self.columns.count(self.column)

    def level_of(self, x: Array) -> Indices:
        return self.columns.codes(x, self.column).astype(np.intp)


@dataclass(frozen=True)
class TableKernel(Kernel):
    columns: Columns
    weights: Array  # the variance of each of the columns' terms; empty to leave them all out

    @property
    def block(self) -> int:
        return _BLOCK if len(self.weights) else super().block

    def __call__(self, a: Array, b: Array) -> Array:
        if self._is_stationary(a, b):
            return super().__call__(self._values(a), self._values(b))
        return self._between(self._embedded(a), self._embedded(b), tiled=False)

    def anchored_at(self, b: Array) -> Callable[[Array], Array]:
        return partial(self._row_by_row, b=self._embedded(b))

    @property
    def anchor_cells(self) -> int:
        return Embedded.cells(self.columns)

    def derivative(self, a: Array, b: Array) -> Derivative:
        if self._is_stationary(a, b):
            return super().derivative(self._values(a), self._values(b))
        return TableDerivative(self._embedded(a), self._embedded(b))

    @property
    def size(self) -> int:
        return len(self.lengthscale) + len(self.weights)

    @property
    def total_variance(self) -> float:
        return self.variance + float(self.weights.sum())

    def diagonal(self, x: Array) -> Array:
        if not len(self.weights):
            return super().diagonal(x)
        result: Array = self.variance + self.diagonal_slopes(x).sum(axis=1)
        return result

    def diagonal_slopes(self, x: Array) -> Array:
        result = np.zeros((len(x), self.size))
        if len(self.weights):
            rows, terms = self._embedded(x), result[:, len(self.columns) :]
            terms += by_owner(np.square(rows.features), self.columns.feature_terms, len(terms.T))
            terms += self.columns.open_variances(x) * self.weights
            for term, _ in self.columns.compared:
                terms[:, term] = self.weights[term]
        return result

    def private(self, x: Array) -> Array:
        if self._is_stationary(x):
            return super().private(x)
        apart = 2.0 * (self.columns.unknown(x) / self.lengthscale**2).sum(axis=1)
        result: Array = self.variance * (1.0 - SHAPES[self.shape](apart, False))
        if len(self.weights):
            result += (self.columns.open_variances(x) * self.weights).sum(axis=1)
        return np.maximum(result, 0.0)

    def private_slopes(self, x: Array) -> Array:
        if self._is_stationary(x):
            return super().private_slopes(x)
        apart = 2.0 * self.columns.unknown(x) / self.lengthscale**2
        slope = self.variance * SHAPES[self.shape](apart.sum(axis=1), True)
        terms = self.columns.open_variances(x)[:, : len(self.weights)] * self.weights
        return np.hstack([-slope[:, None] * apart, terms])

    def overlooked(self, x: Array, anchored: Callable[[Array], Array], weights: Array) -> Array:
        """`private` allows for an unknown input by the prior, which the rows may not have tested.
        This is how much further the fitted mean moves as the input is filled in."""
        rows, column, values, chances = self.columns.completions(x)
        if not len(rows):
            return np.zeros(len(x))

        def means(at: Array) -> Array:
            return np.asarray((np.ascontiguousarray(anchored(at)) * weights).sum(axis=1))

        offsets = -means(x)[rows]
        for block in row_blocks(len(rows), len(weights)):
            filled = x[rows[block]]
            each = np.arange(len(filled))
            filled[each, column[block]] = values[block]
            filled[each, len(self.columns) + column[block]] = 0.0
            offsets[block] += means(filled)
        return np.maximum(np.bincount(rows, chances * offsets**2, len(x)) - self.private(x), 0.0)

    def split(self) -> tuple["TableKernel", Grouping | None]:
        """Without the term that has the most levels, if that is many; and that term."""
        columns = self.columns
        wide = [(columns.count(c), term, c) for term, c in columns.compared if columns.count(c)]
        if not (wide and len(self.weights)):
            return self, None
        _, term, column = max(wide)
        rest = replace(self, weights=self.weights * (np.arange(len(self.weights)) != term))
        return rest, Grouping(columns, column, float(self.weights[term]), len(columns) + term)

    def _is_stationary(self, *rows: Array) -> bool:
        """With no terms, categories or gaps, it is the paper's kernel, and that is faster."""
        count = len(self.lengthscale)
        if len(self.weights) or len(self.columns.numbers) < count:
            return False
        return not any(np.count_nonzero(x[:, count:-1]) for x in rows)

    def _values(self, x: Array) -> Array:
        return x[:, : len(self.lengthscale)]

    def _embedded(self, x: Array) -> Embedded:
        return Embedded(self, self.columns, self.weights, x)

    def _row_by_row(self, a: Array, b: Embedded) -> Array:
        return self._between(self._embedded(a), b, tiled=True)

    def _between(self, a: Embedded, b: Embedded, *, tiled: bool) -> Array:
        values = SHAPES[self.shape](a.squared_distances(b, tiled=tiled), False)
        values *= self.variance
        if len(self.weights):
            if a.features.shape[1]:
                values += (tiled_product if tiled else product)(a.features, b.features.T)
            for term, column in self.columns.compared:
                np.add(values, self.weights[term], out=values, where=a.agree(b, column))
        return values
