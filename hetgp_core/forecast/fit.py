"""The fit of one series, as pure stages that each take a `Draft` to the next.

1. Find the seasons, spikes and level shifts, and tune the kernel on what is left.
2. Choose the transform, and tune again.
3. Find the regressors' lags, take their effects out and tune again.
4. Fit the noise to the innovations, and calibrate the bands on a backtest.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hetgp_core.data.bounds import Bounds
from hetgp_core.data.warp import Warp
from hetgp_core.forecast import counts
from hetgp_core.forecast.backtest import backtest
from hetgp_core.forecast.calibration import HorizonCalibration
from hetgp_core.forecast.components.noise import NoiseProcess
from hetgp_core.forecast.components.periodic_amplitude import PeriodicAmplitude
from hetgp_core.forecast.components.regressors import Regressor, regressors_of
from hetgp_core.forecast.components.structural_zeros import find_structural_zeros
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.estimation.censoring import with_censoring
from hetgp_core.forecast.estimation.effects import find_effects
from hetgp_core.forecast.estimation.hyperparameters import Tuned, Tuner
from hetgp_core.forecast.estimation.imputation import GapImputation, is_patchy
from hetgp_core.forecast.estimation.lag_search import find_lags
from hetgp_core.forecast.estimation.noise import fit_noise
from hetgp_core.forecast.estimation.periods import Candidate, calendar_periods, candidates
from hetgp_core.forecast.estimation.smooth_trend import refined
from hetgp_core.forecast.estimation.target import Target
from hetgp_core.forecast.estimation.transform import warps_of
from hetgp_core.forecast.history import History, Settings
from hetgp_core.forecast.posterior import FitReport, PackedState, SeriesPosterior
from hetgp_core.forecast.prior import LARGEST, SeriesPrior
from hetgp_core.forecast.regressor_forecast import RegressorForecast
from hetgp_core.forecast.update import filter_rows
from hetgp_core.numerics.linalg import Array
from hetgp_core.statespace.kalman import FilterState, filtered
from hetgp_core.statespace.switching import STEP, Inferred, are_large
from hetgp_core.statespace.whittle import EXACT_CELLS, MOST_CELLS

_WARP_MARGIN = 0.5  # nats by which a transform must beat none
_SEASONAL_WARP_MARGIN = 0.04  # and for each row: seasonal noise alone gains a transform that much
_LEAST_ROWS = 12  # among fewer, nothing stands out as a shock
_MATERIAL = 0.1  # of the innovations' variance: shocks that add less leave the tuning as it is
_MOST_ROUNDS, _WORK = (
    3,
    250_000,
)  # rounds of shocks and tuning; rows times states that they may take
_SMALLER = (0.6, 0.95)  # a spread that shrinks so much calls for a fresh start; and with breaks
_LASTING = 2.0  # length-scales: a state's last mean says little of rows further back
_BREAK, _MOST_BREAKS = 9.0, 4  # in innovations' variances
_MANY = 20.0  # shocks: so many are no crisis, but how the series goes
_CAP = 1.0  # on the noise process's level, which would otherwise have absorbed a sudden change
_RECENT_ROWS, _LARGE_FACTOR = 120, 1.5
_REGRESSOR_ROUNDS = 2


@dataclass(frozen=True)
class Draft:
    target: Target
    tuner: Tuner
    tuned: Tuned

    def retuned(self, target: Target) -> "Draft":
        tuner = self.tuner.on(target.tuning_grid(), target.known_variance)
        return Draft(target, tuner, tuner.tune(self.tuned.vector))


class Seasonal(NamedTuple):
    """The search for shocks looks only a few rows ahead, and would take a first weekend for one."""

    start: FilterState  # with the means that the seasons and regressors end with
    echo: Array  # the part of each innovation that recurs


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
        return _choose_seasons(_linearised(history, settings), Warp())
    target = Target.of(history, settings)
    return _choose_seasons(target, warps_of(target.y, target.point_mass, settings)[0])


def _linearised(history: History, settings: Settings) -> Target:
    linear = replace(settings, likelihood="count", transform="none", bounds=Bounds(0.0))
    return Target.of(counts.linearised(history), linear)


def _fit_counts(history: History, settings: Settings) -> tuple[SeriesPosterior, History] | None:
    """None if they are nothing like Poisson counts, and were not asked to be."""
    draft, prior = _tune(_linearised(history, settings), [Warp()])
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


def _fit(target: Target, warps: list[Warp]) -> tuple[SeriesPosterior, History]:
    draft, prior = _tune(target, warps)
    if target.point_mass or len(target.y) < _LEAST_ROWS:
        at = draft.target.covariates
        history = with_censoring(prior, target.history, at)
        return _posterior(
            _with_noise(prior, history, at, target.point_mass)[0], history, draft.target
        )
    return _with_shocks(draft, prior, warps)


def _tune(target: Target, warps: list[Warp]) -> tuple[Draft, SeriesPrior]:
    """The prior with steady noise and no shocks."""
    has_regressors = bool(target.covariates.x.shape[1])
    draft = _choose_seasons(target, warps[0])
    if has_regressors:  # they may hide a season, or look like a change of scale
        draft = _choose_seasons(_with_effects(draft, _prior(draft))[0], warps[0])
    draft = _find_lags(_free_harmonics(_try_smoother(_impute_gaps(_choose_warp(draft, warps)))))
    prior = _prior(draft)
    for _ in range(_REGRESSOR_ROUNDS * has_regressors):
        target, regressors = _with_effects(draft, prior)
        draft = draft.retuned(target.cleaned(target.scaling.warp))
        prior = replace(_prior(draft), regressors=regressors)
    return draft, prior


def _with_shocks(
    draft: Draft, prior: SeriesPrior, warps: list[Warp]
) -> tuple[SeriesPosterior, History]:
    """Infer the shocks and tune without them, so that a past crisis sets no hyperparameter."""
    work = len(draft.target.y) * (len(prior.space.rate) + 50)
    rounds, may_start_again = 0, True
    prior, seasonal = _with_noise(prior, _without_shocks(draft.target), draft.target.covariates)
    while True:
        target, at, scaling = draft.target, draft.target.covariates, draft.target.scaling
        history = with_censoring(prior, target.history, at)
        inferred = replace(prior, noise=prior.noise.capped(_CAP)).infer_shocks(
            history, at, seasonal.start, seasonal.echo
        )
        standardised = scaling.target(history.y)
        beyond = standardised - np.clip(standardised, -LARGEST, LARGEST)
        effect = prior.volatility.effect(at.t, inferred) + beyond
        change = effect - target.under(scaling.warp)[2] / scaling.y_scale
        # No step's size is known exactly, so the tuning takes no difference across a large one.
        steps = np.square(inferred.size[STEP])
        breaks = np.flatnonzero(steps > max(_BREAK * (prior.usual or 0.0), 1e-4 * steps.max()))
        breaks = breaks[: len(breaks) * (len(breaks) <= _MOST_BREAKS)]
        is_small = np.square(np.diff(change)).mean() < _MATERIAL * (prior.usual or 0.0)
        is_small &= may_start_again or rounds > 0  # a fresh start rests on shocks of another scale
        if (is_small and len(breaks) <= len(target.breaks)) or _count(np.diff(effect)) > _MANY:
            return _posterior(*_with_large(prior, history, at, inferred), target, seasonal.echo)
        target = replace(target, shocks=scaling.y_scale * effect, breaks=breaks).cleaned(
            scaling.warp
        )
        if may_start_again and target.scaling.y_scale < _SMALLER[len(breaks) > 0] * scaling.y_scale:
            # The shocks may have hidden a season, or passed for a transform.
            plain = replace(
                target, covariates=at.without_lags(len(target.lags)), lags=(), imputation=None
            )
            (draft, prior), may_start_again = _tune(plain, warps), False
            prior, seasonal = _with_noise(
                prior, _without_shocks(draft.target), draft.target.covariates
            )
            continue
        draft, ratio, rounds = (
            draft.retuned(target),
            scaling.y_scale / target.scaling.y_scale,
            rounds + 1,
        )
        inferred = inferred._replace(
            variance=inferred.variance * ratio**2, size=inferred.size * ratio
        )
        prior = replace(_prior(draft), regressors=prior.regressors)
        prior, history = _with_large(prior, with_censoring(prior, target.history, at), at, inferred)
        prior, seasonal = _with_noise(prior, history, at)
        if rounds == _MOST_ROUNDS or (rounds + 1) * work > _WORK:
            return _posterior(prior, history, target, seasonal.echo)


def _with_large(
    prior: SeriesPrior, history: History, at: Covariates, inferred: Inferred
) -> tuple[SeriesPrior, History]:
    kept = are_large(inferred.size, prior.volatility.length, prior.least_move)
    inferred = inferred._replace(variance=inferred.variance * kept, size=inferred.size * kept)
    return prior.with_shocks(history, at, inferred)


def _count(moves: Array) -> float:
    """How many there are in effect, by Kish's formula on their squares."""
    squares = np.square(moves / (np.abs(moves).max() or 1.0))
    return float(squares.sum() ** 2 / (squares @ squares + 1e-300))


def _without_shocks(target: Target) -> History:
    history, warp = target.history, target.scaling.warp
    shocks = target.under(warp)[2]
    y = np.where(shocks == 0, history.y, warp.inverse(warp.forward(history.y) - shocks))
    return replace(history, observed=replace(history.rates, y=y))


def _candidates(target: Target, warp: Warp) -> list[Candidate]:
    values, effect, shocks = target.under(warp)
    values = values - effect - shocks
    values = (values - values.mean()) / (np.ptp(values) or 1.0)
    return candidates(target.grid(values).values, target.step_seconds)


def _choose_seasons(target: Target, warp: Warp) -> Draft:
    """A doubtful season must earn its place against a fit without it."""
    doubtful, given = [], target.settings.seasons
    if given is None:
        proposed = _candidates(target, warp)
        periods = sorted(candidate.period for candidate in proposed)
        doubtful = [(one.period, one.margin) for one in proposed if one.margin is not None]
    else:
        periods = sorted(p / target.clock.step for p in given if p / target.clock.step > 1.0)
    target = target.cleaned(warp)
    tuner = Tuner(
        grid := target.tuning_grid(), target.known_variance, periods, target.settings.hyperprior
    )
    tuned = tuner.tune(tuner.start())
    for period, margin in reversed(doubtful):
        simpler, start = tuner.without(period, grid, tuned.vector)
        rival = simpler.tune(start)
        if tuner.misfit(tuned) + margin > simpler.misfit(rival):
            tuner, tuned = simpler, rival
    return Draft(target, tuner, tuned)


def _choose_warp(draft: Draft, warps: list[Warp]) -> Draft:
    if len(warps) == 1:
        return draft
    target, y, grids = draft.target, draft.target.y, []
    for warp in warps:
        values, effect, shocks = target.under(warp)
        unit = y.max() * np.exp(np.log(warp.slope(y[-MOST_CELLS:])).mean())  # equal Jacobians
        grids.append(target.grid((values - effect - shocks) / unit))
    costs = draft.tuner.compare(draft.tuned.vector, grids)
    seasonal = bool(draft.tuner.periods) and len(y) > EXACT_CELLS
    margin = _WARP_MARGIN + _SEASONAL_WARP_MARGIN * seasonal * min(len(y), MOST_CELLS)
    best = int(np.argmin(costs + [margin * bool(warp) for warp in warps]))
    return draft.retuned(target.cleaned(warps[best])) if best else draft


def _impute_gaps(draft: Draft) -> Draft:
    """With many gaps or uneven times, tune again on the posterior at whole steps."""
    target, periods = draft.target, draft.tuner.periods
    if not is_patchy(target.covariates.position):
        return draft
    imputation = GapImputation(_prior(draft), target.history, target.covariates)
    target = replace(target, imputation=imputation).cleaned(target.scaling.warp)
    tuner = Tuner(target.tuning_grid(), target.known_variance, periods, target.settings.hyperprior)
    return Draft(target, tuner, tuner.tune(draft.tuned.vector))


def _try_smoother(draft: Draft) -> Draft:
    """Readings of a smooth curve have no rough part, which the usual prior would insist on."""
    if draft.tuner.periods:
        return draft
    tuner = draft.tuner.smoother()
    tuned = tuner.tune(tuner.start())
    return Draft(draft.target, tuner, tuned) if tuned.cost < draft.tuned.cost else draft


def _free_harmonics(draft: Draft) -> Draft:
    if not draft.tuner.periods or len(draft.target.history) <= EXACT_CELLS:
        return draft
    tuner = draft.tuner.adapted(draft.tuned.vector)
    return Draft(draft.target, tuner, tuner.tune(draft.tuned.vector))


def _find_lags(draft: Draft) -> Draft:
    target = draft.target
    if not target.history.x.shape[1]:
        return draft
    lags = find_lags(_prior(draft), target.history, target.covariates)
    return replace(
        draft, target=replace(target, lags=lags, covariates=target.covariates.with_lags(lags))
    )


def _with_effects(draft: Draft, prior: SeriesPrior) -> tuple[Target, tuple[Regressor, ...]]:
    target = draft.target
    effect, regressors = find_effects(prior, target.history, target.covariates)
    return replace(target, effect=target.scaling.y_scale * effect), regressors


def _prior(draft: Draft) -> SeriesPrior:
    """At the tuned kernel, with steady noise."""
    target, at, periods = draft.target, draft.target.covariates, draft.tuner.periods
    prior = SeriesPrior(
        target.clock,
        target.scaling,
        draft.tuner.kernel(draft.tuned, float(np.median(at.t))),
        NoiseProcess.steady(float(at.t[-1])),
        regressors_of(at.x, list(target.settings.categories), at.position, periods),
        lags=target.lags,
        days=target.recurring_days(),
    )
    if target.closed:
        closed = float(target.scaling.target(np.array(target.bounds.low)))
        prior = replace(prior, structural_zeros=target.closed, closed=closed)
    if target.point_mass:
        bound = target.bounds.low if target.point_mass < 0 else target.bounds.high
        zeros = find_structural_zeros(at.position, target.history.y != bound, periods)
        closed = float(target.scaling.target(np.array(bound)))
        return replace(
            prior, structural_zeros=zeros + target.closed * (target.point_mass < 0), closed=closed
        )
    if len(at.t) <= EXACT_CELLS:
        return prior
    kept = ~target.high_noise
    amplitude = PeriodicAmplitude.of(at.position[kept], target.standardised[kept], periods)
    return replace(prior, periodic_amplitude=amplitude)


def _posterior(
    prior: SeriesPrior, history: History, target: Target, echo: Array | None = None
) -> tuple[SeriesPosterior, History]:
    at, point_mass = target.covariates, target.point_mass
    prior = refined(prior, history, at)
    history = with_censoring(prior, history, at)
    tested = backtest(prior, history, at)
    calibration = HorizonCalibration.of(tested.errors(prior, at), len(history), bool(point_mass))
    likelihood = tested.log_likelihood + float(prior.scaling.log_slope(history.y).sum())
    report = FitReport(
        len(history), likelihood, prior.noise.converged, errors=tested.summary(prior, history, at)
    )
    state, last = PackedState.of(tested.final), float(history.time[-1])
    regressors = RegressorForecast.of(prior, tested.final, at)
    posterior = SeriesPosterior(
        prior, calibration, state, last, point_mass, report, regressors=regressors
    )
    if echo is None:
        return posterior, history
    # The last rows decide the forecast, so they are weighed again under the final prior.
    first, before = tested.checkpoint
    posterior, tail = filter_rows(
        posterior, before, history[first:], at[first:], expected=echo[first:]
    )
    return posterior, history.with_sites(*np.hstack([history.sites[:, :first], tail.sites]))


def _with_noise(
    prior: SeriesPrior, history: History, at: Covariates, point_mass: int = 0
) -> tuple[SeriesPrior, Seasonal]:
    """From a prior with steady noise. Also gives what all rows say of the seasons."""
    error, variance, last = filtered(prior.space, prior.observed(history, at))
    usual = np.square(prior.amplitude(at))
    usual *= (typical := float(np.quantile(variance / usual, 0.25)))
    latent = np.maximum(variance / usual - 1.0, 0.0)
    latent[(history.observed.sides != 0) | prior.is_closed(at)] = 1e4  # these say next to nothing
    periods = prior.kernel.periods
    noise = fit_noise(at.t, at.position, periods, error / usual**0.5, latent, bool(point_mass))
    has_shocks = not point_mass and len(history) >= _LEAST_ROWS
    start, lasting = FilterState.prior(prior.space, float(at.t[0])), prior.state_slices[1:-1]
    for own in lasting:
        start.mean[own] = last.mean[own] * (prior.space.rate[own] * np.ptp(at.t) < _LASTING)
    echo = _recurring(error, at.position, sorted({*periods, *calendar_periods(at.step)}))
    return replace(prior, noise=noise, usual=typical * has_shocks), Seasonal(start, echo)


def _recurring(error: Array, position: Array, periods: list[float]) -> Array:
    """As far as the nearest cycles agree on it. A jump that comes each week is a season's edge."""
    echo, order = np.zeros(len(error)), np.argsort(position, kind="stable")
    for period in (own for own in periods if np.ptp(position) >= 4.0 * own):
        times = position + period * np.array([[-3], [-2], [-1], [1], [2], [3]])
        others = np.interp(times, position[order], (error - echo)[order], np.nan, np.nan)
        low, high = np.fmin.reduce(others), np.fmax.reduce(others)
        # Without the largest, or a single jump would echo in the cycles around it.
        total = np.nansum(others, axis=0) - np.where(low > 0, high, low)
        echo += np.where(low * high > 0, total / (np.isfinite(others).sum(axis=0) - 1), 0.0)
    return echo
