"""The kernel of a table: a stationary part over all inputs, plus terms of one input each.

In the stationary part, two levels of a category lie as far apart as two random values of a
standardised number, so a category has one length-scale. A missing value is its best guess, moved
by its standard deviation in a direction of its own; an unknown level is a level of its own. No
other row shares that move, so it adds `private` variance to the row, and the kernel stays valid.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from ..numerics.linalg import Array, Indices, product, row_dots, tiled_product
from ..numerics.quadrature import hermite_rule
from .columns import GAP, Columns
from .kernels import SHAPES, Derivative, Kernel

_GAP_NODES = 4
_FEW_NUMBERS = 4  # up to here, differences are as fast as a matrix product, and keep more digits


@dataclass(frozen=True)
class TableKernel(Kernel):
    columns: Columns
    weights: Array  # the variance of each of the columns' terms; empty to leave them all out

    block = 200

    def __call__(self, a: Array, b: Array) -> Array:
        return self._between(_Rows(self, a), _Rows(self, b), tiled=False)

    def row_by_row(self, a: Array, b: Array) -> Array:
        return self._between(_Rows(self, a), _Rows(self, b), tiled=True)

    def derivative(self, a: Array, b: Array) -> Derivative:
        return _TableDerivative(self, _Rows(self, a), _Rows(self, b))

    @property
    def size(self) -> int:
        return len(self.lengthscale) + len(self.weights)

    @property
    def total_variance(self) -> float:
        return self.variance + float(self.weights.sum())

    def diagonal(self, x: Array) -> Array:
        result: Array = self.variance + self.diagonal_slopes(x).sum(axis=1)
        return result

    def diagonal_slopes(self, x: Array) -> Array:
        result = np.zeros((len(x), self.size))
        if len(self.weights):
            rows, terms = _Rows(self, x), result[:, len(self.columns) :]
            terms += _by_owner(np.square(rows.features), self.columns.feature_terms, len(terms.T))
            terms += self.columns.open_variances(x) * self.weights
            for term, _ in self.columns.compared:
                terms[:, term] = self.weights[term]
        return result

    def private(self, x: Array) -> Array:
        apart = 2.0 * (self.columns.unknown(x) / self.lengthscale**2).sum(axis=1)
        result: Array = self.variance * (1.0 - SHAPES[self.shape](apart, False))
        if len(self.weights):
            result += (self.columns.open_variances(x) * self.weights).sum(axis=1)
        return np.maximum(result, 0.0)

    def private_slopes(self, x: Array) -> Array:
        apart = 2.0 * self.columns.unknown(x) / self.lengthscale**2
        slope = self.variance * SHAPES[self.shape](apart.sum(axis=1), True)
        terms = self.columns.open_variances(x)[:, : len(self.weights)] * self.weights
        return np.hstack([-slope[:, None] * apart, terms])

    def overlooked(self, x: Array, centres: Array, weights: Array) -> Array:
        """`private` allows for a gap by the prior, which only gaps among the training rows put to
        the test. For the other inputs, this is how much further the fitted mean could move."""
        count, result = len(self.columns), np.zeros(len(x))
        untested = np.setdiff1d(self.columns.numbers, self.columns.inputs_of(GAP))
        for column in untested[x[:, count + untested].any(axis=0)]:
            rows = np.flatnonzero(x[:, count + column])
            nodes, chances = hermite_rule(_GAP_NODES)
            moved = np.repeat(x[rows], _GAP_NODES, axis=0)
            moved[:, column] += np.sqrt(moved[:, count + column]) * np.tile(nodes, len(rows))
            moved[:, count + column] = 0.0
            k = np.ascontiguousarray(self.row_by_row(moved, centres))
            means = (k * weights).sum(axis=1).reshape(len(rows), _GAP_NODES)
            given = (np.ascontiguousarray(self.row_by_row(x[rows], centres)) * weights).sum(axis=1)
            result[rows] += (np.square(means - given[:, None]) * chances).sum(axis=1)
        return np.maximum(result - self.private(x), 0.0) if result.any() else result

    def squared_distances(self, a: "_Rows", b: "_Rows", *, tiled: bool = False) -> Array:
        """(len(a), len(b)), in Fortran order."""
        columns, multiply = self.columns, tiled_product if tiled else product
        if len(columns.numbers) <= _FEW_NUMBERS and not len(columns.narrow):
            r2: Array = cdist(b.points, a.points, "sqeuclidean").T
            for side, shape in ((a, (-1, 1)), (b, (1, -1))):
                if side.beyond.any():
                    r2 += side.beyond.reshape(shape)
        else:
            r2 = multiply(
                np.column_stack([a.points, a.squares.sum(axis=1), np.ones(len(a.x))]),
                np.column_stack([-2.0 * b.points, np.ones(len(b.x)), b.squares.sum(axis=1)]).T,
            )
        for column in columns.wide:
            r2 -= 2.0 / self.lengthscale[column] ** 2 * a.agree(b, column)
        return np.maximum(r2, 0.0, out=r2)

    def _between(self, a: "_Rows", b: "_Rows", *, tiled: bool) -> Array:
        values = SHAPES[self.shape](self.squared_distances(a, b, tiled=tiled), False)
        values *= self.variance
        if len(self.weights):
            if a.features.shape[1]:
                values += (tiled_product if tiled else product)(a.features, b.features.T)
            for term, column in self.columns.compared:
                np.add(values, self.weights[term], out=values, where=a.agree(b, column))
        return values


class _Rows:
    """Inputs as points, in length-scales, and as the features of the terms."""

    def __init__(self, kernel: TableKernel, x: Array) -> None:
        self.x, self._kernel, self._columns = x, kernel, kernel.columns
        self.owners = np.append(kernel.columns.numbers, kernel.columns.level_inputs)
        self._levels = kernel.columns.spelled_out(x)
        self.points = np.hstack([x[:, kernel.columns.numbers], self._levels])
        self.points /= kernel.lengthscale[self.owners]

    @cached_property
    def squares(self) -> Array:
        """(rows, d): the mean square of each input, in length-scales."""
        count = len(self._columns)
        squares = np.square(self.x[:, :count]) + self.x[:, count:-1]
        result: Array = np.where(self._columns.levels, 1.0, squares) / self._kernel.lengthscale**2
        return result

    @cached_property
    def beyond(self) -> Array:
        """The part of the squares that `points` leaves out, where no level is spelled out."""
        columns = self._columns
        variance = np.where(columns.levels, 1.0, self.x[:, len(columns) : -1])
        result: Array = (variance / self._kernel.lengthscale**2).sum(axis=1)
        return result

    @cached_property
    def features(self) -> Array:
        sd = np.sqrt(np.append(self._kernel.weights, 0.0))[self._columns.feature_terms]
        result: Array = np.hstack([self._columns.features(self.x), self._levels]) * sd
        return result

    def agree(self, other: "_Rows", column: int) -> np.ndarray:
        own = np.where(self.x[:, column] < 0, np.nan, self.x[:, column])
        result: np.ndarray = (other.x[:, column, None] == own).T
        return result


class _TableDerivative:
    def __init__(self, kernel: TableKernel, a: _Rows, b: _Rows) -> None:
        self._kernel, self._a, self._b = kernel, a, b
        self._slope = SHAPES[kernel.shape](kernel.squared_distances(a, b), True)
        self._slope *= kernel.variance
        columns = kernel.columns
        compared = [column for _, column in columns.compared if len(kernel.weights)]
        self._agree = {c: a.agree(b, c).astype(np.float64) for c in {*columns.wide, *compared}}
        self._alike = {column: self._slope * self._agree[column] for column in columns.wide}

    def times(self, weights: Array) -> Array:
        return self._times(weights, flipped=False)

    def transposed_times(self, weights: Array) -> Array:
        return self._times(weights, flipped=True)

    def against(self, adjoint: Array) -> Array:
        kernel, a, b, count = self._kernel, self._a, self._b, len(self._kernel.columns)
        result = np.zeros(kernel.size)
        slope = self._slope * adjoint
        result[:count] = slope.sum(axis=1) @ a.squares + slope.sum(axis=0) @ b.squares
        if len(a.owners):
            crossed = row_dots(a.points.T, product(slope, b.points).T)
            result[:count] -= 2.0 * np.bincount(a.owners, crossed, count)
        for column, alike in self._alike.items():
            result[column] -= (
                2.0 * row_dots(alike.T, adjoint.T).sum() / kernel.lengthscale[column] ** 2
            )
        if len(kernel.weights):
            if a.features.shape[1]:
                each = row_dots(a.features.T, product(adjoint, b.features).T)
                result[count:] = _by_owner(
                    each[None], kernel.columns.feature_terms, len(kernel.weights)
                )[0]
            for term, column in kernel.columns.compared:
                result[count + term] = (
                    kernel.weights[term] * row_dots(self._agree[column].T, adjoint.T).sum()
                )
        return result

    def _times(self, weights: Array, *, flipped: bool) -> Array:
        kernel, count = self._kernel, len(self._kernel.columns)
        a, b = (self._b, self._a) if flipped else (self._a, self._b)

        def times(matrix: Array, columns: Array) -> Array:
            return product(matrix.T if flipped else matrix, columns * weights[:, None])

        ones = np.ones((len(weights), 1))
        sums = times(self._slope, np.hstack([ones, b.squares, b.points]))
        result = np.zeros((len(a.x), kernel.size))
        result[:, :count] = a.squares * sums[:, :1] + sums[:, 1 : count + 1]
        result[:, :count] -= 2.0 * _by_owner(a.points * sums[:, count + 1 :], a.owners, count)
        for column, alike in self._alike.items():
            result[:, column] -= 2.0 * times(alike, ones)[:, 0] / kernel.lengthscale[column] ** 2
        if len(kernel.weights):
            each = a.features * (weights[:, None] * b.features).sum(axis=0)
            result[:, count:] = _by_owner(each, kernel.columns.feature_terms, len(kernel.weights))
            for term, column in kernel.columns.compared:
                shared = times(self._agree[column], ones)[:, 0]
                result[:, count + term] = kernel.weights[term] * shared
        return result


def _by_owner(values: Array, owners: Indices, count: int) -> Array:
    """The sums of the columns of each owner, which are adjacent. Owner -1 is left out."""
    result = np.zeros((len(values), count + 1))
    if len(owners):
        starts = np.flatnonzero(np.append(True, owners[1:] != owners[:-1]))
        result[:, owners[starts]] = np.add.reduceat(values, starts, axis=1)
    return result[:, :-1]
