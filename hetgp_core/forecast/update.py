"""Filter new rows into a fitted series, at its hyperparameters and without its old rows.

An outlier gets a large noise variance, so an incident does not move the level. Once outliers have
stayed on one side for long enough, the level is free to jump to them.
"""

from dataclasses import replace

import numpy as np

from hetgp_core.forecast.components.noise import BIN
from hetgp_core.forecast.estimation.censoring import censored_site
from hetgp_core.forecast.estimation.outliers import lasting_rows
from hetgp_core.forecast.estimation.target import SPIKE_INFLATION
from hetgp_core.forecast.history import History, Settings
from hetgp_core.forecast.lags import DistributedLag
from hetgp_core.forecast.posterior import PackedState, SeriesPosterior
from hetgp_core.forecast.prior import jump_variance
from hetgp_core.numerics.linalg import Array
from hetgp_core.statespace.kalman import FilterStep, filtered

_MOST_PIECES = 64  # of a large update; between two of them the noise level is brought up to date
_LONGEST_PIECE = 4 * BIN


def filter_new_rows(
    posterior: SeriesPosterior, new: History, settings: Settings
) -> tuple[SeriesPosterior, History]:
    """For rows no older than the last. Also gives them with their sites."""
    size = int(np.clip(len(new) // _MOST_PIECES, BIN, _LONGEST_PIECE))
    online = _OnlineFilter(_within_bounds(posterior, new.y), new, settings)
    while online.done < len(new):
        online.take(size)
    return online.result()


def refiltered(posterior: SeriesPosterior, history: History, settings: Settings) -> SeriesPosterior:
    """With a state from these rows alone."""
    posterior = _within_bounds(posterior, history.y)
    prior = posterior.prior
    t = prior.clock.steps(history.time)
    lags = tuple(
        DistributedLag(old.source, old.length).through(t, history.x[:, old.source])
        for old in prior.lags
    )
    prior = replace(prior, lags=lags)
    covariates = replace(posterior, prior=prior).covariates(
        settings.calendar, history.time, history.x
    )
    state = filtered(prior.space, prior.observed(history, covariates))[2]
    prior = replace(prior, noise=prior.noise.since(float(covariates.t[0])))
    report, last = replace(posterior.report, dropped=0), float(history.time[-1])
    return replace(
        posterior, prior=prior, last_state=PackedState.of(state), last_time=last, report=report
    )


def _within_bounds(posterior: SeriesPosterior, y: Array) -> SeriesPosterior:
    """A value beyond a guessed bound lifts it."""
    scaling = posterior.prior.scaling
    old = scaling.bounds
    if not old.excludes(y).any():
        return posterior
    bounds = old.admitting(y)
    kept = bounds.low == old.low if posterior.point_mass < 0 else bounds.high == old.high
    return replace(
        posterior,
        prior=replace(posterior.prior, scaling=replace(scaling, bounds=bounds)),
        point_mass=posterior.point_mass * kept,
        report=replace(posterior.report, has_break=True),
    )


class _OnlineFilter:
    def __init__(self, posterior: SeriesPosterior, new: History, settings: Settings) -> None:
        self.posterior, self.new, self.done = posterior, new, 0
        self.prior, self.state = posterior.prior, posterior.last_state.state()
        self.space, self.noise = self.prior.space, self.prior.noise
        self.covariates = posterior.covariates(settings.calendar, new.time, new.x)
        self.sites, self.shifts = np.zeros((2, len(new))), [self.prior.shifts]
        self.run, self.spikes = posterior.report.run, 0
        self.limit = np.inf if posterior.point_mass else posterior.calibration.outlier_limit
        self.lasting = lasting_rows(self.prior.clock.step if settings.calendar.dated else None)

    def take(self, most: int) -> None:
        """Filter the rows before the first outlier or censored row, or that row alone if it is
        next."""
        part = slice(self.done, self.done + most)
        covariates, sides = self.covariates[part], self.new.observed[part].sides
        factor = self.noise.at(covariates.t, covariates.position)
        rows = self.prior.observed(self.new[part], covariates, factor)
        h = rows.loadings(slice(None))

        def taking(count: int, offset: float = 0.0, extra: float = 0.0) -> FilterStep:
            y, noise = rows.y[:count] + offset, rows.noise[:count] + extra
            return FilterStep(self.space, self.state, rows.t[:count], h[:count], y, noise)

        step = taking(len(h))
        odd = np.flatnonzero((np.abs(step.innovation) > self.limit) | (sides != 0))
        if not len(odd) or odd[0]:
            step, self.run = taking(int(odd[0])) if len(odd) else step, 0
            if not self.posterior.point_mass:
                self.noise = self.noise.after(step.after.time, np.square(step.innovation))
        else:
            variance = step.variance[:1]
            error = step.innovation[:1] * np.sqrt(variance)
            if sides[0]:
                site = censored_site(rows.y[:1], rows.y[:1] - error, variance, sides[:1])[:, 0]
            else:
                site = np.array([0.0, self._outlier_variance(float(error[0]), float(rows.t[0]))])
            self.sites[:, self.done] = site
            step = taking(1, *site)
        self.state, self.done = step.after, self.done + len(step.t)

    def _outlier_variance(self, error: float, t: float) -> float:
        side = 1 if error > 0 else -1
        self.run = self.run + side if self.run * side > 0 else side
        if abs(self.run) < self.lasting or t <= self.state.time:
            self.spikes += 1
            return SPIKE_INFLATION * error * error
        self.state, self.run = self.state.with_level_variance(jump_variance(error)), 0
        self.shifts.append(np.array([[t], [error]]))
        return 0.0

    def result(self) -> tuple[SeriesPosterior, History]:
        old, position = self.posterior.report, self.covariates.position
        pairs = zip(self.prior.regressors, self.covariates.x.T, strict=False)
        regressors = tuple(one.followed_by(values, position) for one, values in pairs)
        t, x, shifts = self.covariates.t, self.covariates.x, np.hstack(self.shifts)
        lags = tuple(lag.through(t, x[:, lag.source]) for lag in self.prior.lags)
        prior = replace(
            self.prior, noise=self.noise, shifts=shifts, regressors=regressors, lags=lags
        )
        report = replace(
            old,
            run=self.run,
            spikes=old.spikes + self.spikes,
            has_break=old.has_break or len(self.shifts) > 1,
        )
        last_state, last = PackedState.of(self.state), float(self.new.time[-1])
        posterior = replace(
            self.posterior, prior=prior, last_state=last_state, last_time=last, report=report
        )
        return posterior, self.new.with_sites(*self.sites)
