"""The posterior of g = exp(phi / 2) f at many inputs at once."""

from collections.abc import Iterable

import numpy as np
from scipy.linalg import lapack

from hetgp_core.data.observations import Observations
from hetgp_core.numerics.linalg import Array, Indices, Mask, row_dots
from hetgp_core.regression.ep.latents import Latents
from hetgp_core.regression.gp.conditioned import Conditioned
from hetgp_core.regression.predictive.calibration import CalibratedPredictive, Calibration
from hetgp_core.regression.result import FitResult
from hetgp_core.sites import Moments

_LARGEST_LOG = 300.0
_DROPPED = 1e-8  # of the smallest variance: what a draw may leave out
_LACKING = 0.1  # of a row's variance


class _Process:
    """One Gaussian process at the inputs `x`; see `Conditioned` for the terms."""

    def __init__(self, conditioned: Conditioned, x: Array) -> None:
        self.kernel, self.x = conditioned.kernel, x
        k = (
            conditioned.kernel(x, conditioned.centres)
            if len(conditioned.centres)
            else np.empty((len(x), 0))
        )
        self.mean: Array = conditioned.offset + k @ conditioned.weights
        self.explained: Array = k @ conditioned.explained
        self.spread: Array = k @ conditioned.spread
        self.private = np.zeros(len(x)) if conditioned.slack else self.kernel.private(x)
        self.private += (overlooked := conditioned.overlooked(x))
        unexplained = (
            self.kernel.diagonal(x) + overlooked - row_dots(self.explained, self.explained)
        )
        kept = np.maximum(unexplained - conditioned.slack, 1e-15 * self.kernel.total_variance)
        # Scaling the unexplained part, not just its diagonal, takes out the slack and stays valid.
        self.shrink: Array = np.sqrt(kept / np.maximum(unexplained, kept + 1e-300))
        self._effects, self._of_level = conditioned.effects, np.zeros(len(x))
        self._level_gain = np.ones(len(x))
        if self._effects:
            mean, self._of_level, spread = self._effects.at(x)
            self.mean, self.spread = self.mean + mean, self.spread + spread
        self.variance: Array = kept + self._of_level + row_dots(self.spread, self.spread)

    def match(self, rows: Mask, mean: Array, variance: Array) -> None:
        """Move and scale these rows to other marginals. Their correlations stay."""
        gain = np.sqrt(variance / np.maximum(self.variance[rows], 1e-300))
        self.mean[rows], self.variance[rows] = mean, variance
        self.shrink[rows] *= gain
        self.spread[rows] *= gain[:, None]
        self._level_gain[rows] = gain

    def covariance(self, rows: Indices | slice, other: "_Process", shared: int = 0) -> Array:
        """Between these `rows` and all of `other`, without the last `shared` columns of spread."""
        x, own = self.x[rows], self.spread.shape[1] - shared
        if self.kernel.variance == 0:
            return np.zeros((len(x), len(other.x)))
        matrix = self.kernel(other.x, x).T
        itself = np.arange(len(x)), np.arange(len(self.x))[rows]
        if other is self:
            matrix[itself] += self.private[rows]
        matrix -= self.explained[rows] @ other.explained.T
        matrix *= self.shrink[rows, None]
        matrix *= other.shrink
        if self._effects:
            level = self._effects.grouping.level_of(x)[:, None]
            same = (level == self._effects.grouping.level_of(other.x)) & (level >= 0)
            if other is self:
                same[itself] = True
            matrix += same * (self._of_level * self._level_gain)[rows, None] * other._level_gain
        matrix += self.spread[rows, :own] @ other.spread[:, :own].T
        return matrix

    def draw(self, draws: int, random: np.random.Generator, shared: Array) -> Array:
        """`shared` holds the random numbers for the last columns of spread."""
        count = shared.shape[1]
        values: Array = self.mean + shared @ self.spread[:, self.spread.shape[1] - count :].T
        if self.kernel.variance > 0:
            tolerance = max(_DROPPED * self.variance.min(), 1e-14 * self.kernel.total_variance)
            root = _root(self.covariance(slice(None), self, count), tolerance)
            values += random.standard_normal((draws, root.shape[1])) @ root.T
            # Where rounding leaves a row no variance, a prediction has its floor, and so must this.
            common = self.spread[:, self.spread.shape[1] - count :]
            lacking = self.variance - row_dots(root, root) - row_dots(common, common)
            rows = np.flatnonzero(lacking > _LACKING * self.variance)
            values[:, rows] += np.sqrt(lacking[rows]) * random.standard_normal((draws, len(rows)))
        return values


class Joint:
    """In standardised units. `mean` and `variance` are of g; `noise` is the mean of exp(theta)."""

    def __init__(
        self,
        latents: Latents,
        calibration: Calibration,
        x: Array,
        blanks: tuple[Mask, Moments] | None = None,
    ) -> None:
        """`blanks` gives some rows, and the latent values that they have instead."""
        self._calibration = calibration
        processes = [
            _Process(f, x) for f in (latents.function, latents.log_signal, latents.log_noise)
        ]
        if blanks:
            for process, mean, variance in zip(
                processes, blanks[1].mean, blanks[1].variance, strict=True
            ):
                process.match(blanks[0], mean, variance)
        self._f, self._phi, self._theta = f, phi, _ = processes
        self._coupled = f.spread[:, f.spread.shape[1] - phi.spread.shape[1] :]
        latent = Moments(
            np.array([process.mean for process in processes]),
            np.array([process.variance for process in processes]),
            row_dots(self._coupled, phi.spread),
        )
        self.predictive = CalibratedPredictive(latent, f.kernel.total_variance, calibration)
        self.mean, self.variance, self.noise = self.predictive.moments()
        self._gain = _exp(0.5 * phi.mean + 0.125 * phi.variance)
        self._centre = f.mean + 0.5 * latent.cross

    def covariance(self, other: "Joint", rows: Indices | slice = slice(None)) -> Array:
        """Of g, between these `rows` and all of `other`.

        With K and P the covariances of f and of phi, C_ij = cov(f_i, phi_j) / 2 and E[g] = G c,

        cov(g_i, g_j) / (G_i G_j) = exp(P_ij / 4) (K_ij + (c_i + C_ij) (c_j + C_ji)) - c_i c_j
        """
        matrix = self._f.covariance(rows, other._f)
        if self._phi.kernel.variance == 0:
            matrix *= self._calibration.widening
            return matrix
        centre = self._centre[rows, None]
        forward = 0.5 * self._coupled[rows] @ other._phi.spread.T
        backward = 0.5 * self._phi.spread[rows] @ other._coupled.T
        matrix += forward * (other._centre + backward) + centre * backward
        growth = np.expm1(np.minimum(0.25 * self._phi.covariance(rows, other._phi), 100.0))
        matrix += growth * (matrix + centre * other._centre)
        matrix *= self._calibration.widening * self._gain[rows, None]
        matrix *= other._gain
        return matrix

    def draw_function(self, draws: int, random: np.random.Generator) -> Array:
        shared = random.standard_normal((draws, self._coupled.shape[1]))
        values = self._f.draw(draws, random, shared)
        values *= _exp(0.5 * self._phi.draw(draws, random, shared))
        values += (self._calibration.widening**0.5 - 1.0) * (values - self.mean)
        return values

    def draw_noise_variance(self, draws: int, place: Indices, random: np.random.Generator) -> Array:
        """For rows at the inputs that `place` picks. They share theta, but not their tails."""
        log_variance = self._theta.draw(draws, random, np.empty((draws, 0)))[:, place]
        if weight := self._calibration.tail_weight:
            log_variance += random.normal(-0.5 * weight, weight**0.5, log_variance.shape)
        return self._calibration.widening * _exp(log_variance)


def components(fitted: FitResult) -> tuple[Iterable[Latents], int]:
    """The posterior as an equal mixture, and its size: EP's one Gaussian, or one for each draw."""
    return ([fitted.latents], 1) if fitted.draws is None else (fitted.draws, len(fitted.draws))


def covariance(fitted: FitResult, x: Array) -> Array:
    """Of g, in the user's units."""
    if not len(x):
        return np.empty((0, 0))
    distinct, place = _distinct(fitted, x)
    parts, count = components(fitted)
    matrix, means = np.zeros((len(distinct), len(distinct))), np.empty((count, len(distinct)))
    for index, latents in enumerate(parts):
        joint = _joint(fitted, latents, distinct)
        matrix += joint.covariance(joint)
        means[index] = joint.mean
    means -= means.mean(axis=0)
    matrix += means.T @ means
    matrix = (matrix + matrix.T) / (2 * count)
    # The very numbers that a prediction gives, where `Joint` agrees only up to rounding.
    response = fitted.response(fitted.predictive(distinct))
    np.fill_diagonal(matrix, response.spread)
    return response.covariance(matrix)[np.ix_(place, place)]


def sample(
    fitted: FitResult,
    x: Array,
    draws: int,
    random: np.random.Generator,
    new: Observations | None,
) -> Array:
    """(draws, rows) of y, or of g for None, in the user's units.

    Repeated inputs share g and theta, and each has noise of its own.
    """
    result = np.empty((draws, len(x)))
    if not len(x):
        return result
    distinct, place = _distinct(fitted, x)
    parts, count = components(fitted)
    source, scaling = random.integers(count, size=draws), fitted.scaling
    is_plain = scaling.is_linear and not scaling.averaging
    response = None if is_plain else fitted.response(fitted.predictive(x, new), new)
    for index, latents in enumerate(parts):
        if not len(these := np.flatnonzero(source == index)):
            continue
        joint = _joint(fitted, latents, distinct)
        g = joint.draw_function(len(these), random)[:, place]
        if new is None:
            result[these] = g
            continue
        noise = joint.draw_noise_variance(len(these), place, random)
        if scaling.averaging:
            noise *= scaling.averaging.noise_factor(new)
        if response:
            result[these] = response.draw(g, noise, random)
        else:
            sd = np.sqrt(noise + scaling.noise_variance(new.noise_sd))
            result[these] = g + sd * random.standard_normal(sd.shape)
    if response is None:
        return scaling.restore_target(result)
    return response.function(result.T).T if new is None else result


def _root(matrix: Array, tolerance: float) -> Array:
    """R with R R' = matrix. Dense inputs make it singular, which pivoting meets with no jitter."""
    variance = matrix.diagonal()
    if variance.max() <= tolerance:
        return np.empty((len(matrix), 0))
    factor, order, rank, _ = lapack.dpstrf(matrix.T, tol=tolerance, lower=1)
    root = np.empty((len(matrix), rank))
    root[order - 1] = np.tril(factor[:, :rank])
    if (row_dots(root, root) <= 1.001 * variance + tolerance).all():
        return root
    # With next to no noise, small pivots magnify the matrix's rounding errors. Their span and
    # the variances are still sound.
    span = np.linalg.qr(root)[0]
    values, vectors = np.linalg.eigh(span.T @ matrix @ span)
    mended: Array = span @ (vectors * np.sqrt(np.maximum(values, 0.0)))
    mended *= np.sqrt(np.maximum(variance, 0.0) / (row_dots(mended, mended) + 1e-300))[:, None]
    return mended


def _distinct(fitted: FitResult, x: Array) -> tuple[Array, Indices]:
    """Rows with a gap may differ in it, so none repeats another."""
    inputs, columns = fitted.scaling.inputs(x), fitted.hyperparameters.columns
    own = np.arange(1, len(x) + 1) * (columns.is_open(inputs) if columns else 0)
    keys = np.column_stack([inputs, own])
    _, first, place = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return x[first], place.ravel()


def _joint(fitted: FitResult, latents: Latents, x: Array) -> Joint:
    inputs, blank = fitted.scaling.inputs(x), fitted.blank_rows(x)
    blanks = (blank, fitted.over_blanks(x[blank], inputs[blank])) if blank.any() else None
    return Joint(latents, fitted.calibration, inputs, blanks)


def _exp(values: Array) -> Array:
    return np.exp(np.minimum(values, _LARGEST_LOG))
