"""The course of one series' fit.

1. Find the seasons, spikes and level shifts, and tune the kernel on what is left.
2. Choose the transform, and tune again.
3. Find the regressors' delays, take their effects out and tune again. Fit the noise to the errors.
4. Filter again with that noise, and calibrate the bands on forecasts made along the way.
"""

from dataclasses import replace

import numpy as np

from hetgp_core.data.warp import Warp
from hetgp_core.forecast.backtest import backtest
from hetgp_core.forecast.calendar.clock import Clock
from hetgp_core.forecast.calibration import Calibration
from hetgp_core.forecast.components.lags import Delay
from hetgp_core.forecast.components.noise import Noise, fit_noise
from hetgp_core.forecast.components.periodic_amplitude import Swing
from hetgp_core.forecast.components.regressors import Regressor, regressors_of
from hetgp_core.forecast.components.structural_zeros import openings_of
from hetgp_core.forecast.estimation.censoring import with_censoring
from hetgp_core.forecast.estimation.effects import effect_on, find_effects
from hetgp_core.forecast.estimation.hyperparameters import Tuner
from hetgp_core.forecast.estimation.imputation import Filler, is_patchy
from hetgp_core.forecast.estimation.lag_search import find_delays
from hetgp_core.forecast.estimation.outliers import Shocks, find_shocks, lasting_rows, tamed
from hetgp_core.forecast.estimation.periods import candidates
from hetgp_core.forecast.estimation.target import bounds_of, pile_of, scaling_of, warps_of
from hetgp_core.forecast.history import History, Settings
from hetgp_core.forecast.posterior import Account, Fitted, Memory
from hetgp_core.forecast.prior import Points, Structure
from hetgp_core.numerics.linalg import Array
from hetgp_core.statespace.kalman import filtered
from hetgp_core.statespace.whittle import EXACT_CELLS, MOST_CELLS, Grid

DISTRUST = 25.0  # times its squared distance: the noise variance of a spike
_WARP_MARGIN = 0.5  # nats by which a transform must beat none
_SEASONAL_WARP_MARGIN = 0.04  # and for each row: seasonal noise alone gains a transform that much
_FEW_SHIFTS = 3
_DROWNED = 2.0  # times the usual known noise: such a row is kept from the tuning
_REGRESSOR_ROUNDS = 2


def fit_one(history: History, settings: Settings) -> tuple[Fitted, History]:
    """Also gives the history with its sites."""
    return _Fit(history, settings).run()


class _Fit:
    def __init__(self, history: History, settings: Settings) -> None:
        self.history, self.settings = history, settings
        self.clock = Clock.of(settings.calendar, history.time)
        self.points = Points.of(settings.calendar, self.clock, history.time, history.x)
        self.seconds = self.clock.step if settings.calendar.dated else None
        self.bounds = bounds_of(history.y, settings)
        self.pile = pile_of(history.y, self.bounds, settings)
        self.has_regressors = bool(self.points.x.shape[1])
        self.shocks = Shocks.none(len(history))
        self.delays: tuple[Delay, ...] = ()
        self.filler: Filler | None = None
        self.drowned = np.zeros(len(history), dtype=bool)
        self.unexplained = self.has_regressors
        self.effect = np.zeros(len(history))  # of the regressors, on the warped target

    def run(self) -> tuple[Fitted, History]:
        warps = warps_of(self.history.y, self.pile, self.settings)
        self._choose_seasons(warps[0])
        if self.has_regressors:  # they may hide a season, or look like a change of scale
            self._find_effects(self._structure())
            self._choose_seasons(warps[0])
        warp = self._choose_warp(warps)
        self._fill_gaps(warp)
        self._adapt()
        if self.history.x.shape[1]:
            self.delays = find_delays(self._structure(), self.history, self.points)
            self.points = self.points.with_delays(self.delays)
        structure = self._structure()
        for _ in range(_REGRESSOR_ROUNDS * self.has_regressors):
            regressors = self._find_effects(structure)
            self._retune(warp)
            structure = replace(self._structure(), regressors=regressors)
        self.history = with_censoring(structure, self.history, self.points)
        structure = replace(structure, noise=self._noise(structure))
        self.history = with_censoring(structure, self.history, self.points)
        tested = backtest(structure, self.history, self.points)
        count = len(self.history)
        calibration = Calibration.of(tested.errors(structure, self.points), count, bool(self.pile))
        likelihood = tested.log_likelihood + float(self.scaling.log_slope(self.history.y).sum())
        spikes = int(np.count_nonzero(self.shocks.excess))
        account = Account(count, likelihood, structure.noise.settled, spikes=spikes)
        memory, last = Memory.of(tested.final), float(self.history.time[-1])
        return Fitted(structure, calibration, memory, last, self.pile, account), self.history

    def _choose_seasons(self, warp: Warp) -> None:
        """A doubtful season must earn its place against a fit without it."""
        doubtful = []
        if self.settings.seasons is None:
            values = warp.forward(self.history.y) - self.effect
            # Many shifts may be the edges of a season, and spikes may be one too.
            if len((plain := self._shocks(values, [])).rows) <= _FEW_SHIFTS:
                values = plain.levelled(values)
            values = self._tamed(values)
            values = (values - values.mean()) / (np.ptp(values) or 1.0)
            found = candidates(self._grid(values).values, self.seconds)
            periods = [candidate.period for candidate in found]
            doubtful = [(one.period, one.margin) for one in found if one.margin is not None]
        else:
            periods = [period / self.clock.step for period in self.settings.seasons]
            periods = [period for period in periods if period > 1.0]
        grid = self._cleaned(warp, sorted(periods))
        self.tuner = Tuner(grid, self.known, sorted(periods))
        self.tuned = self.tuner.tune(self.tuner.start())
        for period, margin in reversed(doubtful):
            simpler, start = self.tuner.without(period, grid, self.tuned.vector)
            tuned = simpler.tune(start)
            if self.tuner.misfit(self.tuned) + margin > simpler.misfit(tuned):
                self.tuner, self.tuned = simpler, tuned

    def _choose_warp(self, warps: list[Warp]) -> Warp:
        if len(warps) == 1:
            return warps[0]
        y, base = self.history.y, warps[0].forward(self.history.y) - self.shocks.excess
        y = np.clip(
            warps[0].inverse(self._tamed(base - self.effect) + self.effect), y.min(), y.max()
        )
        warped = [warp.forward(y) for warp in warps]
        effects = [effect_on(values, self.effect) for values in warped]
        # In units that make the Jacobians equal.
        top = self.history.y.max()
        units = [top * np.exp(np.log(warp.slope(y[-MOST_CELLS:])).mean()) for warp in warps]
        grids = [
            self._grid((z - e) / unit) for z, e, unit in zip(warped, effects, units, strict=True)
        ]
        costs = self.tuner.compare(self.tuned.vector, grids)
        seasonal = bool(self.tuner.periods) and len(y) > EXACT_CELLS
        margin = _WARP_MARGIN + _SEASONAL_WARP_MARGIN * seasonal * min(len(y), MOST_CELLS)
        if best := int(np.argmin(costs + [margin * bool(warp) for warp in warps])):
            self.effect = effects[best]
            self._retune(warps[best])
        return warps[best]

    def _retune(self, warp: Warp) -> None:
        grid = self._cleaned(warp, self.tuner.periods)
        self.tuner.look_at(grid, self.known)
        self.tuned = self.tuner.tune(self.tuned.vector)

    def _fill_gaps(self, warp: Warp) -> None:
        """With many gaps or uneven times, tune again on what the model says of whole steps."""
        if is_patchy(self.points.position):
            self.filler = Filler(self._structure(), self.history, self.points)
            grid = self._cleaned(warp, self.tuner.periods)
            self.tuner = Tuner(grid, self.known, self.tuner.periods)
            self.tuned = self.tuner.tune(self.tuned.vector)

    def _adapt(self) -> None:
        if self.tuner.periods and len(self.history) > EXACT_CELLS:
            self.tuner.adapt(self.tuned.vector)
            self.tuned = self.tuner.tune(self.tuned.vector)

    def _cleaned(self, warp: Warp, periods: list[float]) -> Grid:
        """Sets the shocks, the scaling and the sites, and gives the grid to tune on."""
        values = warp.forward(self.history.y) - self.effect
        self.shocks = self._shocks(values, periods)
        cleaned = self.shocks.removed(values)
        known = self.history.known_sd * warp.slope(self.history.y)
        self.drowned = known > _DROWNED * np.sqrt(np.square(known).mean())
        self.scaling = scaling_of((cleaned + self.effect)[~self.drowned], warp, self.bounds)
        excess = np.clip(self.shocks.excess / self.scaling.y_scale, -1e10, 1e10)
        self.history = self.history.with_sites(0.0 * excess, DISTRUST * excess * excess)
        known = self.scaling.noise_variance(self.history.known_sd, self.history.y)
        self.known = float(known[~self.drowned].mean())
        self.standard = standard = (cleaned - self.scaling.y_centre) / self.scaling.y_scale
        if self.filler:
            return self.filler.grid(np.where(self.drowned, np.nan, standard), self.shocks.rows)
        return self._grid(standard)

    def _shocks(self, values: Array, periods: list[float]) -> Shocks:
        none = Shocks.none(len(values))
        if self.unexplained:  # the regressors may yet explain what stands out
            return replace(none, excess=values - self._tamed(values))
        if self.pile:
            return none
        lasting = lasting_rows(self.seconds)
        return find_shocks(values, self.points.t, self.points.position, periods, lasting)

    def _structure(self) -> Structure:
        t, position = self.points.t, self.points.position
        kernel = self.tuner.kernel(self.tuned, float(np.median(t)))
        categories = list(self.settings.categories)
        regressors = regressors_of(self.points.x, categories, position, self.tuner.periods)
        shifts = np.array([t[self.shocks.rows], self.shocks.sizes / self.scaling.y_scale])
        noise = Noise.steady(float(t[-1]))
        structure = Structure(
            self.clock, self.scaling, kernel, noise, regressors, shifts, delays=self.delays
        )
        if not self.pile:
            return replace(structure, swing=self._swing())
        bound = self.bounds.low if self.pile < 0 else self.bounds.high
        openings = openings_of(position, self.history.y != bound, self.tuner.periods)
        closed = float(self.scaling.target(np.array(bound)))
        return replace(structure, openings=openings, closed=closed)

    def _swing(self) -> Swing:
        if len(self.history) <= EXACT_CELLS:
            return Swing()
        kept = ~self.drowned
        return Swing.of(self.points.position[kept], self.standard[kept], self.tuner.periods)

    def _find_effects(self, structure: Structure) -> tuple[Regressor, ...]:
        effect, regressors = find_effects(structure, self.history, self.points)
        self.effect, self.unexplained = self.scaling.y_scale * effect, False
        return regressors

    def _noise(self, structure: Structure) -> Noise:
        error, variance, _ = filtered(
            structure.terms, structure.observed(self.history, self.points)
        )
        usual = np.square(structure.amplitude(self.points))
        usual *= np.quantile(variance / usual, 0.25)
        unsure = np.maximum(variance / usual - 1.0, 0.0)
        unsure[self.history.sides != 0] = 1e4  # such a row says next to nothing of the noise
        t, position, periods = self.points.t, self.points.position, structure.kernel.periods
        return fit_noise(t, position, periods, error / usual**0.5, unsure, bool(self.pile))

    def _tamed(self, values: Array) -> Array:
        return values if self.pile else tamed(values)

    def _grid(self, values: Array) -> Grid:
        return Grid.of(
            self.points.position, np.where(self.drowned, np.nan, values), self.shocks.rows
        )
