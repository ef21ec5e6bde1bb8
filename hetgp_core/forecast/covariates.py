"""What a series' components read of each row: its time, its phase and its regressors."""

from dataclasses import dataclass, replace

import numpy as np

from hetgp_core.forecast.calendar.clock import DAY, Calendar, Clock
from hetgp_core.forecast.lags import DistributedLag
from hetgp_core.numerics.linalg import Array, Mask, Rows


@dataclass(frozen=True)
class Covariates:
    """Times in steps, their places on the wall clock in steps, and the regressors there.

    After the user's regressors comes whether the day is a holiday, if there are any, and then
    the distributed lags.
    """

    t: Array
    position: Array
    x: Array
    holiday: Mask
    step: float  # in the time's units

    @classmethod
    def of(cls, calendar: Calendar, clock: Clock, time: Array, x: Array) -> "Covariates":
        position = clock.position(calendar, time)
        holiday = np.zeros(len(time), dtype=bool)
        if len(calendar.holidays) and clock.step <= DAY:
            holiday = calendar.on_holiday(position)
            x = np.column_stack([x, holiday])
        position = np.clip(position / clock.step, -1e18, 1e18)
        return cls(clock.steps(time), position, x, holiday, clock.step)

    def with_lags(self, lags: tuple[DistributedLag, ...]) -> "Covariates":
        late = [lag.at(self.t, self.x[:, lag.source]) for lag in lags]
        return replace(self, x=np.column_stack([self.x, *late])) if late else self

    def __getitem__(self, rows: Rows) -> "Covariates":
        return Covariates(
            self.t[rows], self.position[rows], self.x[rows], self.holiday[rows], self.step
        )
