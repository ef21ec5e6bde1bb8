"""One fitted series, and its predictions at any time."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from hetgp_core.forecast import calibration
from hetgp_core.forecast.backtest import short_variance
from hetgp_core.forecast.calendar.clock import Calendar
from hetgp_core.forecast.calibration import Calibration
from hetgp_core.forecast.history import History
from hetgp_core.forecast.predictive import SeriesPredictive
from hetgp_core.forecast.prior import Points, Structure
from hetgp_core.numerics.linalg import Array, row_blocks
from hetgp_core.statespace.kalman import CHUNK, SEGMENT, State
from hetgp_core.statespace.smoother import Marks, Smoother

_BLOCK_ROWS = 32_768
Past = Callable[[], History]  # a forecast never calls it


@dataclass(frozen=True)
class Account:
    rows: int
    log_likelihood: float
    converged: bool
    simple: str = ""  # why the series got the simple answer, if it did
    spikes: int = 0
    provisional: bool = False  # it began in an update, and is tuned again as it grows
    added: int = 0  # rows since the last tuning
    dropped: int = 0  # rows that are gone, but that the state still remembers
    run: int = 0  # outliers in a row up to now, with their sign
    surprised: bool = False  # by a new level or bound since the last tuning


@dataclass(frozen=True)
class Memory:
    """The filter's last state, with only one triangle of its matrix."""

    time: float
    mean: Array
    triangle: Array

    @classmethod
    def of(cls, state: State) -> "Memory":
        return cls(state.time, state.mean, state.explained[np.tri(len(state.mean), dtype=bool)])

    def state(self) -> State:
        matrix = np.zeros((len(self.mean),) * 2)
        matrix[np.tri(len(self.mean), dtype=bool)] = self.triangle
        return State(self.time, self.mean, matrix)


@dataclass(frozen=True)
class Fitted:
    structure: Structure
    calibration: Calibration
    memory: Memory
    last_time: float
    pile: int  # -1 or 1 if many rows sit on the lower or the upper bound
    account: Account
    marks: Marks = field(default_factory=dict, init=False, compare=False)

    def points(self, calendar: Calendar, time: Array, x: Array) -> Points:
        return Points.of(calendar, self.structure.clock, time, x).with_delays(self.structure.delays)

    def is_sound(self, calendar: Calendar) -> bool:
        """Whether the next step has a finite forecast. That reads every part of the fit."""
        time = np.array([self.last_time + self.structure.clock.step])
        points = self.points(calendar, time, np.full((1, len(self.structure.regressors)), np.nan))
        h, state = self.loadings(points), self.memory.state()
        mean, variance = state.forecast(self.structure.terms, points.t, h)
        found = self.calibrated(points, mean, np.abs(variance), np.ones(1))
        return bool(np.isfinite([*found.moments(), found.noise_doubt]).all())

    def smoother(self, calendar: Calendar, history: History) -> Smoother:
        rows = self.structure.observed(history, self.points(calendar, history.time, history.x))
        worth_keeping = len(history) > 4 * SEGMENT * CHUNK
        return Smoother(self.structure.terms, rows, self.marks if worth_keeping else None)

    def loadings(self, points: Points) -> Array:
        return self.structure.loadings(points, self.structure.noise.at(points.t, points.position))

    def function(
        self, calendar: Calendar, points: Points, past: Past, only: Array | None = None
    ) -> tuple[Array, Array]:
        """The mean and variance by the kernel alone. `only` weighs the coefficients."""
        mean, variance = np.empty((2, len(points.t)))

        def loadings(rows: np.ndarray) -> Array:
            h = self.loadings(points[rows])
            return h if only is None else h * only

        ahead, state = np.flatnonzero(points.t >= self.memory.time), self.memory.state()
        for block in row_blocks(len(ahead), len(self.memory.mean)):
            rows = ahead[block]
            found = state.forecast(self.structure.terms, points.t[rows], loadings(rows))
            mean[rows], variance[rows] = found
        if len(behind := np.flatnonzero(points.t < self.memory.time)):
            smoother = self.smoother(calendar, past())
            behind = behind[np.argsort(points.t[behind], kind="stable")]
            for rows in np.array_split(behind, -(-len(behind) // _BLOCK_ROWS)):
                mean[rows], variance[rows] = smoother.at(points.t[rows], loadings(rows))
        return mean, np.maximum(variance, 1e-14)

    def predictive(self, calendar: Calendar, points: Points, past: Past) -> SeriesPredictive:
        mean, variance = self.function(calendar, points, past)
        back, doubt = self.structure.relapse(points.t, self.memory.time)
        return self.calibrated(points, mean + back, variance, points.t - self.memory.time, doubt)

    def calibrated(
        self,
        points: Points,
        mean: Array,
        latent: Array,
        horizon: Array,
        relapse: Array | float = 0.0,
        level: tuple[Array, Array] | None = None,
    ) -> SeriesPredictive:
        """`level` is the noise process's, if not the one that all rows give.

        The variance of a `relapse`, and of missing regressors, is added after the calibration.
        """
        noise = self.structure.noise
        level = level or noise.wandering(points.t)
        factor = noise.factor(noise.seasonal(points.position), *level)
        white, mean = self.structure.white(points, factor), mean + self.structure.prior_mean(points)
        short = np.minimum(
            short_variance(self.structure, points, horizon) * factor / (latent + white), 1.0
        )
        columns = calibration.columns(points.position, noise.periods, level[0], 1.0 - short)
        scale, tail, skew = self.calibration.at(horizon, columns)
        doubt = np.sqrt(level[1] + noise.doubt)
        latent = scale**2 * latent
        latent += (relapse + self.structure.unknown(points)) / calibration.shape_variance(
            tail, skew
        )
        found = SeriesPredictive(mean, latent, scale**2 * white, tail, skew, doubt)
        if not self.pile:
            return found
        return found.piled(
            float(self.structure.scaling.latent_bounds[int(self.pile > 0)]), self.pile
        )

    def left_out(self, calendar: Calendar, history: History) -> SeriesPredictive:
        points = self.points(calendar, history.time, history.x)
        rows = self.structure.observed(history, points)
        error, variance = Smoother(self.structure.terms, rows).left_out()
        # Where a row's own noise is vast, the subtraction has no digits left; nor does it count.
        latent = variance - rows.noise
        if (drowned := latent < 1e-7 * variance).any():
            latent[drowned] = self.function(calendar, points[drowned], lambda: history)[1]
        return self.calibrated(points, rows.y - error, latent, np.ones(len(history)))
