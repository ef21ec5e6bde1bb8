"""The prior of one series: how a time and its regressors load on the solver's coefficients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data.scaling import Scaling
from ..numerics.linalg import Array, Mask
from .clock import DAY, SUNDAY, WEEK, Calendar, Clock
from .history import History
from .kernel import Kernel, harmonics
from .noise import Noise
from .regressors import Regressor
from .solver import Observed, Terms

_LIKE_SUNDAY = 0.75  # how far a holiday follows Sunday's pattern before any has been seen
_LARGEST = 1e6  # standard deviations that the solver is shown; such a row is a spike anyway


@dataclass(frozen=True)
class Points:
    """Times in steps, their places on the wall clock in steps, and the regressors there.

    With holidays, the last regressor says whether the day is one.
    """

    t: Array
    position: Array
    x: Array
    holiday: Mask

    @classmethod
    def of(cls, calendar: Calendar, clock: Clock, time: Array, x: Array) -> "Points":
        position = clock.position(calendar, time)
        holiday = np.zeros(len(time), dtype=bool)
        if len(calendar.holidays) and clock.step <= DAY:
            holiday = calendar.on_holiday(position)
            x = np.column_stack([x, holiday])
        return cls(clock.steps(time), np.clip(position / clock.step, -1e18, 1e18), x, holiday)

    def __getitem__(self, rows: slice | Mask | np.ndarray) -> "Points":
        return Points(self.t[rows], self.position[rows], self.x[rows], self.holiday[rows])


@dataclass(frozen=True)
class Structure:
    clock: Clock
    scaling: Scaling
    kernel: Kernel
    noise: Noise
    regressors: tuple[Regressor, ...]
    shifts: Array  # (2, any): the time in steps of the first row at a new level, and its variance

    @cached_property
    def terms(self) -> Terms:
        fixed = [regressor.variance[regressor.kinds()] for regressor in self.regressors]
        return self.kernel.terms(np.concatenate([np.empty(0), *fixed]))

    def loadings(self, points: Points, factor: Array) -> Array:
        """`factor` is exp(theta)."""
        h = self.kernel.loadings(points.t, points.position, np.sqrt(factor))
        if points.holiday.any():
            day = DAY / self.clock.step
            sunday = SUNDAY * day + np.mod(points.position[points.holiday], day)
            for waves, columns in self.kernel.columns():
                if abs(waves.period * self.clock.step - WEEK) < 1.0:
                    own = h[points.holiday, columns]
                    other = harmonics(sunday, waves.period, waves.orders)
                    h[points.holiday, columns] = own + _LIKE_SUNDAY * (other - own)
        if not self.regressors:
            return h
        pairs = zip(self.regressors, points.x.T, strict=False)
        return np.hstack([h, *(one.features(values, points.position) for one, values in pairs)])

    def regressor_columns(self) -> list[slice]:
        sizes = [self.kernel.size, *(len(regressor.kinds()) for regressor in self.regressors)]
        edges = np.cumsum(sizes).tolist()
        return [slice(*edges[i : i + 2]) for i in range(len(self.regressors))]

    def unknown(self, points: Points) -> Array:
        """The variance that missing and unseen values of the regressors add."""
        total = np.zeros(len(points.t))
        for regressor, values in zip(self.regressors, points.x.T, strict=False):
            total += regressor.unknown(values)
        return total

    def observed(self, history: History, points: Points, factor: Array | None = None) -> Observed:
        theta = self.noise.at(points.t, points.position) if factor is None else factor
        noise = self.kernel.white * theta + self.unknown(points) + history.sites[1]
        noise += self.scaling.noise_variance(history.known_sd, history.y)
        y = np.clip(self.scaling.target(history.y) + history.sites[0], -_LARGEST, _LARGEST)
        rows = np.searchsorted(points.t, self.shifts[0]).tolist()
        shifts = dict(zip(rows, self.shifts[1].tolist(), strict=True))
        shifts = {row: variance for row, variance in shifts.items() if row < len(y)}
        return Observed(
            points.t, lambda part: self.loadings(points[part], theta[part]), y, noise, shifts
        )
