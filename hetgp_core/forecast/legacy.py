"""What only series files of version 1 need. Nothing here takes part in a new fit.

Their level shifts, `SeriesPrior.shifts`, are (2, any): the time of the first row at each new level,
and its size. A shift frees the level, and a young one may revert.
"""

from dataclasses import replace

import numpy as np

from hetgp_core.forecast.components.volatility import Volatility
from hetgp_core.numerics.linalg import Array

SPIKE_INFLATION = 25.0  # a spike's site was this many times its squared size
_REVERTING, _REVERSION_STEPS = 0.9, (6.0, 1440.0)  # the share that revert; within how many steps


def with_shifts(volatility: Volatility, shifts: Array, t: Array) -> Volatility:
    """With each shift among the rows at the times t as a step."""
    rows = np.searchsorted(t, shifts[0])
    inside = (rows > 0) & (rows < len(t))
    variance = np.outer([4.0, 0.0], np.minimum(np.square(shifts[1, inside]), 1e8))
    time = np.append(volatility.time, t[rows[inside] - 1])
    return replace(volatility, time=time, variance=np.hstack([volatility.variance, variance]))


def reversion(shifts: Array, periods: list[float], t: Array, now: float) -> tuple[Array, Array]:
    """The mean and the variance that young shifts add at t."""
    time_scale = np.clip(min(periods, default=0.0), *_REVERSION_STEPS)
    age, size = now - shifts[0] + 1.0, shifts[1]
    age, size = age[age < 4.0 * time_scale], size[age < 4.0 * time_scale]
    ahead = np.maximum(t - now, 0.0)[:, None] ** 3
    chance = _REVERTING * np.exp(-np.square(age / time_scale)) * ahead / (ahead + age**3)
    spread = (np.sqrt(chance - chance**2) * size).sum(axis=1)
    return -(chance * size).sum(axis=1), spread * spread


def with_slope_state(mean: Array, triangle: Array) -> tuple[Array, Array]:
    """A packed state, with the one that `Volatility` adds at the end."""
    return np.append(mean, 0.0), np.append(triangle, np.zeros(len(mean) + 1))
