"""The course of one series' fit.

1. Find the seasons, spikes and level shifts, and tune the kernel on what is left.
2. Choose the transform, and tune again.
3. Filter once. Take the regressors' effects out and tune again; fit the noise to the errors.
4. Filter again with that noise, and calibrate the bands on forecasts made along the way.
"""

from dataclasses import replace

import numpy as np

from ..data.warp import Warp
from ..numerics.linalg import Array
from ..numerics.tobit import hazard
from .backtest import backtest
from .calibration import Calibration
from .clock import Clock
from .fitted import Account, Fitted, Memory
from .history import History, Settings
from .noise import Noise, fit_noise
from .regressors import regressors_of
from .seasons import candidates
from .shocks import Shocks, find_shocks, lasting_rows, tamed
from .smoother import Smoother
from .solver import State, steps
from .spectrum import on_grid
from .structure import Points, Structure
from .target import bounds_of, pile_of, scaling_of, warps_of
from .tuning import Tuner

DISTRUST = 25.0  # times its squared distance: the noise variance of a spike
_WARP_MARGIN = 1.0  # nats by which a transform must beat none
_CENSORED_SWEEPS = 5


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
        self.effect = np.zeros(len(history))  # of the regressors, on the warped target

    def run(self) -> tuple[Fitted, History]:
        warps = warps_of(self.history.y, self.pile, self.settings)
        self._choose_seasons(warps[0])
        if (warp := self._choose_warp(warps)) is not warps[0]:
            self._retune(warp)
        self._adapt()
        structure = self._structure()
        if self.has_regressors:
            structure = self._with_regressors(structure)
        error, variance, _ = self._filter(structure)
        structure = replace(structure, noise=self._noise(structure, error, variance))
        if self.history.sides.any():
            self._censor(structure)
        tested = backtest(structure, self.history, self.points)
        count = len(self.history)
        calibration = Calibration.of(tested.errors(structure, self.points), count)
        likelihood = tested.log_likelihood + float(self.scaling.log_slope(self.history.y).sum())
        spikes = int(np.count_nonzero(self.shocks.excess))
        account = Account(count, likelihood, True, spikes=spikes)
        last = float(self.history.time[-1])
        return Fitted(
            structure, calibration, Memory.of(tested.final), last, self.pile, account
        ), self.history

    def _choose_seasons(self, warp: Warp) -> None:
        """A doubtful season must earn its place against a fit without it."""
        doubtful = []
        if self.settings.seasons is None:
            values = self._tamed(warp.forward(self.history.y) - self.effect)
            values = (values - values.mean()) / (np.ptp(values) or 1.0)
            found = candidates(self._grid(values), self.seconds)
            periods = [candidate.period for candidate in found]
            doubtful = [(one.period, one.margin) for one in found if one.margin is not None]
        else:
            periods = [period / self.clock.step for period in self.settings.seasons]
            periods = [period for period in periods if period > 1.0]
        grid = self._cleaned(warp, sorted(periods))
        self.tuner = Tuner(grid, sorted(periods))
        self.tuned = self.tuner.tune(self.tuner.start())
        for period, margin in reversed(doubtful):
            simpler, start = self.tuner.without(period, grid, self.tuned.vector)
            tuned = simpler.tune(start)
            if self.tuner.finest_cost(self.tuned) + margin > simpler.finest_cost(tuned):
                self.tuner, self.tuned = simpler, tuned

    def _choose_warp(self, warps: list[Warp]) -> Warp:
        if len(warps) == 1:
            return warps[0]
        y = self.history.y
        y = warps[0].inverse(self._tamed(warps[0].forward(y) - self.shocks.excess))
        y = np.clip(y, self.history.y.min(), self.history.y.max())
        unit = [(warp.forward(y), warp.slope(y)) for warp in warps]
        grids = [
            self._grid(z / np.exp(np.log(slope[-8192:]).mean()) / y.max()) for z, slope in unit
        ]
        costs = len(y) * self.tuner.compare(self.tuned.vector, grids)
        costs[-1] -= _WARP_MARGIN
        return warps[int(costs.argmin())]

    def _retune(self, warp: Warp) -> None:
        self.tuner.look_at(self._cleaned(warp, self.tuner.periods))
        self.tuned = self.tuner.tune(self.tuned.vector)

    def _adapt(self) -> None:
        if self.tuner.periods and len(self.history) > 200:
            self.tuner.adapt(self.tuned.vector)
            self.tuned = self.tuner.tune(self.tuned.vector)

    def _cleaned(self, warp: Warp, periods: list[float]) -> Array:
        """Sets the shocks, the scaling and the sites, and gives the grid to tune on."""
        values = warp.forward(self.history.y) - self.effect
        self.shocks = Shocks.none(len(values))
        if self.has_regressors and not self.effect.any():  # they may yet explain what stands out
            self.shocks = replace(self.shocks, excess=values - self._tamed(values))
        elif not self.pile:
            lasting = lasting_rows(self.seconds)
            self.shocks = find_shocks(values, self.points.t, self.points.position, periods, lasting)
        cleaned = self.shocks.removed(values)
        if not self.effect.any():
            self.scaling = scaling_of(cleaned, warp, self.bounds)
        excess = np.clip(self.shocks.excess / self.scaling.y_scale, -1e10, 1e10)
        self.history = self.history.with_sites(0.0 * excess, DISTRUST * excess * excess)
        return self._grid((cleaned - self.scaling.y_centre) / self.scaling.y_scale)

    def _structure(self) -> Structure:
        t, position = self.points.t, self.points.position
        kernel = self.tuner.kernel(self.tuned, float(np.median(t)))
        categories = [*self.settings.categories, False][: self.points.x.shape[1]]
        regressors = regressors_of(self.points.x, categories, position, self.tuner.periods)
        jumps = 4.0 * np.square(np.clip(self.shocks.sizes / self.scaling.y_scale, -1e4, 1e4))
        shifts = np.array([t[self.shocks.rows], jumps])
        noise = Noise.steady(float(t[-1]))
        return Structure(self.clock, self.scaling, kernel, noise, regressors, shifts)

    def _with_regressors(self, structure: Structure) -> Structure:
        for _ in range(2):
            state, learned = self._filter(structure)[2], []
            variance = structure.terms.weight - state.explained.diagonal()
            effect, position = np.zeros(len(self.history)), self.points.position
            parts = structure.regressors, structure.regressor_columns(), self.points.x.T
            for regressor, columns, values in zip(*parts, strict=True):
                own, assumed = (
                    regressor.effect(v, position, state.mean[columns])
                    for v in (values, values * np.nan)
                )
                doubt = np.square(own - assumed).sum() / max((~np.isnan(values)).sum(), 1)
                regressor = regressor.learned(state.mean[columns], variance[columns])
                learned.append(replace(regressor, doubt=float(doubt)))
                effect += own - own.mean()
            self.effect = self.scaling.y_scale * effect + 1e-300
            self._retune(self.scaling.warp)
            structure = replace(self._structure(), regressors=tuple(learned))
        return structure

    def _filter(self, structure: Structure) -> tuple[Array, Array, State]:
        """Each row's one-step error and its variance, less the distrust of a spike."""
        rows = structure.observed(self.history, self.points)
        chunks, (error, variance) = rows.chunks(), np.empty((2, len(self.history)))
        for chunk, step in zip(chunks, steps(structure.terms, rows, chunks), strict=True):
            error[chunk], variance[chunk] = step.surprise, step.variance
        return error * np.sqrt(variance), variance, step.after

    def _noise(self, structure: Structure, error: Array, variance: Array) -> Noise:
        usual = float(np.quantile(variance, 0.25))
        unsure = np.maximum(variance / usual - 1.0, 0.0)
        t, position, periods = self.points.t, self.points.position, structure.kernel.periods
        return fit_noise(t, position, periods, error / usual**0.5, unsure, wanders=not self.pile)

    def _censor(self, structure: Structure) -> None:
        """EP for the rows known only to lie beyond their value."""
        these, sides = self.history.sides != 0, self.history.sides
        plain = structure.observed(self.history.with_sites(*np.zeros((2, len(sides)))), self.points)
        for _ in range(_CENSORED_SWEEPS):
            rows = structure.observed(self.history, self.points)
            error, variance = Smoother(structure.terms, rows).left_out()
            variance = np.maximum(variance - rows.noise, 0.0) + plain.noise
            site = censored_site(plain.y, rows.y - error, variance, sides)
            self.history = self.history.with_sites(*np.where(these, site, self.history.sites))

    def _tamed(self, values: Array) -> Array:
        return values if self.pile else tamed(values)

    def _grid(self, values: Array) -> Array:
        return on_grid(self.points.position, values)


def censored_site(limit: Array, mean: Array, variance: Array, sides: np.ndarray) -> Array:
    """The offset and the added noise of a row that has the moments of the cut-off cavity."""
    z = np.clip(sides * (mean - limit) / np.sqrt(variance), -30.0, 3.0)
    ratio = hazard(z)
    shrink = np.clip(ratio * (ratio + z), 1e-6, 1.0)
    value = mean + sides * np.sqrt(variance) * ratio / shrink
    return np.array([value - limit, variance * (1.0 / shrink - 1.0)])
