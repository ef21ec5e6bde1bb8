"""A table's rows as points and features, which makes its kernel a few matrix products."""

import numpy as np
from scipy.spatial.distance import cdist

from hetgp_core.caching import cached_property
from hetgp_core.numerics.linalg import Array, Indices, Mask, product, row_dots, tiled_product
from hetgp_core.regression.gp.columns import Columns
from hetgp_core.regression.gp.kernels import SHAPES, Kernel

_FEW_NUMBERS = 4  # up to here, differences are as fast as a matrix product, and keep more digits


class Embedded:
    """Inputs as points, in length-scales, and as the features of the terms."""

    def __init__(self, kernel: Kernel, columns: Columns, weights: Array, x: Array) -> None:
        self.kernel, self.columns, self.weights, self.x = kernel, columns, weights, x
        self.owners = np.append(columns.numbers, columns.level_inputs)
        self._levels = columns.spelled_out(x)
        self.points = np.hstack([x[:, columns.numbers], self._levels])
        self.points /= kernel.lengthscale[self.owners]

    @staticmethod
    def cells(columns: Columns) -> int:
        """The most numbers that it keeps for each row, beside `x`."""
        return 2 * (len(columns) + len(columns.level_inputs) + 1) + len(columns.feature_terms)

    @cached_property
    def squares(self) -> Array:
        """(rows, d): the mean square of each input, in length-scales."""
        count = len(self.columns)
        squares = np.square(self.x[:, :count]) + self.x[:, count:-1]
        result: Array = np.where(self.columns.levels, 1.0, squares) / self.kernel.lengthscale**2
        return result

    @cached_property
    def beyond(self) -> Array:
        """The part of the squares that `points` leaves out, where no level is spelled out."""
        columns = self.columns
        variance = np.where(columns.levels, 1.0, self.x[:, len(columns) : -1])
        result: Array = (variance / self.kernel.lengthscale**2).sum(axis=1)
        return result

    @cached_property
    def features(self) -> Array:
        sd = np.sqrt(np.append(self.weights, 0.0))[self.columns.feature_terms]
        result: Array = self.columns.all_features(self.x, self._levels) * sd
        return result

    def squared_distances(self, other: "Embedded", *, tiled: bool = False) -> Array:
        """(these rows, the other's), in Fortran order."""
        a, b, columns = self, other, self.columns
        multiply = tiled_product if tiled else product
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
            r2 -= 2.0 / self.kernel.lengthscale[column] ** 2 * a.agree(b, column)
        return np.maximum(r2, 0.0, out=r2)

    def agree(self, other: "Embedded", column: int) -> Mask:
        own, theirs = (self.columns.codes(rows.x, column) for rows in (self, other))
        result: Mask = (theirs[:, None] == np.where(own < 0, np.nan, own)).T
        return result


class TableDerivative:
    """The `Derivative` of a table's kernel between two sets of rows."""

    def __init__(self, a: Embedded, b: Embedded) -> None:
        kernel, self._a, self._b = a.kernel, a, b
        self._slope = SHAPES[kernel.shape](a.squared_distances(b), True)
        self._slope *= kernel.variance
        columns = a.columns
        compared = [column for _, column in columns.compared if len(a.weights)]
        self._agree = {c: a.agree(b, c).astype(np.float64) for c in {*columns.wide, *compared}}
        self._alike = {column: self._slope * self._agree[column] for column in columns.wide}

    def times(self, weights: Array) -> Array:
        return self._times(weights, flipped=False)

    def transposed_times(self, weights: Array) -> Array:
        return self._times(weights, flipped=True)

    def against(self, adjoint: Array) -> Array:
        kernel, a, b, count = self._a.kernel, self._a, self._b, len(self._a.columns)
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
        if len(a.weights):
            if a.features.shape[1]:
                each = row_dots(a.features.T, product(adjoint, b.features).T)
                result[count:] = by_owner(each[None], a.columns.feature_terms, len(a.weights))[0]
            for term, column in a.columns.compared:
                result[count + term] = (
                    a.weights[term] * row_dots(self._agree[column].T, adjoint.T).sum()
                )
        return result

    def _times(self, weights: Array, *, flipped: bool) -> Array:
        kernel, count = self._a.kernel, len(self._a.columns)
        a, b = (self._b, self._a) if flipped else (self._a, self._b)

        def times(matrix: Array, columns: Array) -> Array:
            return product(matrix.T if flipped else matrix, columns * weights[:, None])

        ones = np.ones((len(weights), 1))
        sums = times(self._slope, np.hstack([ones, b.squares, b.points]))
        result = np.zeros((len(a.x), kernel.size))
        result[:, :count] = a.squares * sums[:, :1] + sums[:, 1 : count + 1]
        result[:, :count] -= 2.0 * by_owner(a.points * sums[:, count + 1 :], a.owners, count)
        for column, alike in self._alike.items():
            result[:, column] -= 2.0 * times(alike, ones)[:, 0] / kernel.lengthscale[column] ** 2
        if len(a.weights):
            each = a.features * (weights[:, None] * b.features).sum(axis=0)
            result[:, count:] = by_owner(each, a.columns.feature_terms, len(a.weights))
            for term, column in a.columns.compared:
                shared = times(self._agree[column], ones)[:, 0]
                result[:, count + term] = a.weights[term] * shared
        return result


def by_owner(values: Array, owners: Indices, count: int) -> Array:
    """The sums of the columns of each owner, which are adjacent. Owner -1 is left out."""
    result = np.zeros((len(values), count + 1))
    if len(owners):
        starts = np.flatnonzero(np.append(True, owners[1:] != owners[:-1]))
        result[:, owners[starts]] = np.add.reduceat(values, starts, axis=1)
    return result[:, :-1]
