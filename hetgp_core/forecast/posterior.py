"""One fitted series, and its predictions at any time."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from hetgp_core.caching import cached_property
from hetgp_core.data.observations import Observations
from hetgp_core.family_prediction import FamilyPrediction
from hetgp_core.forecast import calibration, legacy
from hetgp_core.forecast.backtest import short_variance
from hetgp_core.forecast.calendar.clock import Calendar
from hetgp_core.forecast.calibration import HorizonCalibration
from hetgp_core.forecast.components.volatility import Reversion
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.history import History
from hetgp_core.forecast.predictive import SeriesPredictive
from hetgp_core.forecast.prior import SeriesPrior
from hetgp_core.forecast.regressor_forecast import RegressorForecast
from hetgp_core.likelihoods.count import Poisson
from hetgp_core.likelihoods.response import FamilyResponse
from hetgp_core.numerics.linalg import Array, row_blocks
from hetgp_core.prediction import Prediction
from hetgp_core.predictive.response import Response
from hetgp_core.statespace.kalman import CHUNK, SEGMENT, FilterState
from hetgp_core.statespace.smoother import Checkpoints, Smoother

_BLOCK_ROWS = 32_768
FIT_FAILED = "its fit failed"

Past = Callable[[], History]  # a forecast never calls it


@dataclass(frozen=True)
class FitReport:
    rows: int
    log_likelihood: float
    converged: bool
    naive_reason: str = ""  # why the series got the naive answer, if it did
    provisional: bool = False  # it began in an update, and is tuned again as it grows
    added: int = 0  # rows since the last tuning
    dropped: int = 0  # rows that are gone, but that the state still remembers
    has_break: bool = False  # by a new level or bound since the last tuning
    is_young: bool = False  # it has its siblings' hyperparameters
    errors: tuple[float, ...] = ()  # `Backtest.summary`, as of the last tuning


@dataclass(frozen=True)
class PackedState:
    """The filter's last state, with only one triangle of its matrix."""

    time: float
    mean: Array
    triangle: Array

    @classmethod
    def of(cls, state: FilterState) -> "PackedState":
        return cls(state.time, state.mean, state.explained[np.tri(len(state.mean), dtype=bool)])

    def state(self) -> FilterState:
        matrix = np.zeros((len(self.mean),) * 2)
        matrix[np.tri(len(self.mean), dtype=bool)] = self.triangle
        return FilterState(self.time, self.mean, matrix)


@dataclass(frozen=True)
class SeriesPosterior:
    """The prior, the filter's last state and the bands' calibration."""

    prior: SeriesPrior
    calibration: HorizonCalibration
    last_state: PackedState
    last_time: float
    point_mass: int  # -1 or 1 if many rows sit on the lower or the upper bound
    report: FitReport
    open_rows: int = 0  # the last ones, whose shocks an update weighs again
    before_open: PackedState | None = None
    regressors: RegressorForecast | None = None
    checkpoints: Checkpoints = field(default_factory=dict, init=False, compare=False)

    def covariates(self, calendar: Calendar, time: Array, x: Array) -> Covariates:
        return Covariates.of(calendar, self.prior.clock, time, x).with_lags(self.prior.lags)

    def is_sound(self, calendar: Calendar) -> bool:
        """Whether the next step has a finite forecast. That reads every part of the fit."""
        time = np.array([self.last_time + self.prior.clock.step])
        covariates = self.covariates(
            calendar, time, np.full((1, len(self.prior.regressors)), np.nan)
        )
        h, state = self.loadings(covariates), self.last_state.state()
        mean, variance = state.forecast(self.prior.space, covariates.t, h)
        predictive = self.calibrated(covariates, mean, np.abs(variance), np.ones(1))
        return bool(np.isfinite([*predictive.moments(), predictive.log_noise_sd]).all())

    def smoother(self, calendar: Calendar, history: History) -> Smoother:
        rows = self.prior.observed(history, self.covariates(calendar, history.time, history.x))
        worth_keeping = len(history) > 4 * SEGMENT * CHUNK
        return Smoother(self.prior.space, rows, self.checkpoints if worth_keeping else None)

    def loadings(self, covariates: Covariates) -> Array:
        return self.prior.loadings(
            covariates, self.prior.noise.at(covariates.t, covariates.position)
        )

    def function(
        self, calendar: Calendar, covariates: Covariates, past: Past, only: Array | None = None
    ) -> tuple[Array, Array]:
        """The function's mean and variance, before calibration. `only` weighs the states."""
        mean, variance = np.empty((2, len(covariates.t)))

        def loadings(rows: np.ndarray) -> Array:
            h = self.loadings(covariates[rows])
            return h if only is None else h * only

        ahead, state = np.flatnonzero(covariates.t >= self.last_state.time), self.last_state.state()
        for block in row_blocks(len(ahead), len(self.last_state.mean)):
            rows = ahead[block]
            moments = state.forecast(self.prior.space, covariates.t[rows], loadings(rows))
            mean[rows], variance[rows] = moments
        if len(behind := np.flatnonzero(covariates.t < self.last_state.time)):
            smoother = self.smoother(calendar, past())
            behind = behind[np.argsort(covariates.t[behind], kind="stable")]
            for rows in np.array_split(behind, -(-len(behind) // _BLOCK_ROWS)):
                mean[rows], variance[rows] = smoother.at(covariates.t[rows], loadings(rows))
        return mean, np.maximum(variance, 1e-14)

    def predictive(
        self, calendar: Calendar, covariates: Covariates, past: Past
    ) -> SeriesPredictive:
        mean, variance = self.function(calendar, covariates, past)
        back, reversion_variance = legacy.reversion(
            self.prior.shifts, self.prior.kernel.periods, covariates.t, self.last_state.time
        )
        now = np.full(len(mean), self.last_state.time)
        stays = self.calibrated(
            covariates, mean + back, variance, covariates.t - now, reversion_variance
        )
        if not (chance := float(self._reversion.chance[0])):
            return stays
        back = self._reversion.by(covariates.t - now) * self.prior.amplitude(covariates)
        return replace(stays, reversion=back, reverting=chance)

    @cached_property
    def _reversion(self) -> Reversion:
        return self.prior.volatility.reversion(np.array([self.last_state.time]))

    def calibrated(
        self,
        covariates: Covariates,
        mean: Array,
        latent: Array,
        horizon: Array,
        added: Array | float = 0.0,
        level: tuple[Array, Array] | None = None,
    ) -> SeriesPredictive:
        """The predictive distribution, from the function's `mean` and `latent` variance.

        `level` replaces the noise process's smoothed level. The `added` variance, and that of
        missing regressors, is added after the calibration.
        """
        noise = self.prior.noise
        level = level or noise.level_at(covariates.t)
        factor = noise.factor(noise.seasonal(covariates.position), *level)
        white, mean = self.prior.white(covariates, factor), mean + self.prior.prior_mean(covariates)
        short = np.minimum(
            short_variance(self.prior, covariates, horizon) * factor / (latent + white), 1.0
        )
        columns = calibration.columns(covariates.position, noise.periods, level[0], 1.0 - short)
        scale, tail, skew = self.calibration.at(horizon, columns)
        log_noise_sd = np.sqrt(level[1] + noise.seasonal_variance)
        latent = scale**2 * latent
        shift, unknown = self.unknown(covariates, horizon)
        latent += (added + unknown) / calibration.shape_variance(tail, skew)
        predictive = SeriesPredictive(
            mean + shift, latent, scale**2 * white, tail, skew, log_noise_sd, 0.0 * mean
        )
        bound = float(self.prior.scaling.latent_bounds[int(self.point_mass > 0)])
        if self.point_mass:
            predictive = predictive.with_point_mass(bound, self.point_mass)
        closed = self.prior.is_closed(covariates)
        return (
            predictive.closed_at(closed, bound) if closed.any() and bound > -np.inf else predictive
        )

    def unknown(self, covariates: Covariates, horizon: Array) -> tuple[Array, Array]:
        """The mean and the variance that missing and unseen values of the regressors add."""
        variance = self.prior.unknown(covariates)
        ahead = (horizon > 0) & (covariates.t > self.last_state.time)
        if (
            self.regressors is None
            or not (missing := np.isnan(covariates.x) & ahead[:, None]).any()
        ):
            return np.zeros(len(variance)), variance
        amplitude, (mean, own) = (
            self.prior.amplitude(covariates),
            self.regressors.moments(missing, horizon),
        )
        return amplitude * mean, self.prior.unknown(covariates, ~ahead) + amplitude**2 * own

    @property
    def unknown_length(self) -> float:
        """The steps for which the error of an unknown regressor lasts."""
        if self.regressors is None:
            return min(self.prior.kernel.periods, default=12.0)
        return self.regressors.length

    def left_out(self, calendar: Calendar, history: History) -> SeriesPredictive:
        covariates = self.covariates(calendar, history.time, history.x)
        rows = self.prior.observed(history, covariates)
        error, variance = Smoother(self.prior.space, rows).left_out()
        # Where a row's own noise is vast, the subtraction has no digits left; nor does it count.
        latent = variance - rows.noise
        if (high_noise := latent < 1e-7 * variance).any():
            latent[high_noise] = self.function(calendar, covariates[high_noise], lambda: history)[1]
        return self.calibrated(covariates, rows.y - error, latent, np.ones(len(history)))

    def prediction(self, predictive: SeriesPredictive, observed: Observations) -> Prediction:
        if self.prior.is_count:
            return FamilyPrediction(Poisson(), predictive, self.prior.scaling, observed)
        return Prediction(predictive, self.prior.scaling, observed)

    def response(
        self, predictive: SeriesPredictive, observed: Observations
    ) -> Response | FamilyResponse:
        if self.prior.is_count:
            return FamilyResponse(Poisson(), predictive, self.prior.scaling, observed)
        return Response(predictive, self.prior.scaling, observed)
