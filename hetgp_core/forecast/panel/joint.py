"""The covariance of the function between rows. Series covary through the common factors."""

from collections import defaultdict
from functools import partial

import numpy as np

from hetgp_core.data.observations import Observations
from hetgp_core.forecast import legacy
from hetgp_core.forecast.calendar.clock import Calendar
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.panel.panel import Asked, Panel
from hetgp_core.forecast.panel.prediction import Marginals, marginals
from hetgp_core.forecast.posterior import Past, SeriesPosterior
from hetgp_core.numerics.linalg import Array


def covariance(panel: Panel, x: Array) -> Array:
    by_factor: dict[int, Array] = defaultdict(lambda: np.zeros(len(x)))
    matrix, blocks = np.zeros((len(x), len(x))), []
    for asked in panel.asked(x):
        (predictive, sds), latent = latent_covariance(panel, asked)
        plain = Observations.of(len(asked.rows))
        exposure = panel.exposed(asked.key, asked.time, asked.x, plain).exposures
        response = asked.posterior.response(predictive, plain)
        blocks.append((asked.rows, response.covariance(latent) * np.outer(exposure, exposure)))
        for place, sd in sds.items():
            by_factor[place][asked.rows] = sd * np.sqrt(
                blocks[-1][1].diagonal() / predictive.latent
            )
    for place, sd in by_factor.items():
        matrix += np.outer(sd, sd) * _factor_correlation(panel, place, panel.roles.times(x))
    for rows, block in blocks:
        matrix[np.ix_(rows, rows)] = block
    return matrix


def latent_covariance(panel: Panel, asked: Asked) -> tuple[Marginals, Array]:
    """The kernel's correlations, with the variances of the calibrated prediction."""
    own, past = marginals(panel, asked), partial(panel.history, asked.key)
    correlation = _correlation(asked.posterior, panel.settings.calendar, asked.covariates, past)
    if shares := {p: sd / np.sqrt(own.predictive.latent) for p, sd in own.by_factor.items()}:
        rest = np.sqrt(np.maximum(1.0 - np.square(list(shares.values())).sum(axis=0), 0.0))
        correlation *= np.outer(rest, rest)
        for place, share in shares.items():
            correlation += np.outer(share, share) * _factor_correlation(panel, place, asked.time)
    sd = np.sqrt(own.predictive.moments()[1])
    return own, correlation * np.outer(sd, sd)


def _factor_correlation(panel: Panel, place: int, time: Array) -> Array:
    """Its noise is common to the series too."""
    assert panel.shared is not None
    factor, calendar = panel.shared.factors[place], panel.settings.calendar
    times, which = np.unique(np.maximum(time, factor.time[-1]), return_inverse=True)
    _, latent, noise = factor.predictive(calendar, times).moments()
    share = np.sqrt(latent / (latent + noise))
    matrix = np.outer(share, share) * _correlation(
        factor.posterior, calendar, factor.covariates(calendar, times), factor.history
    )
    np.fill_diagonal(matrix, 1.0)
    return np.asarray(matrix[np.ix_(which, which)])


def _correlation(
    posterior: SeriesPosterior, calendar: Calendar, covariates: Covariates, past: Past
) -> Array:
    prior, h = posterior.prior, posterior.loadings(covariates)
    if covariates.t.min() >= posterior.last_state.time:
        state = posterior.last_state.state()
        u = state.observation_matrix(prior.space, covariates.t, h)
        matrix = (
            prior.space.covariance(covariates.t, h, covariates.t, h)
            - state.times_explained(u) @ u.T
        )
    else:
        matrix = posterior.smoother(calendar, past()).covariance(covariates.t, h)
    if (unknown := np.sqrt(prior.unknown(covariates))).any():
        apart = np.abs(covariates.t[:, None] - covariates.t) / posterior.unknown_length
        matrix += np.outer(unknown, unknown) * np.exp(-np.minimum(apart, 100.0))
    reversion = np.sqrt(
        legacy.reversion(
            prior.shifts, prior.kernel.periods, covariates.t, posterior.last_state.time
        )[1]
    )
    matrix += np.outer(reversion, reversion)
    own = np.sqrt(np.maximum(matrix.diagonal(), 1e-14))
    correlation: Array = np.clip(0.5 * (matrix + matrix.T) / np.outer(own, own), -1.0, 1.0)
    np.fill_diagonal(correlation, 1.0)
    return correlation
