"""The tuning of one series' prior, as pure stages that each take a `Draft` to the next."""

from dataclasses import dataclass, replace

import numpy as np

from hetgp_core.data.warp import Warp
from hetgp_core.forecast.calendar.clock import DAY
from hetgp_core.forecast.components.noise import NoiseProcess
from hetgp_core.forecast.components.periodic_amplitude import PeriodicAmplitude
from hetgp_core.forecast.components.regressors import Regressor, regressors_of
from hetgp_core.forecast.components.structural_zeros import find_structural_zeros
from hetgp_core.forecast.components.volatility import LONGEST_DISTURBANCE, Volatility
from hetgp_core.forecast.estimation.effects import find_effects
from hetgp_core.forecast.estimation.hyperparameters import Tuned, Tuner
from hetgp_core.forecast.estimation.imputation import GapImputation, is_patchy
from hetgp_core.forecast.estimation.lag_search import find_lags
from hetgp_core.forecast.estimation.periods import Candidate, candidates
from hetgp_core.forecast.estimation.target import Target
from hetgp_core.forecast.prior import SeriesPrior
from hetgp_core.statespace.whittle import EXACT_CELLS, MOST_CELLS

_WARP_MARGIN = 0.5  # nats by which a transform must beat none
_SEASONAL_WARP_MARGIN = 0.04  # and for each row: seasonal noise alone gains a transform that much
_IMPUTED_MARGIN = 2.0  # nats; gaps were filled under the rough kernel, which flatters it
_SMOOTH_MARGIN = 5.0  # nats; a kernel that is wrongly smooth carries each turn too far
_REGRESSOR_ROUNDS = 2


@dataclass(frozen=True)
class Draft:
    target: Target
    tuner: Tuner
    tuned: Tuned

    def retuned(self, target: Target) -> "Draft":
        tuner = self.tuner.on(target.tuning_grid(), target.known_variance)
        return Draft(target, tuner, tuner.tune(self.tuned.vector))


def tune(target: Target, warps: list[Warp]) -> tuple[Draft, SeriesPrior]:
    """The prior with steady noise and no shocks."""
    has_regressors = bool(target.covariates.x.shape[1])
    draft = choose_seasons(target, warps[0])
    if has_regressors:  # they may hide a season, or look like a change of scale
        draft = choose_seasons(_with_effects(draft, prior_of(draft))[0], warps[0])
    draft = _find_lags(_free_harmonics(_try_smoother(_impute_gaps(_choose_warp(draft, warps)))))
    prior = prior_of(draft)
    for _ in range(_REGRESSOR_ROUNDS * has_regressors):
        target, regressors = _with_effects(draft, prior)
        draft = draft.retuned(target.cleaned(target.scaling.warp))
        prior = replace(prior_of(draft), regressors=regressors)
    return draft, prior


def choose_seasons(target: Target, warp: Warp) -> Draft:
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


def _candidates(target: Target, warp: Warp) -> list[Candidate]:
    values, effect, shocks = target.under(warp)
    values = values - effect - shocks
    values = (values - values.mean()) / (np.ptp(values) or 1.0)
    return candidates(target.grid(values).values, target.step_seconds)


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
    imputation = GapImputation(prior_of(draft), target.history, target.covariates)
    target = replace(target, imputation=imputation).cleaned(target.scaling.warp)
    tuner = Tuner(target.tuning_grid(), target.known_variance, periods, target.settings.hyperprior)
    return Draft(target, tuner, tuner.tune(draft.tuned.vector))


def _try_smoother(draft: Draft) -> Draft:
    """Readings of a smooth curve have no rough part, which the usual prior would insist on."""
    if draft.tuner.periods:
        return draft
    tuner = draft.tuner.smoother()
    tuned = tuner.tune(tuner.start())
    margin = _SMOOTH_MARGIN if draft.target.imputation is None else -_IMPUTED_MARGIN
    return Draft(draft.target, tuner, tuned) if tuned.cost + margin < draft.tuned.cost else draft


def _free_harmonics(draft: Draft) -> Draft:
    if not draft.tuner.periods or len(draft.target.history) <= EXACT_CELLS:
        return draft
    tuner = draft.tuner.adapted(draft.tuned.vector)
    return Draft(draft.target, tuner, tuner.tune(draft.tuned.vector))


def _find_lags(draft: Draft) -> Draft:
    target = draft.target
    if not target.history.x.shape[1]:
        return draft
    lags = find_lags(prior_of(draft), target.history, target.covariates)
    return replace(
        draft, target=replace(target, lags=lags, covariates=target.covariates.with_lags(lags))
    )


def _with_effects(draft: Draft, prior: SeriesPrior) -> tuple[Target, tuple[Regressor, ...]]:
    target = draft.target
    effect, regressors = find_effects(prior, target.history, target.covariates)
    return replace(target, effect=target.scaling.y_scale * effect), regressors


def prior_of(draft: Draft) -> SeriesPrior:
    """At the tuned kernel, with steady noise."""
    target, at, periods = draft.target, draft.target.covariates, draft.tuner.periods
    prior = SeriesPrior(
        target.clock,
        target.scaling,
        draft.tuner.kernel(draft.tuned, float(np.median(at.t))),
        NoiseProcess.steady(float(at.t[-1])),
        regressors_of(at.x, list(target.settings.categories), at.position, periods),
        Volatility(disturbance=min(DAY / (target.step_seconds or np.inf), LONGEST_DISTURBANCE)),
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
