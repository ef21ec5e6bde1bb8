"""Sampled paths of one series, on its standardised scale, in time linear in their length."""

from collections.abc import Callable

import numpy as np

from hetgp_core.forecast.calendar.clock import Calendar
from hetgp_core.forecast.calibration import shape_variance
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.history import History
from hetgp_core.forecast.posterior import Past, SeriesPosterior
from hetgp_core.forecast.predictive import SeriesPredictive
from hetgp_core.numerics.linalg import Array, first_order_recursion
from hetgp_core.statespace.kalman import FilterState, Measurements, filtered
from hetgp_core.statespace.simulation import posterior_errors

_CELLS = 8_000_000  # rows times draws that are held at once
Normal = Callable[[], Array]  # gives (rows, draws) of standard normal numbers


def path_scores(
    posterior: SeriesPosterior,
    calendar: Calendar,
    at: Covariates,
    past: Past,
    normal: Normal,
    random: np.random.Generator,
) -> Array:
    """(rows, draws) of the function less its mean, over its sd, at times that are in order."""
    prior, now = posterior.prior, posterior.last_state.time
    variance = np.maximum(posterior.function(calendar, at, past)[1], 1e-12)
    if at.t[0] >= now:
        zeros = np.zeros(len(at.t))
        rows = Measurements(at.t, lambda own: posterior.loadings(at[own]), zeros, zeros)
        paths = posterior_errors(
            prior.space, posterior.last_state.state(), rows, zeros == 0, variance, normal()
        )
    else:
        paths = _among_the_rows(posterior, calendar, at, past(), variance, normal(), random)
    horizon = at.t - now
    if (unknown := posterior.unknown(at, horizon)[1]).any():
        kept = np.exp(-np.minimum(np.diff(at.t) / posterior.unknown_length, 100.0))
        fresh = np.sqrt(np.append(1.0, 1.0 - kept * kept))[:, None] * normal()
        paths += np.sqrt(unknown)[:, None] * first_order_recursion(kept, fresh)
    return np.asarray(paths / np.sqrt(variance + unknown)[:, None])


def _among_the_rows(
    posterior: SeriesPosterior,
    calendar: Calendar,
    at: Covariates,
    history: History,
    variance: Array,
    normal: Array,
    random: np.random.Generator,
) -> Array:
    """The rows before the first time are filtered, and the others are merged with the times."""
    prior, seen = posterior.prior, posterior.covariates(calendar, history.time, history.x)
    state = FilterState.prior(prior.space, float(at.t[0]))
    if first := int(np.searchsorted(seen.t, at.t[0])):
        state = filtered(prior.space, prior.observed(history[:first], seen[:first]))[2]
    later, both = prior.observed(history[first:], seen[first:]), at.followed_by(seen[first:])
    order = np.argsort(both.t, kind="stable")
    both, noise, is_asked = both[order], np.append(variance, later.noise)[order], order < len(at.t)
    rows = Measurements(
        both.t, lambda own: posterior.loadings(both[own]), 0.0 * noise, noise, later.shocks
    )
    paths, width = np.empty(normal.shape), max(_CELLS // len(order), 1)
    for start in range(0, normal.shape[1], width):
        own = slice(start, start + width)
        numbers = random.standard_normal((len(order), normal[:, own].shape[1]))
        numbers[is_asked] = normal[:, own]
        paths[:, own] = posterior_errors(prior.space, state, rows, is_asked, variance, numbers)
    return paths


def draw_function(
    predictive: SeriesPredictive, scores: Array, random: np.random.Generator
) -> Array:
    sd = np.sqrt(shape_variance(predictive.tail, predictive.skew) * predictive.latent)
    return np.asarray(_centres(predictive, scores.shape[1], random) + sd[:, None] * scores)


def draw_observations(
    predictive: SeriesPredictive,
    scores: Array,
    normal: Array,
    known_noise: Array | None,
    random: np.random.Generator,
) -> Array:
    """Each row has the distribution of `predictive`. `scores` drive the function, and `normal` the
    noise. A path keeps the part of its tail that is the function's."""
    parts = predictive.latent, predictive.noise, predictive.tail, predictive.skew
    (latent, noise, tail, skew), count = (part[:, None] for part in parts), scores.shape[1]
    error = np.sqrt(latent) * scores + np.sqrt(noise) * normal
    if tail.any():
        share = latent / (latent + noise + 1e-300)
        scale = np.sqrt(share) * random.standard_normal(count) + np.sqrt(
            1.0 - share
        ) * random.standard_normal(scores.shape)
        factor = np.exp(0.5 * tail * scale)
        error = factor * error + np.sqrt(latent + noise) * skew * (
            factor - np.exp(tail * tail / 8.0)
        )
    if known_noise is not None and known_noise.any():
        error += np.sqrt(known_noise)[:, None] * random.standard_normal(scores.shape)
    return np.asarray(_centres(predictive, count, random) + error)


def _centres(predictive: SeriesPredictive, count: int, random: np.random.Generator) -> Array:
    """A path reverts as a whole, or not at all."""
    reverts = random.random(count) < predictive.reverting
    return predictive.mean[:, None] + np.outer(predictive.reversion, reverts)
