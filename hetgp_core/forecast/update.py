"""Filter new rows into a fitted series, at its hyperparameters.

The shocks are inferred as in a fit. Of the old rows, only the last few are read, and only while
later ones may yet explain their shocks otherwise.
"""

from dataclasses import replace

import numpy as np

from hetgp_core.forecast.components.noise import BIN
from hetgp_core.forecast.counts import next_sites, with_count_sites
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.estimation.censoring import censored_site
from hetgp_core.forecast.history import History, Settings
from hetgp_core.forecast.lags import DistributedLag
from hetgp_core.forecast.posterior import PackedState, SeriesPosterior
from hetgp_core.forecast.prior import SeriesPrior
from hetgp_core.numerics.linalg import Array
from hetgp_core.statespace.kalman import LEVEL, FilterState, filtered

_MOST_PIECES = 64  # of a large update; between two of them the noise level is brought up to date
_BREAK = 5.0  # innovations' standard deviations: a move of the level that calls for a new tuning
_RAMP_FACTORS = (0.5, 1.3)  # by which a ramp may yet change the last value
_LONGEST_PIECE = 4 * BIN


def filter_new_rows(
    posterior: SeriesPosterior, rows: History, settings: Settings
) -> tuple[SeriesPosterior, History]:
    """`rows` are the posterior's open ones, and then the new. Also gives them with their sites."""
    posterior, done = (
        _within_bounds(_with_innovation_variance(posterior, settings), rows.y),
        posterior.open_rows,
    )
    at, first_new = posterior.covariates(settings.calendar, rows.time, rows.x), done
    size = int(np.clip(len(rows) // _MOST_PIECES, BIN, _LONGEST_PIECE))
    sites, old = rows.sites.copy(), posterior.prior
    while done < len(rows):
        # A censored row's site needs its own prediction, so it is the first of its piece.
        censored = np.flatnonzero(rows.observed[done + 1 : done + size].sides)
        stop = min(done + (1 + int(censored[0]) if len(censored) else size), len(rows))
        if rows.observed[done : done + 1].sides[0]:
            sites[:, done : done + 1] = _censored(
                posterior, rows[done : done + 1], at[done : done + 1]
            )
        if old.is_count:
            new_rows = slice(done, stop)
            sites[:, new_rows] = next_sites(
                old, posterior.last_state.state(), rows[new_rows], at[new_rows]
            )
        piece, state = (
            slice(done - posterior.open_rows, stop),
            posterior.before_open or posterior.last_state,
        )
        posterior, taken = filter_rows(
            posterior, state.state(), replace(rows, sites=sites)[piece], at[piece], stop - done
        )
        sites[:, piece], done = taken.sites, stop
    prior, new = posterior.prior, at[first_new:]
    pairs = zip(prior.regressors, new.x.T, strict=False)
    prior = replace(
        prior,
        regressors=tuple(one.followed_by(values, new.position) for one, values in pairs),
        lags=tuple(lag.through(new.t, new.x[:, lag.source]) for lag in prior.lags),
    )
    moved = abs(prior.volatility.size.sum() - old.volatility.size.sum())
    has_break = posterior.report.has_break or bool(
        moved > _BREAK * (prior.innovation_variance or 0.0) ** 0.5
    )
    report = replace(posterior.report, has_break=has_break)
    last = posterior.last_state.state()
    regressors = posterior.regressors and posterior.regressors.followed_by(prior, last, new)
    return replace(posterior, prior=prior, report=report, regressors=regressors), replace(
        rows, sites=sites
    )


def filter_rows(
    posterior: SeriesPosterior,
    state: FilterState,
    rows: History,
    at: Covariates,
    unseen: int = 0,
    *,
    expected: Array | None = None,
) -> tuple[SeriesPosterior, History]:
    """From the state before the rows. The last `unseen` of them are new to the noise process."""
    prior, last = posterior.prior, float(rows.time[-1])
    if not prior.innovation_variance:
        after = filtered(prior.space, prior.observed(rows, at), state)[2]
        return replace(posterior, last_state=PackedState.of(after), last_time=last), rows
    inferred = prior.infer_shocks(rows, at, state, expected, prior.least_move)
    prior, rows = prior.with_shocks(rows, at, inferred, state.time)
    if unseen:
        squares = (np.square(inferred.innovation) / inferred.innovation_variance)[-unseen:]
        exact = squares[rows.observed[-unseen:].sides == 0]
        prior = replace(prior, noise=prior.noise.after(float(at.t[-1]), exact))
    prior, state = _with_bounded_ramp(prior, inferred.last, float(rows.y[-1]))
    posterior = replace(posterior, prior=prior, last_state=PackedState.of(state), last_time=last)
    before_open = PackedState.of(inferred.before_open) if inferred.open_rows else None
    return replace(posterior, open_rows=inferred.open_rows, before_open=before_open), rows


def _with_bounded_ramp(
    prior: SeriesPrior, state: FilterState, y: float
) -> tuple[SeriesPrior, FilterState]:
    """A few steep rows would otherwise be carried on to zero, or under a log to any height."""
    if y <= 0 or prior.scaling.bounds.low < 0 or not len(prior.volatility.size):
        return prior, state
    low, now, high = prior.scaling.target(y * np.array([_RAMP_FACTORS[0], 1.0, _RAMP_FACTORS[1]]))
    to_come, mean, size = -state.mean[-1], state.mean.copy(), prior.volatility.size.copy()
    excess = to_come - np.clip(to_come, low - now, high - now)
    mean[[LEVEL, -1]] += [-excess, excess]
    size[-1] -= excess
    return replace(prior, volatility=replace(prior.volatility, size=size)), replace(
        state, mean=mean
    )


def _with_innovation_variance(posterior: SeriesPosterior, settings: Settings) -> SeriesPosterior:
    """A file of version 1 lacks the usual innovation variance, so the next step's stands in."""
    prior = posterior.prior
    if prior.innovation_variance is not None:
        return posterior
    x = np.full((1, len(prior.regressors)), np.nan)
    at = posterior.covariates(
        settings.calendar, np.array([posterior.last_time + prior.clock.step]), x
    )
    variance = posterior.last_state.state().forecast(
        prior.space, at.t, prior.loadings(at, np.ones(1))
    )[1]
    usual = 0.0 if posterior.point_mass else prior.kernel.white + max(float(variance[0]), 0.0)
    return replace(posterior, prior=replace(prior, innovation_variance=usual))


def _censored(posterior: SeriesPosterior, row: History, at: Covariates) -> Array:
    measured = posterior.prior.observed(row, at)
    error, variance, _ = filtered(posterior.prior.space, measured, posterior.last_state.state())
    return censored_site(measured.y, measured.y - error, variance, row.observed.sides)


def refiltered(
    posterior: SeriesPosterior, history: History, settings: Settings, reopened: int = 0
) -> tuple[SeriesPosterior, History]:
    """With a state from these rows alone. The shocks of the last `reopened` are inferred afresh."""
    posterior, reopened = _within_bounds(posterior, history.y), max(reopened, posterior.open_rows)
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
    start = float(covariates.t[0])
    prior = replace(prior, noise=prior.noise.since(start), volatility=prior.volatility.since(start))
    if prior.is_count:
        history = with_count_sites(prior, history, covariates, tunes=False).history
    posterior = replace(posterior, prior=prior, report=replace(posterior.report, dropped=0))
    posterior = replace(posterior, last_time=float(history.time[-1]), open_rows=0, before_open=None)
    if not (first := max(len(history) - reopened, 0)):
        return filter_rows(posterior, FilterState.prior(prior.space, start), history, covariates)
    state = filtered(prior.space, prior.observed(history[:first], covariates[:first]))[2]
    if first == len(history):
        return replace(posterior, last_state=PackedState.of(state)), history
    posterior, tail = filter_rows(posterior, state, history[first:], covariates[first:])
    return posterior, history.with_sites(*np.hstack([history.sites[:, :first], tail.sites]))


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
