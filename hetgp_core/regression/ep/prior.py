"""The three latent processes before any data, laid out on the distinct training inputs."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hetgp_core.numerics.linalg import Array, Indices, row_dots
from hetgp_core.regression.ep.hyperparameters import Hyperparameters
from hetgp_core.regression.gp.basis import Basis, build_basis
from hetgp_core.regression.gp.columns import SHARED, Columns
from hetgp_core.regression.gp.full_rank import Gram
from hetgp_core.regression.gp.kernels import Kernel
from hetgp_core.regression.gp.table_kernel import TableKernel
from hetgp_core.sites import PHI, THETA, F, Moments, Sites

_ALWAYS_FULL_RANK = 64  # rows; below this a search for pivots costs more than it saves


@dataclass(frozen=True)
class Design:
    """The distinct inputs. Repeats keep their own EP sites but share all linear algebra."""

    x: Array  # (distinct, d)
    place: Indices | None  # (n,): each row's index into x; None where no input repeats
    columns: Columns | None = None

    @classmethod
    def of(cls, sorted_x: Array, columns: Columns | None = None) -> Self:
        """From rows ordered so that equal ones are adjacent. A row with a gap is no repeat."""
        is_new = np.append(True, (sorted_x[1:] != sorted_x[:-1]).any(axis=1))
        if columns:
            is_new |= columns.is_open(sorted_x)
        if is_new.all():
            return cls(sorted_x, None, columns)
        return cls(sorted_x[is_new], np.cumsum(is_new) - 1, columns)

    @property
    def inputs(self) -> int:
        return len(self.columns) if self.columns else self.x.shape[1]

    @property
    def independent_rows(self) -> int:
        """Rows that share an error count as one, for all that they say of the function."""
        shares_errors = self.columns and len(self.columns.inputs_of(SHARED))
        return len(self.x) if shares_errors or self.place is None else len(self.place)

    def total(self, by_row: Array) -> Array:
        return by_row if self.place is None else np.bincount(self.place, by_row).astype(np.float64)

    def merge(self, sites: Sites) -> Sites:
        if self.place is None:
            return sites
        shift, precision = (
            np.array([self.total(row) for row in part]) for part in (sites.shift, sites.precision)
        )
        return Sites(shift, precision, self.total(sites.cross))

    def repeat(self, moments: Moments) -> Moments:
        return moments if self.place is None else moments[self.place]


@dataclass(frozen=True)
class Ranks:
    """How finely each process is resolved: by a tolerance, up to a cap."""

    caps: tuple[int, int, int] = (500, 100, 100)  # f, phi, theta
    tolerance: float = 0.3  # on leftover variance times total site precision, so about in nats
    full_rank_rows: int = 1500  # the most distinct rows for which f may take the n x n form
    tolerance_a_row: float = 0.0  # adds to the tolerance; a leftover of this share of the noise


@dataclass(frozen=True)
class Layout:
    """What a prior hands on to the next one: small enough to keep while that is built."""

    design: Design
    ranks: Ranks
    pivots: tuple[Indices | None, ...] = (None, None, None)
    full_rank: bool = False

    def prior(self, hyperparameters: Hyperparameters, sites: Sites) -> "Prior":
        precision = np.abs(sites.precision)
        kernels = [hyperparameters.kernel(latent) for latent in (F, PHI, THETA)]
        function = self._function(hyperparameters.varying_kernel(F), precision[F])
        signal, noise = (
            self._basis(kernel, latent, precision[latent]) if (kernel := kernels[latent]) else None
            for latent in (PHI, THETA)
        )
        pivots = tuple(
            p.pivots if isinstance(p, Basis) else None for p in (function, signal, noise)
        )
        layout = replace(self, pivots=pivots, full_rank=isinstance(function, Gram))
        variances = np.array([kernel.variance if kernel else 0.0 for kernel in kernels])
        if isinstance(function, Gram):  # a row far along a line has more than the others
            variances[F] = function.matrix.diagonal().max()
        elif len(hyperparameters.vector[hyperparameters.terms]):
            variances[F] = (
                row_dots(function.features, function.features) + function.leftover
            ).max()
            variances[F] += function.grouping.variance if function.grouping else 0.0
        return Prior(hyperparameters, layout, function, signal, noise, variances)

    def afresh(self) -> "Layout":
        return Layout(self.design, self.ranks)

    def _function(self, kernel: Kernel, precision: Array) -> Basis | Gram:
        rows = len(self.design.x)
        if rows > self.ranks.full_rank_rows:
            return self._basis(kernel, F, precision)
        if not self.full_rank and rows > _ALWAYS_FULL_RANK:
            basis = self._basis(kernel, F, precision, rows // 3)  # where both forms cost the same
            if not basis.capped:
                return basis
        return Gram.of(kernel, self.design.x)

    def _basis(self, kernel: Kernel, latent: int, precision: Array, cap: int = 0) -> Basis:
        nats = self.ranks.tolerance + self.ranks.tolerance_a_row * len(precision)
        tolerance = nats / (precision.sum() + 100.0)
        cap, reuse = cap or self.ranks.caps[latent], self.pivots[latent]
        weights = self.design.total(precision + 1e-3) if latent == F else 1.0
        rest, grouping = kernel.split() if isinstance(kernel, TableKernel) else (kernel, None)
        if grouping:
            basis = build_basis(rest, self.design.x, tolerance, cap, reuse, weights)
            return replace(basis, grouping=grouping)
        return build_basis(kernel, self.design.x, tolerance, cap, reuse, weights)


@dataclass(frozen=True)
class Prior:
    hyperparameters: Hyperparameters
    layout: Layout
    function: Basis | Gram
    log_signal: Basis | None
    log_noise: Basis | None
    variances: Array  # (3,), zero for a latent value that is fixed

    @property
    def rank(self) -> int:
        return len(self.function.pivots if isinstance(self.function, Basis) else self.function.x)

    @property
    def capped(self) -> bool:
        return isinstance(self.function, Basis) and self.function.capped
