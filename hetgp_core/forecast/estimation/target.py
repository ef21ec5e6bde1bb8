"""A series' target on its way to the tuning: transformed, and free of effects and outliers."""

from dataclasses import dataclass, field, replace

import numpy as np

from hetgp_core.data.bounds import Bounds
from hetgp_core.data.scaling import Scaling
from hetgp_core.data.warp import Warp
from hetgp_core.forecast.calendar.clock import DAY, Clock
from hetgp_core.forecast.components.recurring_days import RecurringDays
from hetgp_core.forecast.components.structural_zeros import (
    StructuralZeros,
    always_closed,
    amplitude,
)
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.estimation.day_search import find_recurring_days
from hetgp_core.forecast.estimation.effects import effect_on
from hetgp_core.forecast.estimation.imputation import GapImputation
from hetgp_core.forecast.estimation.periods import calendar_periods
from hetgp_core.forecast.estimation.transform import bounds_of, point_mass_of, scaling_of, warps_of
from hetgp_core.forecast.history import History, Settings
from hetgp_core.forecast.lags import DistributedLag
from hetgp_core.forecast.prior import LARGEST
from hetgp_core.numerics.linalg import Array, Indices, Mask
from hetgp_core.statespace.whittle import Grid

_LEAST_ROWS = 12
_WILD = 3.0  # times the largest difference but for a few
_HIGH_NOISE = 2.0  # times the usual known noise: such a row is kept from the tuning


@dataclass(frozen=True)
class Target:
    history: History
    settings: Settings
    clock: Clock
    covariates: Covariates
    bounds: Bounds
    point_mass: int
    closed: tuple[StructuralZeros, ...]
    days: RecurringDays
    y: Array  # as it would be were no phase closed, and no day special
    effect: Array  # of the regressors, on the warped target
    shocks: Array | None  # what spikes, steps and ramps add to it, once they have been inferred
    # Set by `cleaned`.
    high_noise: Mask
    scaling: Scaling
    standardised: Array
    breaks: Indices = field(default_factory=lambda: np.empty(0, np.intp))  # rows after large steps
    lags: tuple[DistributedLag, ...] = ()
    imputation: GapImputation | None = None

    @classmethod
    def of(cls, history: History, settings: Settings) -> "Target":
        clock, y = Clock.of(settings.calendar, history.time), history.y
        at = Covariates.of(settings.calendar, clock, history.time, history.x)
        bounds, zeros = bounds_of(y, settings), np.zeros(len(y))
        periods = calendar_periods(clock.step) if settings.calendar.dated else []
        closed = (
            always_closed(at.position, y == bounds.low, periods) if y.min() == bounds.low else ()
        )
        is_open = amplitude(closed, at.position) == 1.0
        point_mass, days = point_mass_of(y[is_open], bounds, settings), RecurringDays()
        if closed and not point_mass:
            y = np.where(is_open, y, np.interp(at.t, at.t[is_open], y[is_open]))
        ordinary = y
        if (
            settings.calendar.dated
            and clock.step <= DAY
            and settings.seasons != ()
            and not point_mass
        ):
            warp = warps_of(y, point_mass, settings)[0]
            values = warp.forward(y)
            days, effect = find_recurring_days(values[is_open], at[is_open])
            if len(days.rules):
                values = values.copy()
                values[is_open] -= effect
                ordinary = np.where(
                    values == warp.forward(y), y, np.clip(warp.inverse(values), y.min(), y.max())
                )
        given = history, settings, clock, at, bounds, point_mass, closed, days, ordinary
        return cls(*given, zeros, None, zeros > 0, Scaling(np.zeros(1), np.ones(1), 0.0, 1.0), y)

    def recurring_days(self) -> RecurringDays:
        """With variances that allow for effects of the size that the search saw."""
        if not len(self.days.rules):
            return self.days
        effect = self.scaling.target(self.history.y) - self.scaling.target(self.y)
        own = (
            self.days.loadings(self.covariates)
            * (amplitude(self.closed, self.covariates.position) == 1.0)[:, None]
        )
        return replace(
            self.days, variance=np.square(effect) @ own / np.maximum(own.sum(axis=0), 1.0) + 1e-9
        )

    @property
    def step_seconds(self) -> float | None:
        return self.clock.step if self.settings.calendar.dated else None

    @property
    def known_variance(self) -> float:
        return float(self.scaling.known_variance(self.history.rates)[~self.high_noise].mean())

    def under(self, warp: Warp) -> tuple[Array, Array, Array]:
        """The warped target, and the parts of it that are the regressors' effect and the shocks."""
        values, old = warp.forward(self.y), self.scaling.warp
        effect = self.effect if warp == old else effect_on(values, self.effect)
        if self.shocks is None:
            return values, effect, 0.0 * values if self.point_mass else _wild_jumps(values - effect)
        if warp == old:
            return values, effect, self.shocks
        rise, run = np.diff(values), np.diff(old.forward(self.y))
        slope = np.divide(
            rise, run, out=(warp.slope(self.y) / old.slope(self.y))[1:], where=run != 0
        )
        return values, effect, np.append(0.0, np.cumsum(slope * np.diff(self.shocks)))

    def is_free_of_jumps(self) -> bool:
        return not self.under(self.scaling.warp)[2].any()

    def cleaned(self, warp: Warp) -> "Target":
        values, effect, shocks = self.under(warp)
        known = self.history.rates.noise_sd * np.array([np.ones(len(values)), warp.slope(self.y)])
        typical = np.sqrt(np.square(known).mean(axis=1, keepdims=True))
        high_noise = np.any(known > _HIGH_NOISE * typical, axis=0)
        is_far_out = np.zeros(len(values), dtype=bool)
        if self.shocks is not None:  # the filter saw only that these rows were far out
            is_far_out = np.abs(self.scaling.target(self.y)) > LARGEST
        high_noise |= is_far_out
        scaling = scaling_of((values - shocks)[~high_noise], warp, self.bounds)
        # Without noise nothing is left beside a step, which the filter must still be able to hold.
        lasting = abs(float(np.median(values[-_LEAST_ROWS:])) - scaling.y_centre)
        scaling = replace(scaling, y_scale=max(scaling.y_scale, 10.0 * lasting / LARGEST))
        values = (values - shocks - effect - scaling.y_centre) / scaling.y_scale
        if _LEAST_ROWS < is_far_out.sum() < len(values) / 4:
            # Through a long gap a season would leak over the spectrum, so a past cycle fills it.
            at, kept = self.covariates.position, ~is_far_out
            cycles = calendar_periods(self.clock.step) if self.settings.calendar.dated else []
            if cycle := max((own for own in cycles if own < np.ptp(at) / 3), default=0.0):
                values[is_far_out] = np.interp(at[is_far_out] - cycle, at[kept], values[kept])
                high_noise &= kept
        parts = replace(self, effect=effect, shocks=None if self.shocks is None else shocks)
        return replace(parts, high_noise=high_noise, scaling=scaling, standardised=values)

    def grid(self, values: Array) -> Grid:
        values = np.where(self.high_noise, np.nan, values)
        return Grid.of(self.covariates.position, values, self.breaks)

    def tuning_grid(self) -> Grid:
        if self.imputation is None:
            return self.grid(self.standardised)
        values = np.where(self.high_noise, np.nan, self.standardised)
        return self.imputation.grid(values, self.breaks)


def _wild_jumps(values: Array) -> Array:
    """A first guess at the shocks: what winsorising the differences takes away, summed up."""
    changes = np.diff(values, prepend=values[0])
    if len(values) < _LEAST_ROWS:
        return 0.0 * changes
    limit = _WILD * np.sort(np.abs(changes))[-max(len(changes) // 200, 4) - 1]
    return np.cumsum(changes - np.clip(changes, -limit, limit))
