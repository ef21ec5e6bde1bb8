"""theta, the log noise variance: a Fourier season plus an Ornstein-Uhlenbeck level."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hetgp_core.numerics.linalg import Array, Indices
from hetgp_core.statespace.kernels import harmonics

BIN = 8  # rows
FINEST = 1e-3  # of the usual noise variance: a run of equal values drives it no lower
_ORDERS = (6, 3)  # of the shortest season, and of each other one
STEADY = 1e-4
_LIMIT = 12.0
_ESTABLISHED = 5  # bins


@dataclass(frozen=True)
class NoiseProcess:
    """theta = 0 is the kernel's own noise. Times are in steps."""

    periods: Array
    weights: Array  # of a constant, and then of the harmonics
    seasonal_variance: float  # the posterior variance of that part
    variance: float  # of the level
    length: float
    ends: Array  # the time of each bin's last row
    level: Array  # (4, bins): the mean and variance given all rows, and given those up to then
    converged: bool = True

    @classmethod
    def steady(cls, end: float) -> "NoiseProcess":
        level = np.array([[0.0], [STEADY]] * 2)
        return cls(np.empty(0), np.zeros(1), 0.0, STEADY, 1.0, np.array([end]), level)

    @property
    def varies(self) -> bool:
        return self.variance > STEADY or bool(np.abs(self.weights[1:]).sum() > 0.2)

    def seasonal(self, position: Array) -> Array:
        return features(position, self.periods)[0] @ self.weights

    def level_at(self, t: Array) -> tuple[Array, Array]:
        mean, variance = (np.interp(t, self.ends, row) for row in self.level[:2])
        return self.propagated(mean, variance, np.maximum(t - self.ends[-1], 0.0))

    def predicted(self, t: Array, origin: Array) -> tuple[Array, Array]:
        """The level at `t`, as it was expected from the bins that had ended by `origin`."""
        last = np.searchsorted(self.ends, origin, side="right") - 1
        elapsed = np.where(last < 0, np.inf, t - self.ends[last])
        return self.propagated(self.level[2, last], self.level[3, last], elapsed)

    def propagated(self, mean: Array, variance: Array, elapsed: Array) -> tuple[Array, Array]:
        kept = np.exp(-np.minimum(elapsed / self.length, 50.0))
        return kept * mean, self.variance + kept * kept * (variance - self.variance)

    def factor(self, seasonal: Array, mean: Array, variance: Array) -> Array:
        """The expected exp(theta)."""
        return np.exp(
            np.clip(seasonal + mean + 0.5 * (variance + self.seasonal_variance), -_LIMIT, _LIMIT)
        )

    def at(self, t: Array, position: Array) -> Array:
        return self.factor(self.seasonal(position), *self.level_at(t))

    def after(self, t: float, squares: Array) -> "NoiseProcess":
        """With rows up to `t`, whose squared errors over their predicted variances are given."""
        mean, variance = (float(value[0]) for value in self.level_at(np.array([t])))
        if self.variance > STEADY:
            variance = 1.0 / (1.0 / variance + 0.4 * len(squares))
            mean += variance * 0.4 * float((np.minimum(squares, 9.0) - 1.0).sum())
            mean = max(mean, float(np.log(FINEST)))
        open_bin = len(self.ends) > 1 and self.ends[-1] - self.ends[-2] < BIN
        kept = slice(-1 if open_bin else None)
        level = np.column_stack([self.level[:, kept], [mean, variance] * 2])
        return replace(self, ends=np.append(self.ends[kept], max(t, self.ends[-1])), level=level)

    def without_rises(self) -> "NoiseProcess":
        """With the level no higher than usual, or than it has stayed for some time."""
        padded = np.append(np.zeros(_ESTABLISHED), self.level[2])
        lasting = sliding_window_view(padded[:-1], _ESTABLISHED).min(axis=1)
        level = np.minimum(self.level[0], np.maximum(lasting, 0.0))
        return replace(self, level=np.vstack([level, self.level[1:]]))

    def since(self, t: float) -> "NoiseProcess":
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
