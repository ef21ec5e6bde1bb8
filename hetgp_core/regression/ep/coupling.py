"""The joint posterior of f and phi, by integrating f out of phi's features."""

from typing import Protocol

import numpy as np

from hetgp_core.errors import ImproperError
from hetgp_core.numerics.linalg import (
    Array,
    cholesky,
    invert_lower,
    over_lower,
    product,
    row_dots,
    times_lower,
)
from hetgp_core.regression.gp.basis import Basis, Sensitivity
from hetgp_core.regression.gp.conditioned import Conditioned
from hetgp_core.sites import PHI, F, Moments, Sites

_LONGEST_SLIDE = 0.6


class Process(Protocol):
    """One process with prior covariance K, conditioned on sites with diagonal precision T."""

    log_determinant: float  # of I + K T
    variance: Array  # the diagonal of Sigma = (K^-1 + T)^-1

    def solve(self, shifts: Array) -> tuple[Array, Array]:
        """For each column of site shifts, the mean Sigma @ shift and alpha = K^-1 @ mean."""

    def differentiate(self, alphas: Array) -> Sensitivity:
        """From d log Z / dK = (alphas alphas' - (K + T^-1)^-1) / 2; the mean's alpha is first."""

    def conditioned(self, offset: float, shifts: Array) -> Conditioned:
        """The first column of shifts gives the mean, and each other one a column of spread."""


class Coupling:
    """phi = B u. Given phi, f is `function` with its site shifts lowered by T_cross * phi, so u
    has the precision I + B' T_eff B, where T_eff = T_phi - T_cross Sigma_f T_cross.

    phi's leftover variance is dropped: as independent noise on each row it would make a smooth
    function rough.
    """

    def __init__(self, basis: Basis, function: Process, sites: Sites) -> None:
        self._basis, self._function, self._sites = basis, function, sites
        features = basis.features
        response, response_alpha = function.solve(-sites.cross[:, None] * features)
        self._weighted = sites.precision[PHI, :, None] * features  # T_eff B
        self._weighted += sites.cross[:, None] * response
        precision = product(features.T, self._weighted)
        precision.flat[:: len(precision) + 1] += 1.0
        factor = cholesky(precision)
        self.log_determinant = float(2.0 * np.log(factor.diagonal()).sum())
        self._root = invert_lower(factor, overwrite=True)

        uncoupled = function.solve(sites.shift[F, :, None])[0][:, 0]
        shift = product((sites.shift[PHI] - sites.cross * uncoupled)[None], features)
        self._weights = times_lower(self._whiten(shift), self._root)
        self.mean: Array = product(features, self._weights.T)[:, 0]

        spread, response = self._whiten(features), self._whiten(response)
        self.variance = row_dots(spread, spread)
        self.cross = row_dots(spread, response)
        self.added_function_variance = row_dots(response, response)
        self.function_alphas = self._whiten(response_alpha)

    def differentiate(self, alpha: Array) -> Sensitivity:
        covariance = product(self._root.T, self._root)

        def adjoint(rows: slice) -> Array:
            return alpha[rows, None] * self._weights - product(self._weighted[rows], covariance)

        return self._basis.differentiate(adjoint, alpha)

    def information(self, directions: Array) -> Array:
        """directions' (K + T_eff^-1)^-1 directions."""
        cross = self._sites.cross[:, None]
        weighted = self._sites.precision[PHI, :, None] * directions
        weighted -= cross * self._function.solve(cross * directions)[0]
        absorbed = self._whiten(product(directions.T, self._weighted))
        return product(directions.T, weighted) - product(absorbed, absorbed.T)

    def ridge_step(self, moments: Moments) -> Array:
        """How far to slide each site along the ridge of equal exp(phi / 2) f.

        Where the noise is low, the joint sites hold (f, phi) to one spot on that ridge, and EP
        creeps along it for hundreds of sweeps. This is a Newton step on log Z in the slide, whose
        gradient is zero at EP's fixed point.
        """
        sites, features = self._sites, self._basis.features
        pull, precision = sites.pull(moments.mean), sites.precision[F]
        absorbed = precision * moments.variance[F] + sites.cross * moments.cross
        gradient = 0.5 * (moments.mean[F] * pull[F] - absorbed) - pull[PHI]
        stretch = moments.mean[F, :, None] * features
        curvature = 0.5 * product(stretch.T, self._function.solve(precision[:, None] * stretch)[1])
        curvature.flat[:: len(curvature) + 1] += 1.0
        try:
            factor = cholesky(curvature)
        except ImproperError:
            return np.zeros(len(gradient))
        whitened = over_lower(product(gradient[None], features), factor, transposed=True)
        step = product(features, over_lower(whitened, factor).T)[:, 0]
        return step / max(1.0, float(np.abs(step).max()) / _LONGEST_SLIDE)

    def function_shifts(self) -> Array:
        """How f's site shifts move with each of the independent numbers that drive phi."""
        return -self._sites.cross[:, None] * self._whiten(self._basis.features)

    def conditioned(self) -> Conditioned:
        basis = self._basis
        weights, spread = (over_lower(a, basis.factor).T for a in (self._weights, self._root))
        centres, explained = basis.x[basis.pivots], invert_lower(basis.factor).T
        slack = float(basis.leftover.max())
        return Conditioned(basis.kernel, 0.0, centres, weights[:, 0], explained, spread, slack)

    def _whiten(self, rows: Array) -> Array:
        return times_lower(rows, self._root, transposed=True)
