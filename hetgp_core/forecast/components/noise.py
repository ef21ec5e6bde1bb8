"""The log variance of the noise, theta: a seasonal part and a level that wanders, fitted by EP.

A row's site comes from its one-step-ahead error. The level is constant within a bin of a few rows,
and its prior precision over the bins is tridiagonal, so a sweep is linear in the rows.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from hetgp_core.forecast.components.kernel import harmonics
from hetgp_core.likelihoods.base import Likelihood
from hetgp_core.numerics.linalg import Array, Indices, row_dots
from hetgp_core.sites import THETA, F, Moments

BIN = 8  # rows
FINEST = 1e-3  # of the usual noise variance: a run of equal values drives it no lower
_ORDERS = (6, 3)  # of the shortest season, and of each other one
_SWEEPS, _DAMPING = 5, 0.85
_TAIL = 0.5  # the variance of each row's own log variance around theta
_LEAST_ROWS = 24
_LEVEL_VARIANCES, _LEVEL_LENGTHS = (0.15, 0.6, 2.0), (2.0, 10.0, 60.0)  # lengths in bins
_STEADY = 1e-4
_MARGIN = 1.0  # nats by which a wandering level must beat a steady one
_LIMIT = 12.0


@dataclass(frozen=True)
class Noise:
    """theta = 0 is the kernel's own noise. Times are in steps."""

    periods: Array
    weights: Array  # of a constant, and then of the harmonics
    doubt: float  # the posterior variance of that part
    variance: float  # of the level
    length: float
    ends: Array  # the time of each bin's last row
    level: Array  # (4, bins): the mean and variance given all rows, and given those up to then
    settled: bool = True

    @classmethod
    def steady(cls, end: float) -> "Noise":
        level = np.array([[0.0], [_STEADY]] * 2)
        return cls(np.empty(0), np.zeros(1), 0.0, _STEADY, 1.0, np.array([end]), level)

    @property
    def varies(self) -> bool:
        return self.variance > _STEADY or bool(np.abs(self.weights[1:]).sum() > 0.2)

    def seasonal(self, position: Array) -> Array:
        return features(position, self.periods)[0] @ self.weights

    def wandering(self, t: Array) -> tuple[Array, Array]:
        mean, variance = (np.interp(t, self.ends, row) for row in self.level[:2])
        return self.carried(mean, variance, np.maximum(t - self.ends[-1], 0.0))

    def foreseen(self, t: Array, origin: Array) -> tuple[Array, Array]:
        """The level at `t`, as it was expected from the bins that had ended by `origin`."""
        last = np.searchsorted(self.ends, origin, side="right") - 1
        elapsed = np.where(last < 0, np.inf, t - self.ends[last])
        return self.carried(self.level[2, last], self.level[3, last], elapsed)

    def carried(self, mean: Array, variance: Array, elapsed: Array) -> tuple[Array, Array]:
        kept = np.exp(-np.minimum(elapsed / self.length, 50.0))
        return kept * mean, self.variance + kept * kept * (variance - self.variance)

    def factor(self, seasonal: Array, mean: Array, variance: Array) -> Array:
        """The expected exp(theta)."""
        return np.exp(np.clip(seasonal + mean + 0.5 * (variance + self.doubt), -_LIMIT, _LIMIT))

    def at(self, t: Array, position: Array) -> Array:
        return self.factor(self.seasonal(position), *self.wandering(t))

    def after(self, t: float, squares: Array) -> "Noise":
        """With rows up to `t`, whose squared errors over their predicted variances are given."""
        mean, variance = (float(value[0]) for value in self.wandering(np.array([t])))
        if self.variance > _STEADY:
            variance = 1.0 / (1.0 / variance + 0.4 * len(squares))
            mean += variance * 0.4 * float((np.minimum(squares, 9.0) - 1.0).sum())
            mean = max(mean, float(np.log(FINEST)))
        open_bin = len(self.ends) > 1 and self.ends[-1] - self.ends[-2] < BIN
        kept = slice(-1 if open_bin else None)
        level = np.column_stack([self.level[:, kept], [mean, variance] * 2])
        return replace(self, ends=np.append(self.ends[kept], max(t, self.ends[-1])), level=level)

    def since(self, t: float) -> "Noise":
        first = min(int(np.searchsorted(self.ends, t)), len(self.ends) - 1)
        return replace(self, ends=self.ends[first:], level=self.level[:, first:])


def features(position: Array, periods: Array) -> tuple[Array, Indices, Array]:
    """A constant and low harmonics; with each column's group, and its share of that variance."""
    columns, group, share = [np.ones((len(position), 1))], [0], [1.0]
    for index, period in enumerate(periods.tolist()):
        orders = np.arange(1.0, max(min(_ORDERS[min(index, 1)], period // 2), 1) + 1)
        columns.append(harmonics(position, period, orders))
        group += [index + 1] * 2 * len(orders)
        share += np.repeat(orders**-1.5, 2).tolist()
    return np.hstack(columns), np.array(group), np.array(share)


def fit_noise(
    t: Array, position: Array, periods: list[float], error: Array, unsure: Array, piled: bool
) -> Noise:
    """`error` is in the usual noise's standard deviations, and `unsure` is the variance that the
    function adds to it. Where rows are `piled` on a bound, the rare large errors are the noise."""
    if len(t) < _LEAST_ROWS:
        return Noise.steady(float(t[-1]))
    process = _Process(t, *features(position, np.array(periods)))
    likelihood = Likelihood(error, np.zeros(len(t)), np.full(len(t), FINEST))
    cavity, tail = Moments.zeros(len(t)), 0.0 if piled else _TAIL
    cavity.variance[F] = unsure + 1e-9
    # The first sites read the log of each squared error, which is right at any scale.
    precision = np.full(len(t), 0.25) / (1.0 + unsure) ** 2
    shift = precision * (np.log(error * error / (1.0 + unsure) + 0.02) + 1.0)
    shift *= not piled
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
        mean, variance = process.posterior(precision, shift, search=not piled and sweep in (0, 2))
        if (moved := float(np.sqrt(np.square(mean - before).mean()))) < 0.05 and sweep:
            break
    return replace(process.noise(np.array(periods)), settled=moved < 0.3)


class _Process:
    """theta given Gaussian sites. The level is integrated out first, by a Schur complement."""

    def __init__(self, t: Array, columns: Array, group: Indices, share: Array) -> None:
        self._columns, self._group, self._share = columns, group, share
        self._starts = np.unique(np.maximum(np.arange(len(t) - BIN, -BIN, -BIN), 0))
        self._bin = np.repeat(np.arange(len(self._starts)), np.diff(self._starts, append=len(t)))
        self._ends = t[np.append(self._starts[1:], len(t)) - 1]
        self._gaps = np.maximum(np.diff(self._ends), 0.1)
        self._bin_length = float(np.median(self._gaps))
        self._prior = np.append(4.0, np.full(group.max(), 0.1))
        self._level = _STEADY, self._bin_length

    def posterior(
        self, precision: Array, shift: Array, search: bool = False
    ) -> tuple[Array, Array]:
        weighted = self._columns * precision[:, None]
        self._gram, self._pull = self._columns.T @ weighted, shift @ self._columns
        self._sums = np.add.reduceat(np.column_stack([shift, weighted]), self._starts)
        if search:
            trials = [(v, n * self._bin_length) for v in _LEVEL_VARIANCES for n in _LEVEL_LENGTHS]
            trials.append((_STEADY, self._bin_length))
            scores = [self._solve(*trial) + _MARGIN * (trial[0] == _STEADY) for trial in trials]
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
        pull, self._covariance = self._pull - inner[1:, 0], np.linalg.inv(matrix)
        self._weights = self._covariance @ pull
        volume = np.log(fresh).sum() - np.log(variance) - np.log(self._forward).sum()
        return 0.5 * float(
            inner[0, 0] + pull @ self._weights + volume - np.linalg.slogdet(matrix)[1]
        )

    def noise(self, periods: Array) -> Noise:
        level = self._solved[:, 0] - self._solved[:, 1:] @ self._weights
        sample = self._columns[:: max(len(self._columns) // 500, 1), 1:]
        doubt = float(row_dots(sample @ self._covariance[1:, 1:], sample).mean())
        return Noise(
            periods,
            self._weights,
            doubt,
            *self._level,
            self._ends,
            np.array([level, self._own, *self._filtered()]),
        )

    def _filtered(self) -> Array:
        """Forward elimination leaves what the bins so far say, and the tie to the next bin."""
        pull = self._sums[:, 0] - self._sums[:, 1:] @ self._weights
        band = np.array([np.ones(len(pull)), np.append(self._lower, 0.0)])
        eliminated = lapack.dtbtrs(band, pull[:, None], uplo="L")[0][:, 0]
        variance = 1.0 / (self._forward - self._onward)
        return np.array([eliminated * variance, variance])
