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
    from_holiday: Array  # days since the nearest one, which are negative before it
    step: float  # in the time's units

    @classmethod
    def of(cls, calendar: Calendar, clock: Clock, time: Array, x: Array) -> "Covariates":
        position = clock.position(calendar, time)
        from_holiday = np.full(len(time), np.inf)
        if len(calendar.holidays) and clock.step <= DAY:
            from_holiday = calendar.from_holiday(position)
            x = np.column_stack([x, from_holiday == 0])
        position = np.clip(position / clock.step, -1e18, 1e18)
        return cls(clock.steps(time), position, x, from_holiday, clock.step)

    @property
    def holiday(self) -> Mask:
        return np.asarray(self.from_holiday == 0)

    @property
    def day(self) -> Array:
        """The local date, as days since 1970, for a step of a day or less."""
        return np.floor(self.position * (self.step / DAY) + 1e-7)

    def without_holidays(self) -> "Covariates":
        """As the seasons would be on an ordinary day. The holiday's own column stays."""
        return replace(self, from_holiday=np.where(self.holiday, np.inf, self.from_holiday))

    def without_lags(self, count: int) -> "Covariates":
        return replace(self, x=self.x[:, : self.x.shape[1] - count])

    def with_lags(self, lags: tuple[DistributedLag, ...]) -> "Covariates":
        late = [lag.at(self.t, self.x[:, lag.source]) for lag in lags]
        return replace(self, x=np.column_stack([self.x, *late])) if late else self

    def followed_by(self, other: "Covariates") -> "Covariates":
        pairs = zip(
            (self.t, self.position, self.x, self.from_holiday),
            (other.t, other.position, other.x, other.from_holiday),
            strict=True,
        )
        t, position, x, from_holiday = map(np.concatenate, pairs)
        return Covariates(t, position, x, from_holiday, self.step)

    def __getitem__(self, rows: Rows) -> "Covariates":
        return Covariates(
            self.t[rows], self.position[rows], self.x[rows], self.from_holiday[rows], self.step
        )
