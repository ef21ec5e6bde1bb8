"""The paper's signal variance as a function of the phase of the shortest season.

Demand on a hot day differs from that on a mild one in the afternoon, and hardly at night. So a hot
afternoon should not lift the night's forecast.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import uniform_filter1d

from hetgp_core.numerics.linalg import Array
from hetgp_core.statespace.kernels import harmonics

_ORDERS = np.array([1.0, 2.0])
_LEAST_CYCLES, _LEAST_PERIOD = 4, 5.0
_SMOOTHED = 1 / 6  # of a period: quicker changes are the noise process's
_A_CYCLE = 2.0  # independent deviations in a cycle
_BY_CHANCE = 8.0  # in chi-squared
_MOST_ROWS, _STEPS = 20_000, 5


@dataclass(frozen=True)
class PeriodicAmplitude:
    period: float = 0.0
    weights: Array = field(default_factory=lambda: np.empty(0))  # of `_features`, in the log

    def __bool__(self) -> bool:
        return bool(len(self.weights))

    def at(self, position: Array) -> Array:
        """Its mean square over the history is one."""
        return np.exp(_features(position, self.period) @ self.weights)

    @classmethod
    def of(cls, position: Array, values: Array, periods: list[float]) -> "PeriodicAmplitude":
        """By a gamma regression of the changes over one period, shrunk as by James and Stein."""
        period = min((own for own in periods if own >= _LEAST_PERIOD), default=np.inf)
        order = np.argsort(position[-_MOST_ROWS:], kind="stable")  # a wall clock can step back
        position, values = position[-_MOST_ROWS:][order], values[-_MOST_ROWS:][order]
        later = position > position[0] + period
        if (cycles := later.sum() / period) < _LEAST_CYCLES:
            return cls()
        change = values - np.interp(position - period, position, values)
        size = np.abs(uniform_filter1d(change, int(_SMOOTHED * period) | 1))[later]
        if not size.any():
            return cls()
        size, columns = size / size.mean(), _features(position[later], period)
        ridge = period * np.append(0.0, np.repeat(_ORDERS**2, 2))
        inverse = np.linalg.inv(columns.T @ columns + np.diag(ridge))
        weights = np.zeros(len(ridge))
        for _ in range(_STEPS):
            slope = (size * np.exp(-columns @ weights) - 1.0) @ columns - ridge * weights
            weights += np.clip(inverse @ slope, -1.0, 1.0)
        if (evidence := _A_CYCLE * cycles * (weights[1:] @ weights[1:])) <= _BY_CHANCE:
            return cls()
        weights *= 1.0 - _BY_CHANCE / evidence
        weights[0] -= 0.5 * np.log(np.exp(2.0 * columns @ weights).mean())
        return cls(period, weights)


def _features(position: Array, period: float) -> Array:
    return np.column_stack([np.ones(len(position)), harmonics(position, period, _ORDERS)])
