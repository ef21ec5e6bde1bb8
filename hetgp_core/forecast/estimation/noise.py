"""EP for theta, the log noise variance. A row's site comes from its innovation.

The level is constant within a bin of a few rows, and its prior precision over the bins is
tridiagonal, so a sweep is linear in the rows.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from hetgp_core.forecast.components.noise import BIN, FINEST, STEADY, NoiseProcess, features
from hetgp_core.likelihoods.gaussian import GaussianLikelihood
from hetgp_core.numerics.linalg import Array, Indices, first_order_recursion, row_dots
from hetgp_core.sites import THETA, F, Moments

_SWEEPS, _DAMPING = 5, 0.85
_TAIL = 0.5  # the variance of each row's own log variance around theta
_LEAST_ROWS = 24
_LEVEL_VARIANCES, _LEVEL_LENGTHS = (0.15, 0.6, 2.0), (2.0, 10.0, 60.0)  # lengths in bins
_MARGIN = 1.0  # nats by which a varying level must beat a steady one


def fit_noise(
    t: Array,
    position: Array,
    periods: list[float],
    error: Array,
    latent: Array,
    has_point_mass: bool,
) -> NoiseProcess:
    """`error` holds the innovations, and `latent` the variance that the function adds to them, both
    in units of the usual noise. With a point mass, the rare large errors are the noise itself."""
    if len(t) < _LEAST_ROWS:
        return NoiseProcess.steady(float(t[-1]))
    process = _NoisePosterior(t, *features(position, np.array(periods)))
    likelihood = GaussianLikelihood(error, np.zeros(len(t)), np.full(len(t), FINEST))
    cavity, tail = Moments.zeros(len(t)), 0.0 if has_point_mass else _TAIL
    cavity.variance[F] = latent + 1e-9
    # The first sites read the log of each squared error, which is right at any scale.
    precision = np.full(len(t), 0.25) / (1.0 + latent) ** 2
    shift = precision * (np.log(error * error / (1.0 + latent) + 0.02) + 1.0)
    shift *= not has_point_mass
    mean, variance = process.posterior(precision, shift)
    moved = 0.0
    for sweep in range(_SWEEPS):
        own = 1.0 / np.maximum(1.0 / variance - precision, 0.1)
        centre = mean + own * (precision * mean - shift)
        cavity.mean[THETA], cavity.variance[THETA] = centre - 0.5 * tail, own + tail
        tilted = likelihood.match_moments(cavity, (1, 7)).moments
        slope = (tilted.mean[THETA] - cavity.mean[THETA]) / (own + tail)
        bend = np.clip(1.0 - tilted.variance[THETA] / (own + tail), 0.01, 0.99) / (own + tail)
        scale = 1.0 / (1.0 - own * bend)
        precision += _DAMPING * (bend * scale - precision)
        shift += _DAMPING * ((slope + centre * bend) * scale - shift)
        before = mean
        mean, variance = process.posterior(
            precision, shift, search=not has_point_mass and sweep in (0, 2)
        )
        if (moved := float(np.sqrt(np.square(mean - before).mean()))) < 0.05 and sweep:
            break
    return replace(process.noise(np.array(periods)), converged=moved < 0.3)


class _NoisePosterior:
    """theta given Gaussian sites. The level is integrated out first, by a Schur complement."""

    def __init__(self, t: Array, columns: Array, group: Indices, share: Array) -> None:
        self._columns, self._group, self._share = columns, group, share
        self._starts = np.unique(np.maximum(np.arange(len(t) - BIN, -BIN, -BIN), 0))
        self._bin = np.repeat(np.arange(len(self._starts)), np.diff(self._starts, append=len(t)))
        self._ends = t[np.append(self._starts[1:], len(t)) - 1]
        self._gaps = np.maximum(np.diff(self._ends), 0.1)
        self._bin_length = float(np.median(self._gaps))
        self._prior = np.append(4.0, np.full(group.max(), 0.1))
        self._level = STEADY, self._bin_length

    def posterior(
        self, precision: Array, shift: Array, search: bool = False
    ) -> tuple[Array, Array]:
        weighted = self._columns * precision[:, None]
        self._gram, self._shift_sum = self._columns.T @ weighted, shift @ self._columns
        self._sums = np.add.reduceat(np.column_stack([shift, weighted]), self._starts)
        if search:
            trials = [(v, n * self._bin_length) for v in _LEVEL_VARIANCES for n in _LEVEL_LENGTHS]
            trials.append((STEADY, self._bin_length))
            scores = [self._solve(*trial) + _MARGIN * (trial[0] == STEADY) for trial in trials]
            self._level = trials[int(np.argmax(scores))]
        self._solve(*self._level)
        # MacKay's update of each season's variance, under a weak prior that favours none.
        prior = self._prior[self._group] * self._share
        used = np.bincount(self._group, 1.0 - self._covariance.diagonal() / prior)
        size = np.bincount(self._group, self._weights**2 / self._share)
        self._prior[1:] = ((size + 1e-3) / (used + 1.0))[1:]
        residual = self._columns - self._solved[self._bin, 1:]
        variance = row_dots(residual @ self._covariance, residual)
        backward = lapack.dpttrf(self._diagonal[::-1], self._beside[::-1])[0][::-1]
        self._own = 1.0 / (self._forward + backward - self._diagonal)
        return residual @ self._weights + self._solved[self._bin, 0], variance + self._own[
            self._bin
        ]

    def _solve(self, variance: float, length: float) -> float:
        """The log evidence of the sites, up to a constant."""
        kept = np.exp(-np.minimum(self._gaps / length, 50.0))
        fresh = 1.0 / (variance * (1.0 - kept * kept))
        self._onward = np.append(kept * kept * fresh, 0.0)
        self._diagonal = np.append(1.0 / variance, fresh) + self._onward + self._sums[:, 1]
        self._beside = -kept * fresh
        self._forward, self._lower, _ = lapack.dpttrf(self._diagonal, self._beside)
        self._solved = solved = lapack.dpttrs(self._forward, self._lower, self._sums)[0]
        inner = self._sums.T @ solved
        matrix = self._gram - inner[1:, 1:]
        matrix += np.diag(1.0 / (self._prior[self._group] * self._share))
        shift_sum, self._covariance = self._shift_sum - inner[1:, 0], np.linalg.inv(matrix)
        self._weights = self._covariance @ shift_sum
        volume = np.log(fresh).sum() - np.log(variance) - np.log(self._forward).sum()
        return 0.5 * float(
            inner[0, 0] + shift_sum @ self._weights + volume - np.linalg.slogdet(matrix)[1]
        )

    def noise(self, periods: Array) -> NoiseProcess:
        level = self._solved[:, 0] - self._solved[:, 1:] @ self._weights
        sample = self._columns[:: max(len(self._columns) // 500, 1), 1:]
        seasonal_variance = float(row_dots(sample @ self._covariance[1:, 1:], sample).mean())
        return NoiseProcess(
            periods,
            self._weights,
            seasonal_variance,
            *self._level,
            self._ends,
            np.array([level, self._own, *self._filtered()]),
        )

    def _filtered(self) -> Array:
        """Forward elimination leaves what the bins so far say, and the tie to the next bin."""
        shift_sum = self._sums[:, 0] - self._sums[:, 1:] @ self._weights
        eliminated = first_order_recursion(-self._lower, shift_sum)
        variance = 1.0 / (self._forward - self._onward)
        return np.array([eliminated * variance, variance])
