"""The prior of one series: its components as one state-space model."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from hetgp_core.caching import cached_property
from hetgp_core.data.scaling import Scaling
from hetgp_core.forecast import legacy
from hetgp_core.forecast.calendar.clock import Clock
from hetgp_core.forecast.components.kernel import Component, SeriesKernel
from hetgp_core.forecast.components.noise import NoiseProcess
from hetgp_core.forecast.components.periodic_amplitude import PeriodicAmplitude
from hetgp_core.forecast.components.recurring_days import RecurringDays
from hetgp_core.forecast.components.regressors import Regressor, RegressorEffect
from hetgp_core.forecast.components.structural_zeros import CLOSED, StructuralZeros, amplitude
from hetgp_core.forecast.components.trend import SHORT, SHORT_STATES
from hetgp_core.forecast.components.volatility import Volatility
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.history import History
from hetgp_core.forecast.lags import DistributedLag
from hetgp_core.numerics.linalg import Array, Mask
from hetgp_core.statespace.kalman import FilterState, Measurements, StateSpace
from hetgp_core.statespace.switching import SPIKE, Inferred, infer_shocks

_LEAST_MOVE, _WANDER_STEPS = 3.0, 16.0  # sds of how far the trend moves anyway, in so many steps
LARGEST = 1e6  # standard deviations that the filter is shown; such a row is a spike anyway


@dataclass(frozen=True)
class SeriesPrior:
    clock: Clock
    scaling: Scaling
    kernel: SeriesKernel
    noise: NoiseProcess
    regressors: tuple[Regressor, ...]
    volatility: Volatility = field(default_factory=Volatility)
    structural_zeros: tuple[StructuralZeros, ...] = ()
    closed: float = 0.0  # the standardised value at structural zeros
    periodic_amplitude: PeriodicAmplitude = field(default_factory=PeriodicAmplitude)
    lags: tuple[DistributedLag, ...] = ()  # those of the last regressors
    days: RecurringDays = field(default_factory=RecurringDays)
    # A calm row's innovation variance at theta = 0. It is 0 to infer no shocks, None in version 1.
    innovation_variance: float | None = 0.0
    shifts: Array = field(default_factory=lambda: np.empty((2, 0)))  # see `legacy`
    is_count: bool = False  # the function is a log rate, and the rows' sites stand for the counts

    def sources(self) -> list[int]:
        """For each regressor, the column that it comes from."""
        direct = range(len(self.regressors) - len(self.lags))
        return [*direct, *(lag.source for lag in self.lags)]

    @property
    def signal_varies(self) -> bool:
        """Whether the function's variance changes with time, and not only that of the noise."""
        is_scaled = (
            self.noise.varies and self.kernel.trend.variance[SHORT].sum() > self.kernel.white
        )
        return bool(
            is_scaled
            or self.periodic_amplitude
            or self.structural_zeros
            or self.shifts.size
            or self.volatility.time.size
        )

    def amplitude(self, covariates: Covariates) -> Array:
        return amplitude(self.structural_zeros, covariates.position)

    def is_closed(self, covariates: Covariates) -> Mask:
        return self.amplitude(covariates) <= CLOSED

    def effects(self, state: FilterState, at: Covariates) -> tuple[Array, Array]:
        """(columns of x, rows): what each regressor and its lags add, and would if missing."""
        known, assumed = np.zeros((2, max(self.sources(), default=-1) + 1, len(at.t)))
        for source, one, own, values in zip(
            self.sources(), self.regressors, self.regressor_states(), at.x.T, strict=False
        ):
            weights = one.held if len(one.held) else state.mean[own]
            known[source] += one.effect(values, at.position, weights)
            assumed[source] += one.effect(values * np.nan, at.position, weights)
        return known, assumed

    def prior_mean(self, covariates: Covariates) -> Array:
        effect, amplitude = np.zeros(len(covariates.t)), self.amplitude(covariates)
        for regressor, values in zip(self.regressors, covariates.x.T, strict=False):
            if len(regressor.held):
                effect += regressor.effect(values, covariates.position, regressor.held)
        return self.closed + amplitude * (effect - self.closed)

    def white(self, covariates: Covariates, factor: Array) -> Array:
        return self.kernel.white * factor * np.square(self.amplitude(covariates))

    @cached_property
    def components(self) -> tuple[Component, ...]:
        effects = (RegressorEffect(one, column) for column, one in enumerate(self.regressors))
        return self.kernel.trend, *self.kernel.seasons, *effects, self.days, self.volatility

    @cached_property
    def space(self) -> StateSpace:
        return StateSpace.joined([component.states() for component in self.components])

    @cached_property
    def state_slices(self) -> list[slice]:
        """Of each component."""
        edges = np.cumsum([0, *(len(one.states().weight) for one in self.components)]).tolist()
        return [slice(*ends) for ends in pairwise(edges)]

    def season_states(self) -> list[slice]:
        return self.state_slices[1 : 1 + len(self.kernel.seasons)]

    def regressor_states(self) -> list[slice]:
        return self.state_slices[1 + len(self.kernel.seasons) :][: len(self.regressors)]

    def loadings(self, covariates: Covariates, factor: Array) -> Array:
        """The observation matrix, (rows, states). `factor` is exp(theta)."""
        h = np.hstack([component.loadings(covariates) for component in self.components])
        h[:, SHORT_STATES] = np.sqrt(factor)[:, None]
        if self.periodic_amplitude:
            amplitude = self.periodic_amplitude.at(covariates.position)[:, None]
            for states in (
                slice(SHORT_STATES.start, self.state_slices[0].stop),
                *self.season_states()[1::2],
            ):
                h[:, states] *= amplitude
        return h * self.amplitude(covariates)[:, None] if self.structural_zeros else h

    def unknown(self, covariates: Covariates, counts_missing: Mask | bool = True) -> Array:
        """The variance that recurring days, and missing and unseen values of regressors, add."""
        total = self.days.unevenness(covariates)
        for regressor, values in zip(self.regressors, covariates.x.T, strict=False):
            total += regressor.unknown(values, counts_missing)
        return total * np.square(self.amplitude(covariates))

    def infer_shocks(
        self,
        history: History,
        at: Covariates,
        state: FilterState | None = None,
        expected: Array | None = None,
        least: float = 0.0,
    ) -> Inferred:
        factor = self.noise.at(at.t, at.position)
        rows, unit = (
            self.observed(history.with_spikes(0.0 * factor), at, factor),
            (self.innovation_variance or 0.0) * factor,
        )
        slope_state = len(self.space.rate) - 1
        return infer_shocks(self.space, rows, unit, slope_state, state, expected, least)

    @property
    def least_move(self) -> float:
        """A smaller move of the level is no shock: the trend wanders about as far, and back."""
        trend = self.kernel.trend.states()
        wander = float(-2.0 * trend.weight @ np.expm1(-_WANDER_STEPS * trend.rate))
        return _LEAST_MOVE * float(np.sqrt(max(wander, 0.0)))

    def with_shocks(
        self, history: History, at: Covariates, inferred: Inferred, before: float | None = None
    ) -> tuple["SeriesPrior", History]:
        """`before` is the time of any state from which the shocks were inferred."""
        volatility = self.volatility.continued(
            float(at.t[0]) if before is None else before, at.t, inferred
        )
        return replace(self, volatility=volatility), history.with_spikes(inferred.variance[SPIKE])

    def observed(
        self, history: History, covariates: Covariates, factor: Array | None = None
    ) -> Measurements:
        theta = self.noise.at(covariates.t, covariates.position) if factor is None else factor
        noise = self.white(covariates, theta) + self.unknown(covariates) + history.sites[1]
        noise += self.scaling.known_variance(history.rates) + self.is_closed(covariates)
        if self.is_count:
            y = history.sites[0] * ~self.is_closed(covariates)
        else:
            y = self.scaling.target(history.y) + history.sites[0] - self.prior_mean(covariates)
        y, noise = np.clip(y, -LARGEST, LARGEST), noise + (np.abs(y) > LARGEST)
        shocks = legacy.with_shifts(self.volatility, self.shifts, covariates.t).shocks(self.space)
        return Measurements(
            covariates.t,
            lambda part: self.loadings(covariates[part], theta[part]),
            y,
            noise,
            shocks,
        )
