"""One process conditioned on its sites in the n x n form: less work once the rank nears n."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import blas, lapack

from hetgp_core.numerics.linalg import (
    Array,
    cholesky,
    invert_lower,
    over_lower,
    product,
    row_dots,
    times_lower,
)
from hetgp_core.regression.gp.basis import Sensitivity
from hetgp_core.regression.gp.conditioned import Conditioned
from hetgp_core.regression.gp.kernels import Kernel

_FLAT = 1e-12  # a site precision this small, in units of the prior's, says nothing
_WEAK = 1e-5  # below this share of the posterior precision, dividing by a site loses digits


@dataclass(frozen=True)
class Gram:
    """The whole covariance matrix of a process."""

    kernel: Kernel
    x: Array
    matrix: Array

    @classmethod
    def of(cls, kernel: Kernel, x: Array) -> Self:
        matrix = np.empty((len(x), len(x)), order="F")
        for start in range(0, len(x), kernel.block):
            these = slice(start, start + kernel.block)
            matrix[start:, these] = block = kernel(x[start:], x[these])
            matrix[these, start:] = block.T
        matrix.flat[:: len(x) + 1] += kernel.private(x)
        return cls(kernel, x, matrix)


class FullRankProcess:
    """With S = |T|^(1/2) and J = sign(T), factor S K S + J = L J L', the negative sites last.

    That factor exists exactly when the posterior is proper, and (K + T^-1)^-1 = R' J R for the
    triangle R = L^-1 S.
    """

    def __init__(self, gram: Gram, precision: Array) -> None:
        flat = _FLAT / gram.kernel.total_variance
        precision = np.where(np.abs(precision) < flat, flat, precision)
        self._gram, self._precision = gram, precision
        self._order = order = np.argsort(precision < 0, kind="stable")
        self._sign = np.sign(precision[order])
        self._positive = int((precision > 0).sum())
        scale = np.sqrt(np.abs(precision[order]))
        in_order = self._positive == len(order)
        matrix = gram.matrix if in_order else gram.matrix.T.take(order, 0).take(order, 1).T
        matrix = matrix * scale
        matrix *= scale[:, None]
        matrix.flat[:: len(order) + 1] += self._sign
        factor = _signed_cholesky(matrix, self._positive)
        self.log_determinant = float(2.0 * np.log(factor.diagonal()).sum())
        self._root = invert_lower(factor, overwrite=True)
        self._root *= scale

        share = np.empty(len(order))
        share[order] = 1.0 - self._signed_squares(self._root.T) / precision[order]
        self.variance: Array = share / precision
        self._weak = np.flatnonzero(np.abs(share) < _WEAK)
        if len(self._weak):
            whitened = times_lower(gram.matrix[self._weak][:, order], self._root, transposed=True)
            prior = gram.matrix.diagonal()[self._weak]
            self.variance[self._weak] = prior - self._signed_squares(whitened)

    def solve(self, shifts: Array) -> tuple[Array, Array]:
        targets = shifts / self._precision[:, None]
        whitened = times_lower(targets[self._order].T, self._root, transposed=True)
        alpha = np.empty_like(targets)
        alpha[self._order] = times_lower(whitened * self._sign, self._root).T
        mean = targets - alpha / self._precision[:, None]
        if len(self._weak):
            mean[self._weak] = product(self._gram.matrix[self._weak], alpha)
        return mean, alpha

    def differentiate(self, alphas: Array) -> Sensitivity:
        kernel, x, alphas = self._gram.kernel, self._gram.x[self._order], alphas[self._order]
        alpha = alphas[:, 0]
        # The lower triangle of alphas alphas' - (K + T^-1)^-1, which is twice d log Z / dK.
        added = np.hstack([alphas, np.sqrt(2.0) * self._root[self._positive :].T])
        inverse = lapack.dlauum(self._root, lower=1)[0]
        adjoint = blas.dsyrk(1.0, added, -1.0, inverse, lower=1, overwrite_c=1)
        # tr((K + T^-1)^-1 K) is the sum of T_i Var_i, so the variance needs no pass over K.
        fitted = product(self._gram.matrix, self._in_given_order(alphas))[self._order]
        by_variance = 0.5 * (np.sum(fitted * alphas) - self._precision @ self.variance)
        adjoint.flat[:: len(x) + 1] *= 0.5  # the triangle stands for half of the whole
        private = kernel.private_slopes(x)
        gradient = adjoint.diagonal() @ private
        directions = np.column_stack([fitted[:, 0], private * alpha[:, None]])
        for start in range(0, len(x), kernel.block):
            these, later = slice(start, start + kernel.block), slice(start, None)
            derivative = kernel.derivative(x[later], x[these])
            directions[later, 1:] += derivative.times(alpha[these])
            if these.stop < len(x):
                after = np.append(np.zeros(kernel.block), alpha[these.stop :])
                directions[these, 1:] += derivative.transposed_times(after)
            gradient += derivative.against(adjoint[later, these])
        return Sensitivity(np.append(by_variance, gradient), self._in_given_order(directions))

    def conditioned(self, offset: float, shifts: Array) -> Conditioned:
        weights, root = self.solve(shifts)[1][self._order], self._root
        spread = np.hstack([root[self._positive :].T, weights[:, 1:]])
        centres, explained = self._gram.x[self._order], root[: self._positive].T
        return Conditioned(self._gram.kernel, offset, centres, weights[:, 0], explained, spread)

    def _signed_squares(self, rows: Array) -> Array:
        positive, negative = rows[:, : self._positive], rows[:, self._positive :]
        return row_dots(positive, positive) - row_dots(negative, negative)

    def _in_given_order(self, rows: Array) -> Array:
        result = np.empty_like(rows)
        result[self._order] = rows
        return result


def _signed_cholesky(matrix: Array, positive: int) -> Array:
    """L with matrix = L J L', where J is +1 on the first `positive` rows and -1 on the rest."""
    if positive == len(matrix):
        return cholesky(matrix)
    if positive == 0:
        return cholesky(-matrix)
    first = cholesky(matrix[:positive, :positive])
    below = over_lower(matrix[positive:, :positive], first, transposed=True)
    matrix[positive:, positive:] = cholesky(product(below, below.T) - matrix[positive:, positive:])
    matrix[:positive, :positive], matrix[positive:, :positive] = first, below
    matrix[:positive, positive:] = 0.0
    return matrix
