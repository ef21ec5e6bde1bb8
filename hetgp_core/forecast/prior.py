"""The prior of one series: its components as one state-space model."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from hetgp_core.caching import cached_property
from hetgp_core.data.scaling import Scaling
from hetgp_core.forecast.calendar.clock import Clock
from hetgp_core.forecast.components.kernel import Component, SeriesKernel
from hetgp_core.forecast.components.noise import NoiseProcess
from hetgp_core.forecast.components.periodic_amplitude import PeriodicAmplitude
from hetgp_core.forecast.components.regressors import Regressor, RegressorEffect
from hetgp_core.forecast.components.structural_zeros import StructuralZeros, amplitude
from hetgp_core.forecast.components.trend import MATERN_STATES, SHORT, SHORT_STATES
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.history import History
from hetgp_core.forecast.lags import DistributedLag
from hetgp_core.numerics.linalg import Array
from hetgp_core.statespace.kalman import Measurements, StateSpace

_REVERTING, _REVERSION_STEPS = (
    0.9,
    (6.0, 1440.0),
)  # the share of new shifts that pass; within how many steps
_LARGEST = 1e6  # standard deviations that the filter is shown; such a row is a spike anyway


def jump_variance(size: float) -> float:
    return 4.0 * min(size * size, 1e8)


@dataclass(frozen=True)
class SeriesPrior:
    clock: Clock
    scaling: Scaling
    kernel: SeriesKernel
    noise: NoiseProcess
    regressors: tuple[Regressor, ...]
    shifts: Array  # (2, any): the time in steps of the first row at a new level, and its size
    structural_zeros: tuple[StructuralZeros, ...] = ()
    closed: float = 0.0  # the standardised value at structural zeros
    periodic_amplitude: PeriodicAmplitude = field(default_factory=PeriodicAmplitude)
    lags: tuple[DistributedLag, ...] = ()  # those of the last regressors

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
            is_scaled or self.periodic_amplitude or self.structural_zeros or self.shifts.size
        )

    def amplitude(self, covariates: Covariates) -> Array:
        return amplitude(self.structural_zeros, covariates.position)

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
        return self.kernel.trend, *self.kernel.seasons, *effects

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
        return self.state_slices[1 + len(self.kernel.seasons) :]

    def loadings(self, covariates: Covariates, factor: Array) -> Array:
        """The observation matrix, (rows, states). `factor` is exp(theta)."""
        h = np.hstack([component.loadings(covariates) for component in self.components])
        h[:, SHORT_STATES] = np.sqrt(factor)[:, None]
        if self.periodic_amplitude:
            amplitude = self.periodic_amplitude.at(covariates.position)[:, None]
            for states in (MATERN_STATES, *self.season_states()[1::2]):
                h[:, states] *= amplitude
        return h * self.amplitude(covariates)[:, None] if self.structural_zeros else h

    def unknown(self, covariates: Covariates) -> Array:
        """The variance that missing and unseen values of the regressors add."""
        total = np.zeros(len(covariates.t))
        for regressor, values in zip(self.regressors, covariates.x.T, strict=False):
            total += regressor.unknown(values)
        return total * np.square(self.amplitude(covariates))

    def reversion(self, t: Array, now: float) -> tuple[Array, Array]:
        """The mean and variance that recent level shifts add at t, since each may yet revert.

        The chance of that falls with a shift's age, and is nil after a few of the shortest seasons.
        """
        time_scale = np.clip(min(self.kernel.periods, default=0.0), *_REVERSION_STEPS)
        age, size = now - self.shifts[0] + 1.0, self.shifts[1]
        age, size = age[age < 4.0 * time_scale], size[age < 4.0 * time_scale]
        ahead = np.maximum(t - now, 0.0)[:, None] ** 3
        chance = _REVERTING * np.exp(-np.square(age / time_scale)) * ahead / (ahead + age**3)
        return -(chance * size).sum(axis=1), np.square(
            (np.sqrt(chance - chance**2) * size).sum(axis=1)
        )

    def observed(
        self, history: History, covariates: Covariates, factor: Array | None = None
    ) -> Measurements:
        theta = self.noise.at(covariates.t, covariates.position) if factor is None else factor
        noise = self.white(covariates, theta) + self.unknown(covariates) + history.sites[1]
        noise += self.scaling.known_variance(history.observed)
        y = self.scaling.target(history.y) + history.sites[0] - self.prior_mean(covariates)
        y = np.clip(y, -_LARGEST, _LARGEST)
        rows = np.searchsorted(covariates.t, self.shifts[0]).tolist()
        jumps = zip(rows, self.shifts[1].tolist(), strict=True)
        shifts = {row: jump_variance(size) for row, size in jumps if row < len(y)}
        return Measurements(
            covariates.t,
            lambda part: self.loadings(covariates[part], theta[part]),
            y,
            noise,
            shifts,
        )
