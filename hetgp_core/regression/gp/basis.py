"""Pivoted-Cholesky features of one latent process: K = A A' + diag(leftover).

A = K_xz L^-T, where L L' = K_zz and the pivots z are rows of x. They are drawn a block at a time,
in proportion to the variance that each row has left, so that they follow the data where a purely
greedy choice would spend the rank on stray rows.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from hetgp_core.numerics.linalg import (
    Array,
    Indices,
    divider,
    over_lower,
    product,
    row_blocks,
    row_dots,
)
from hetgp_core.regression.gp.kernels import Kernel
from hetgp_core.regression.gp.table_kernel import Grouping

_ROUNDING = 1e-13  # of the kernel's variance: what is left below this is rounding error


@dataclass(frozen=True)
class Sensitivity:
    """How log Z depends on the log of one kernel's size as a whole, and on its parameters."""

    gradient: Array  # (1 + parameters,)
    directions: Array  # (n, 1 + parameters): dK @ alpha, from which the curvature is estimated


@dataclass(frozen=True)
class Basis:
    kernel: Kernel
    x: Array  # (n, d), distinct rows
    pivots: Indices  # (m,)
    features: Array  # (n, m): A
    factor: Array  # (m, m): L
    leftover: Array  # (n,)
    capped: bool  # the rank cap ended the search, not the tolerance
    grouping: Grouping | None = None  # a term of the process that `kernel` lacks

    def differentiate(self, adjoint: Callable[[slice], Array], alpha: Array) -> Sensitivity:
        """Carry d log Z / dA, given by blocks of rows, back through A to the kernel."""
        kernel, z = self.kernel, self.x[self.pivots]
        weights = product(alpha[None], self.features)
        beta = over_lower(weights, self.factor)[0]
        inner, gradient = np.zeros((len(z), len(z))), np.zeros(kernel.size)
        directions, at_pivots = (
            np.empty((len(alpha), 1 + kernel.size)),
            np.zeros((len(z), kernel.size)),
        )
        over_factor = divider(self.factor)
        for rows in row_blocks(*self.features.shape):
            derivative, block = kernel.derivative(self.x[rows], z), adjoint(rows)
            inner += product(self.features[rows].T, block)
            directions[rows, 1:] = derivative.times(beta)
            at_pivots += derivative.transposed_times(alpha[rows])
            gradient += derivative.against(over_factor(block))
        derivative = kernel.derivative(z, z)
        at_pivots -= derivative.times(beta)
        gradient -= 0.5 * derivative.against(
            over_lower(over_lower(inner, self.factor).T, self.factor)
        )
        through_pivots = np.vstack([weights, over_lower(at_pivots.T, self.factor, transposed=True)])
        directions[:, 0] = self.leftover * alpha
        directions[:, 1:] += kernel.private_slopes(self.x) * alpha[:, None]
        directions += product(self.features, through_pivots.T)
        return Sensitivity(np.append(0.5 * inner.trace(), gradient), directions)


def build_basis(
    kernel: Kernel,
    x: Array,
    tolerance: float,
    cap: int,
    reuse: Indices | None = None,
    precision: Array | float = 1.0,
) -> Basis:
    """Add pivots until no row has more than `tolerance` left, or there are `cap` of them.

    Offering the last pivots as `reuse` keeps log Z smooth in the hyperparameters at the cap.
    The `precision` with which each row is observed draws pivots to where a leftover costs most.
    """
    cap = min(cap, len(x))
    tolerance = max(tolerance, _ROUNDING * kernel.total_variance)
    features = np.empty((len(x), cap), order="F")  # columns never written take no memory
    private = kernel.private(x)  # no pivot explains it
    leftover = np.maximum(kernel.diagonal(x) - private, 0.0)
    pivots = np.empty(0, dtype=np.intp)
    largest = leftover.max()
    while len(pivots) < cap and (largest > tolerance or not len(pivots)):
        rank = len(pivots)
        if rank == 0 and reuse is not None:
            offered, least = reuse, tolerance
        else:
            # A pivot far smaller than what other rows have left would amplify rounding errors.
            offered, least = (
                _draw(leftover * (leftover > tolerance), precision, rank),
                max(tolerance, 1e-5 * largest),
            )
        chosen, factor = _accept(kernel, x[offered], features[offered, :rank], least, cap - rank)
        if not len(chosen):
            break
        chosen = offered[chosen]
        known, over_factor = features[chosen, :rank], divider(factor, transposed=True)
        for rows in row_blocks(len(x), rank + len(chosen)):
            block = kernel(x[rows], x[chosen])
            if rank:
                block -= product(features[rows, :rank], known.T)
            block = over_factor(block)
            features[rows, rank : rank + len(chosen)] = block
            leftover[rows] -= row_dots(block, block)
        pivots = np.concatenate([pivots, chosen])
        leftover[chosen] = 0.0
        largest = leftover.max()
    features = features[:, : len(pivots)]
    factor = np.asfortranarray(np.tril(features[pivots]))
    capped = len(pivots) == cap and largest > tolerance
    return Basis(
        kernel, x, pivots, features, factor, np.maximum(leftover, 0.0) + private, bool(capped)
    )


def _draw(leftover: Array, precision: Array | float, rank: int) -> Indices:
    """A systematic sample in proportion to what the leftover costs, and the row with the most."""
    count = min(max(rank // 2, 32), 256)
    running = np.cumsum(np.log1p(leftover * precision))
    drawn = np.searchsorted(running, (np.arange(count) + 0.5) * (running[-1] / count))
    return np.unique(np.append(drawn, leftover.argmax()))


def _accept(
    kernel: Kernel, x: Array, known: Array, least: float, room: int
) -> tuple[Indices, Array]:
    """Those of the offered rows that each add at least `least`, best first, and their factor."""
    residual = kernel(x, x)
    if known.shape[1]:
        residual -= product(known, known.T)
    factor, order, count, _ = lapack.dpstrf(residual, tol=least, lower=1, overwrite_a=1)
    count = min(count, room)
    return order[:count].astype(np.intp) - 1, np.asfortranarray(np.tril(factor[:count, :count]))
