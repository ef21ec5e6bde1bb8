"""New rows into a fitted series, at its hyperparameters and with no look at its old rows.

A row far outside its forecast is distrusted, so an incident does not become the new normal. Once
such rows have stayed on one side for long enough, the level is free to jump to them.
"""

from dataclasses import replace

import numpy as np

from hetgp_core.forecast.components.lags import Delay
from hetgp_core.forecast.components.noise import BIN
from hetgp_core.forecast.estimation.censoring import censored_site
from hetgp_core.forecast.estimation.outliers import lasting_rows
from hetgp_core.forecast.fit import DISTRUST
from hetgp_core.forecast.history import History, Settings
from hetgp_core.forecast.posterior import Fitted, Memory
from hetgp_core.forecast.prior import jump_variance
from hetgp_core.numerics.linalg import Array
from hetgp_core.statespace.kalman import Step, filtered

_MOST_PIECES = 64  # of a large update; between two of them the noise level is brought up to date
_LONGEST_PIECE = 4 * BIN


def advanced(fitted: Fitted, new: History, settings: Settings) -> tuple[Fitted, History]:
    """For rows no older than the last. Also gives them with their sites."""
    size = int(np.clip(len(new) // _MOST_PIECES, BIN, _LONGEST_PIECE))
    walk = _Walk(_within_bounds(fitted, new.y), new, settings)
    while walk.done < len(new):
        walk.take(size)
    return walk.result()


def refiltered(fitted: Fitted, history: History, settings: Settings) -> Fitted:
    """With a state from these rows alone."""
    fitted = _within_bounds(fitted, history.y)
    structure = fitted.structure
    t = structure.clock.steps(history.time)
    delays = tuple(
        Delay(old.source, old.length).through(t, history.x[:, old.source])
        for old in structure.delays
    )
    structure = replace(structure, delays=delays)
    points = replace(fitted, structure=structure).points(settings.calendar, history.time, history.x)
    state = filtered(structure.terms, structure.observed(history, points))[2]
    structure = replace(structure, noise=structure.noise.since(float(points.t[0])))
    account, last = replace(fitted.account, dropped=0), float(history.time[-1])
    return replace(
        fitted, structure=structure, memory=Memory.of(state), last_time=last, account=account
    )


def _within_bounds(fitted: Fitted, y: Array) -> Fitted:
    """A value beyond a guessed bound lifts it."""
    scaling = fitted.structure.scaling
    old = scaling.bounds
    if not old.excludes(y).any():
        return fitted
    bounds = old.admitting(y)
    kept = bounds.low == old.low if fitted.pile < 0 else bounds.high == old.high
    return replace(
        fitted,
        structure=replace(fitted.structure, scaling=replace(scaling, bounds=bounds)),
        pile=fitted.pile * kept,
        account=replace(fitted.account, surprised=True),
    )


class _Walk:
    def __init__(self, fitted: Fitted, new: History, settings: Settings) -> None:
        self.fitted, self.new, self.done = fitted, new, 0
        self.structure, self.state = fitted.structure, fitted.memory.state()
        self.terms, self.noise = self.structure.terms, self.structure.noise
        self.points = fitted.points(settings.calendar, new.time, new.x)
        self.sites, self.shifts = np.zeros((2, len(new))), [self.structure.shifts]
        self.run, self.spikes = fitted.account.run, 0
        self.limit = np.inf if fitted.pile else fitted.calibration.outlier_limit
        self.lasting = lasting_rows(self.structure.clock.step if settings.calendar.dated else None)

    def take(self, most: int) -> None:
        """The next rows up to the first that needs a site, or else that one."""
        part = slice(self.done, self.done + most)
        points, sides = self.points[part], self.new.sides[part]
        factor = self.noise.at(points.t, points.position)
        rows = self.structure.observed(self.new[part], points, factor)
        h = rows.loadings(slice(None))

        def taking(count: int, offset: float = 0.0, extra: float = 0.0) -> Step:
            y, noise = rows.y[:count] + offset, rows.noise[:count] + extra
            return Step(self.terms, self.state, rows.t[:count], h[:count], y, noise)

        step = taking(len(h))
        odd = np.flatnonzero((np.abs(step.surprise) > self.limit) | (sides != 0))
        if not len(odd) or odd[0]:
            step, self.run = taking(int(odd[0])) if len(odd) else step, 0
            if not self.fitted.pile:
                self.noise = self.noise.after(step.after.time, np.square(step.surprise))
        else:
            variance = step.variance[:1]
            error = step.surprise[:1] * np.sqrt(variance)
            if sides[0]:
                site = censored_site(rows.y[:1], rows.y[:1] - error, variance, sides[:1])[:, 0]
            else:
                site = np.array([0.0, self._distrust(float(error[0]), float(rows.t[0]))])
            self.sites[:, self.done] = site
            step = taking(1, *site)
        self.state, self.done = step.after, self.done + len(step.t)

    def _distrust(self, error: float, t: float) -> float:
        side = 1 if error > 0 else -1
        self.run = self.run + side if self.run * side > 0 else side
        if abs(self.run) < self.lasting or t <= self.state.time:
            self.spikes += 1
            return DISTRUST * error * error
        self.state, self.run = self.state.shifted(jump_variance(error)), 0
        self.shifts.append(np.array([[t], [error]]))
        return 0.0

    def result(self) -> tuple[Fitted, History]:
        old, position = self.fitted.account, self.points.position
        pairs = zip(self.structure.regressors, self.points.x.T, strict=False)
        regressors = tuple(one.followed_by(values, position) for one, values in pairs)
        t, x, shifts = self.points.t, self.points.x, np.hstack(self.shifts)
        delays = tuple(delay.through(t, x[:, delay.source]) for delay in self.structure.delays)
        structure = replace(
            self.structure, noise=self.noise, shifts=shifts, regressors=regressors, delays=delays
        )
        account = replace(
            old,
            run=self.run,
            spikes=old.spikes + self.spikes,
            surprised=old.surprised or len(self.shifts) > 1,
        )
        memory, last = Memory.of(self.state), float(self.new.time[-1])
        fitted = replace(
            self.fitted, structure=structure, memory=memory, last_time=last, account=account
        )
        return fitted, self.new.with_sites(*self.sites)
