"""Counts: y ~ Poisson(exposure * exp(z)), where z is the series' function plus its white noise.

That noise is the overdispersion. The kernel is tuned on the rates, linearised about their mean, and
EP then replaces each count by a Gaussian site: a pseudo-observation of z, and its variance.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hetgp_core.data.bounds import Bounds
from hetgp_core.data.observations import Observations
from hetgp_core.data.scaling import Scaling
from hetgp_core.data.warp import Warp
from hetgp_core.forecast.components.structural_zeros import CLOSED
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.history import History, Settings
from hetgp_core.forecast.prior import SeriesPrior
from hetgp_core.numerics.linalg import Array
from hetgp_core.numerics.poisson_lognormal import tilted_moments
from hetgp_core.statespace.kalman import FilterState
from hetgp_core.statespace.smoother import Smoother

_SWEEPS, _DAMPING = 4, 0.8
_NOISE_FACTORS = np.array([0.03, 0.3, 0.6, 1.0, 1.6, 2.5])
_MOST_NOISE = 2.5  # the variance of the log rate; demand that is lumpier has no log-normal tail
_SPARSE, _SMALL = 0.15, 30.0  # the share of zeros, and the largest median of the other counts
_NEVER = -30.0  # the log rate at a closed phase
_LEAST_PRECISION = 1e-6
_LEAST_DISPERSION = 0.6  # of the Poisson's variance: counts that vary less follow a rule
LOG = Warp("power", first=1e-100, last=1e100)


class CountSites(NamedTuple):
    prior: SeriesPrior
    history: History
    log_likelihood: float  # each count's, given all the others
    is_poisson_like: bool  # they are neither too regular nor too lumpy


def are_counts(history: History, settings: Settings) -> bool:
    """Whether to try the count likelihood. Away from zero a transformed Gaussian does as well."""
    y, observed = history.observed.y, history.observed
    if settings.likelihood != "auto":
        return settings.likelihood == "count"
    is_plain = observed.censored is None and observed.known_noise_sd is None
    if not (is_plain and settings.transform == "auto" and settings.bounds is None):
        return False
    if not (y.any() and are_whole(y)):
        return False
    is_capped = np.mean(y == y.max()) >= _SPARSE
    return bool(np.mean(y == 0) >= _SPARSE and np.median(y[y > 0]) <= _SMALL and not is_capped)


def are_whole(y: Array) -> bool:
    return bool(y.min(initial=0.0) >= 0 and (y == y.round()).all())


def linearised(history: History) -> History:
    """The rates, with the Poisson's noise at their mean as known noise."""
    exposure = history.observed.exposures
    sd = np.sqrt((history.observed.y.sum() + 0.5) / exposure.sum() / exposure)
    return replace(history, observed=Observations(history.y, sd))


def on_log_scale(prior: SeriesPrior, history: History) -> SeriesPrior:
    """A prior that was tuned on `linearised` rates, as one on the log rate."""
    mean = (history.observed.y.sum() + 0.5) / history.observed.exposures.sum()
    unit = max(prior.scaling.y_scale / mean, 1e-3)
    white = float(np.log1p(prior.kernel.white * unit * unit))
    scaling = Scaling(
        np.zeros(1), np.ones(1), float(np.log(mean)) - 0.5 * white, unit, LOG, Bounds(0.0)
    )
    kernel = replace(prior.kernel, white=max(white / unit**2, 1e-9))
    zeros = tuple(own for own in prior.structural_zeros if own.amplitude.min() <= CLOSED)
    regressors = tuple(replace(one, held=np.empty(0)) for one in prior.regressors)
    parts = replace(prior, scaling=scaling, kernel=kernel, regressors=regressors, is_count=True)
    return replace(parts, structural_zeros=zeros, closed=_NEVER / unit)


def with_count_sites(
    prior: SeriesPrior, history: History, at: Covariates, *, tunes: bool
) -> CountSites:
    """Parallel EP. With `tunes`, the overdispersion is chosen between the sweeps."""
    is_open = ~prior.is_closed(at)
    shift, precision, score = _sites(
        prior, history, np.zeros(len(history)), prior.kernel.white + prior.scaling.y_scale**-2
    )
    for sweep in range(_SWEEPS):
        history = history.with_sites(shift / precision, 1.0 / precision)
        rows = prior.observed(history, at)
        error, variance = Smoother(prior.space, rows).left_out()
        mean, latent = rows.y - error, np.maximum(variance - rows.noise, 1e-9)
        if tunes and 0 < sweep < _SWEEPS - 1:
            trials = (
                np.maximum(prior.kernel.white, 0.02 / prior.scaling.y_scale**2) * _NOISE_FACTORS
            )
            # The level would make up for the change in the mean rate.
            means = mean + 0.5 * prior.scaling.y_scale * (prior.kernel.white - trials[:, None])
            best = int(
                (_sites(prior, history, means, latent + trials[:, None])[2] @ is_open).argmax()
            )
            prior, mean = (
                replace(prior, kernel=replace(prior.kernel, white=float(trials[best]))),
                means[best],
            )
        new = _sites(prior, history, mean, latent + prior.kernel.white)
        shift, precision = (
            old + _DAMPING * (own - old) for old, own in zip((shift, precision), new, strict=False)
        )
        score = new[2]
    unit, observed = prior.scaling.y_scale, history.observed
    expected = observed.exposures * prior.scaling.restore_target(
        mean + 0.5 * unit * (latent + prior.kernel.white)
    )
    is_regular = np.square(observed.y - expected) @ is_open < _LEAST_DISPERSION * (
        observed.y @ is_open
    )
    suits = not is_regular and prior.kernel.white * unit * unit <= _MOST_NOISE
    return CountSites(
        prior,
        history.with_sites(shift / precision, 1.0 / precision),
        float(score @ is_open),
        bool(suits),
    )


def next_sites(prior: SeriesPrior, state: FilterState, rows: History, at: Covariates) -> Array:
    """(2, rows), from the forecast of each. That is assumed-density filtering."""
    mean, variance = state.forecast(prior.space, at.t, prior.loadings(at, np.ones(len(rows))))
    shift, precision, _ = _sites(prior, rows, mean, np.maximum(variance, 0.0) + prior.kernel.white)
    return np.array([shift / precision, 1.0 / precision])


def _sites(
    prior: SeriesPrior, history: History, mean: Array, variance: Array | float
) -> tuple[Array, Array, Array]:
    """Given each row's cavity: its site's natural parameters, and the log chance of its count."""
    unit, observed = prior.scaling.y_scale, history.observed
    offset = prior.scaling.y_centre + np.log(observed.exposures)
    cavity = np.broadcast_arrays(observed.y, offset + unit * mean, unit * unit * variance)
    score, moved, spread = tilted_moments(*cavity)
    precision = np.maximum(unit * unit / spread - 1.0 / variance, _LEAST_PRECISION)
    moved = (moved - offset) / unit
    return precision * moved + (moved - mean) / variance, precision, score
