"""The fit of one series: tune its prior, find its shocks, and calibrate its bands on a backtest."""

from dataclasses import replace

import numpy as np

from hetgp_core.data.bounds import Bounds
from hetgp_core.data.warp import Warp
from hetgp_core.forecast import counts, shock_search
from hetgp_core.forecast.backtest import backtest
from hetgp_core.forecast.calibration import HorizonCalibration
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.estimation.censoring import with_censoring
from hetgp_core.forecast.estimation.smooth_trend import refined
from hetgp_core.forecast.estimation.target import Target
from hetgp_core.forecast.estimation.transform import warps_of
from hetgp_core.forecast.history import History, Settings
from hetgp_core.forecast.posterior import FitReport, PackedState, SeriesPosterior
from hetgp_core.forecast.prior import SeriesPrior
from hetgp_core.forecast.regressor_forecast import RegressorForecast
from hetgp_core.forecast.tuning import Draft, choose_seasons, tune
from hetgp_core.forecast.update import filter_rows
from hetgp_core.numerics.linalg import Array
from hetgp_core.statespace.kalman import filtered

_RECENT_ROWS, _LARGE_FACTOR = 120, 1.5


def fit_one(history: History, settings: Settings) -> tuple[SeriesPosterior, History]:
    """Also gives the history with its sites."""
    if counts.are_counts(history, settings) and (as_counts := _fit_counts(history, settings)):
        return as_counts
    target = Target.of(history, settings)
    warps = warps_of(target.y, target.point_mass, settings)
    fitted = _fit(target, warps)
    # A steady level cannot show whether seasons and noise scale with it. Its first large move can.
    logs = [warp for warp in warps if warp.name == "log" and warp != fitted[0].prior.scaling.warp]
    if logs and (first := _recent_move(fitted[0].prior, target)) is not None:
        return max(
            _fit(target, logs),
            fitted,
            key=lambda rival: _log_likelihood(rival[0], rival[1], target.covariates, first),
        )
    return fitted


def first_draft(history: History, settings: Settings) -> Draft:
    """The seasons and the kernel, before any shock or regressor is weighed."""
    if counts.are_counts(history, settings):
        return choose_seasons(_linearised(history, settings), Warp())
    target = Target.of(history, settings)
    return choose_seasons(target, warps_of(target.y, target.point_mass, settings)[0])


def _fit(target: Target, warps: list[Warp]) -> tuple[SeriesPosterior, History]:
    draft, prior = tune(target, warps)
    if not target.point_mass and len(target.y) >= shock_search.LEAST_ROWS:
        return _posterior(*shock_search.find_shocks(draft, prior, warps))
    at = draft.target.covariates
    history = with_censoring(prior, target.history, at)
    prior = shock_search.with_noise(prior, history, at, target.point_mass)[0]
    return _posterior(prior, history, draft.target)


def _posterior(
    prior: SeriesPrior, history: History, target: Target, periodic: Array | None = None
) -> tuple[SeriesPosterior, History]:
    at, point_mass = target.covariates, target.point_mass
    prior = refined(prior, history, at)
    history = with_censoring(prior, history, at)
    tested = backtest(prior, history, at)
    errors = tested.errors(prior, at, bool(point_mass))
    calibration = HorizonCalibration.of(errors, len(history), bool(point_mass))
    likelihood = tested.log_likelihood + float(prior.scaling.log_slope(history.y).sum())
    report = FitReport(
        len(history), likelihood, prior.noise.converged, errors=tested.summary(prior, history, at)
    )
    state, last = PackedState.of(tested.final), float(history.time[-1])
    regressors = RegressorForecast.of(prior, tested.final, at)
    posterior = SeriesPosterior(
        prior, calibration, state, last, point_mass, report, regressors=regressors
    )
    if periodic is None:
        return posterior, history
    # The last rows decide the forecast, so they are weighed again under the final prior.
    first, before = tested.checkpoint
    posterior, tail = filter_rows(
        posterior, before, history[first:], at[first:], expected=periodic[first:]
    )
    return posterior, history.with_sites(*np.hstack([history.sites[:, :first], tail.sites]))


def _fit_counts(history: History, settings: Settings) -> tuple[SeriesPosterior, History] | None:
    """None if they are nothing like Poisson counts, and were not asked to be."""
    draft, prior = tune(_linearised(history, settings), [Warp()])
    at = draft.target.covariates
    prior, history, likelihood, suits = counts.with_count_sites(
        counts.on_log_scale(prior, history), history, at, tunes=True
    )
    if not suits and settings.likelihood != "count":
        return None
    tested = backtest(prior, history, at)
    report = FitReport(len(history), likelihood, True, errors=tested.summary(prior, history, at))
    state, regressors = PackedState.of(tested.final), RegressorForecast.of(prior, tested.final, at)
    parts = prior, HorizonCalibration.fixed(0.0), state, float(history.time[-1]), 0, report
    return SeriesPosterior(*parts, regressors=regressors), history


def _linearised(history: History, settings: Settings) -> Target:
    linear = replace(settings, likelihood="count", transform="none", bounds=Bounds(0.0))
    return Target.of(counts.linearised(history), linear)


def _recent_move(prior: SeriesPrior, target: Target) -> int | None:
    """The first row of the recent shocks, if they changed the level by a large factor."""
    t, volatility = target.covariates.t, prior.volatility
    recent = volatility.time >= t[-min(len(t) // 4 + 1, _RECENT_ROWS)]
    if not recent.any():
        return None
    first = int(np.searchsorted(t, volatility.time[recent][0], side="right"))
    before = np.median(prior.scaling.target(target.y[max(first - _RECENT_ROWS // 4, 0) : first]))
    low, high = sorted(
        prior.scaling.restore_target(before + np.array([0.0, volatility.size[recent].sum()]))
    )
    return first if high > _LARGE_FACTOR * low else None


def _log_likelihood(
    posterior: SeriesPosterior, history: History, at: Covariates, first: int
) -> float:
    """Of the rows from `first` on, in the user's units."""
    prior = posterior.prior
    error, variance, _ = filtered(prior.space, prior.observed(history, at.with_lags(prior.lags)))
    density = prior.scaling.log_slope(history.y) - 0.5 * (
        np.log(variance) + error * error / variance
    )
    return float(density[first:][~prior.is_closed(at[first:])].sum())
