"""The prior of one series: how a time and its regressors load on the solver's coefficients."""

from dataclasses import dataclass, field, replace

import numpy as np

from hetgp_core.caching import cached_property
from hetgp_core.data.scaling import Scaling
from hetgp_core.forecast.calendar.clock import DAY, SUNDAY, WEEK, Calendar, Clock
from hetgp_core.forecast.components.kernel import Kernel, harmonics
from hetgp_core.forecast.components.lags import Delay
from hetgp_core.forecast.components.noise import Noise
from hetgp_core.forecast.components.periodic_amplitude import Swing
from hetgp_core.forecast.components.regressors import Regressor
from hetgp_core.forecast.components.structural_zeros import Opening, amplitude
from hetgp_core.forecast.history import History
from hetgp_core.numerics.linalg import Array, Mask
from hetgp_core.statespace.kalman import Observed, Terms

_LIKE_SUNDAY = 0.75  # how far a holiday follows Sunday's pattern before any has been seen
_PASSING, _PATIENCE = 0.9, (6.0, 1440.0)  # the share of new shifts that pass; within how many steps
_LARGEST = 1e6  # standard deviations that the solver is shown; such a row is a spike anyway


def jump_variance(size: float) -> float:
    return 4.0 * min(size * size, 1e8)


@dataclass(frozen=True)
class Points:
    """Times in steps, their places on the wall clock in steps, and the regressors there.

    After the user's regressors comes whether the day is a holiday, if there are any, and then
    the delays.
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

    def with_delays(self, delays: tuple[Delay, ...]) -> "Points":
        late = [delay.at(self.t, self.x[:, delay.source]) for delay in delays]
        return replace(self, x=np.column_stack([self.x, *late])) if late else self

    def __getitem__(self, rows: slice | Mask | np.ndarray) -> "Points":
        return Points(self.t[rows], self.position[rows], self.x[rows], self.holiday[rows])


@dataclass(frozen=True)
class Structure:
    clock: Clock
    scaling: Scaling
    kernel: Kernel
    noise: Noise
    regressors: tuple[Regressor, ...]
    shifts: Array  # (2, any): the time in steps of the first row at a new level, and its size
    openings: tuple[Opening, ...] = ()
    closed: float = 0.0  # the standardised value in closed hours
    swing: Swing = field(default_factory=Swing)
    delays: tuple[Delay, ...] = ()  # those of the last regressors

    def sources(self) -> list[int]:
        """For each regressor, the column that it comes from."""
        direct = range(len(self.regressors) - len(self.delays))
        return [*direct, *(delay.source for delay in self.delays)]

    def amplitude(self, points: Points) -> Array:
        return amplitude(self.openings, points.position)

    def prior_mean(self, points: Points) -> Array:
        effect, amplitude = np.zeros(len(points.t)), self.amplitude(points)
        for regressor, values in zip(self.regressors, points.x.T, strict=False):
            if len(regressor.held):
                effect += regressor.effect(values, points.position, regressor.held)
        return self.closed + amplitude * (effect - self.closed)

    def white(self, points: Points, factor: Array) -> Array:
        return self.kernel.white * factor * np.square(self.amplitude(points))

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
        if self.swing:
            swing = self.swing.at(points.position)[:, None]
            for columns in self.kernel.swinging():
                h[:, columns] *= swing
        if self.regressors:
            pairs = zip(self.regressors, points.x.T, strict=False)
            h = np.hstack([h, *(one.free(values, points.position) for one, values in pairs)])
        return h * self.amplitude(points)[:, None] if self.openings else h

    def regressor_columns(self) -> list[slice]:
        sizes = [self.kernel.size, *(len(regressor.kinds()) for regressor in self.regressors)]
        edges = np.cumsum(sizes).tolist()
        return [slice(*edges[i : i + 2]) for i in range(len(self.regressors))]

    def unknown(self, points: Points) -> Array:
        """The variance that missing and unseen values of the regressors add."""
        total = np.zeros(len(points.t))
        for regressor, values in zip(self.regressors, points.x.T, strict=False):
            total += regressor.unknown(values)
        return total * np.square(self.amplitude(points))

    def relapse(self, t: Array, now: float) -> tuple[Array, Array]:
        """The mean and the variance of young shifts coming undone, as an odd day or an outage does.

        One that has held for a few of the shortest seasons is here to stay.
        """
        patience = np.clip(min(self.kernel.periods, default=0.0), *_PATIENCE)
        age, size = now - self.shifts[0] + 1.0, self.shifts[1]
        age, size = age[age < 4.0 * patience], size[age < 4.0 * patience]
        ahead = np.maximum(t - now, 0.0)[:, None] ** 3
        chance = _PASSING * np.exp(-np.square(age / patience)) * ahead / (ahead + age**3)
        return -(chance * size).sum(axis=1), np.square(
            (np.sqrt(chance - chance**2) * size).sum(axis=1)
        )

    def observed(self, history: History, points: Points, factor: Array | None = None) -> Observed:
        theta = self.noise.at(points.t, points.position) if factor is None else factor
        noise = self.white(points, theta) + self.unknown(points) + history.sites[1]
        noise += self.scaling.noise_variance(history.known_sd, history.y)
        y = self.scaling.target(history.y) + history.sites[0] - self.prior_mean(points)
        y = np.clip(y, -_LARGEST, _LARGEST)
        rows = np.searchsorted(points.t, self.shifts[0]).tolist()
        jumps = zip(rows, self.shifts[1].tolist(), strict=True)
        shifts = {row: jump_variance(size) for row, size in jumps if row < len(y)}
        return Observed(
            points.t, lambda part: self.loadings(points[part], theta[part]), y, noise, shifts
        )
