"""Many rows at once: their covariance, and paths through them. Series are independent."""

from functools import partial

import numpy as np
from scipy.special import ndtr

from hetgp_core.data.observations import Observations
from hetgp_core.forecast import legacy
from hetgp_core.forecast.covariates import Covariates
from hetgp_core.forecast.panel.panel import Key, Panel
from hetgp_core.forecast.posterior import SeriesPosterior
from hetgp_core.forecast.predictive import SeriesPredictive
from hetgp_core.numerics.linalg import Array
from hetgp_core.predictive.response import Response

_PROBITS = np.linspace(-5.0, 5.0, 41)


def covariance(panel: Panel, x: Array) -> Array:
    matrix = np.zeros((len(x), len(x)))
    for key, rows, posterior, covariates in panel.asked(x):
        predictive, latent = _latent(panel, key, posterior, covariates)
        response = Response(predictive, posterior.prior.scaling)
        matrix[np.ix_(rows, rows)] = response.covariance(latent)
    return matrix


def sample(
    panel: Panel, x: Array, draws: int, random: np.random.Generator, new: Observations | None
) -> Array:
    """Observations are joined by a Gaussian copula, so each row keeps its own tails and skew."""
    result = np.empty((draws, len(x)))
    for key, rows, posterior, covariates in panel.asked(x):
        predictive, latent = _latent(panel, key, posterior, covariates)
        scaling = posterior.prior.scaling
        response = Response(predictive, scaling, None if new is None else new[rows])
        sd = np.sqrt(latent.diagonal())
        values, vectors = np.linalg.eigh(latent / np.outer(sd, sd))
        root = sd[:, None] * vectors * np.sqrt(np.where(values > 1e-12 * values[-1], values, 0.0))
        paths = root @ random.standard_normal((len(rows), draws))
        if new is None:
            result[:, rows] = response.function(predictive.mean[:, None] + paths).T
            continue
        noise = predictive.moments()[2] + response.known_noise
        paths += np.sqrt(noise)[:, None] * random.standard_normal(paths.shape)
        paths /= np.sqrt(sd * sd + noise)[:, None]
        for block, mixture in predictive.mixtures(response.known_noise):
            table = np.column_stack([mixture.quantile(float(p)) for p in ndtr(_PROBITS)])
            for row, quantiles in zip(block, table, strict=True):
                paths[row] = np.interp(paths[row], _PROBITS, quantiles) + response.shift[row]
        result[:, rows] = scaling.restore_target(paths.T)
    return result


def _latent(
    panel: Panel, key: Key, posterior: SeriesPosterior, covariates: Covariates
) -> tuple[SeriesPredictive, Array]:
    """The kernel's correlations, with the variances of the calibrated prediction."""
    calendar, prior, h = panel.settings.calendar, posterior.prior, posterior.loadings(covariates)
    if covariates.t.min() >= posterior.last_state.time:
        state = posterior.last_state.state()
        u = state.observation_matrix(prior.space, covariates.t, h)
        matrix = (
            prior.space.covariance(covariates.t, h, covariates.t, h)
            - state.times_explained(u) @ u.T
        )
    else:
        matrix = posterior.smoother(calendar, panel.history(key)).covariance(covariates.t, h)
    # What a missing regressor might have been lasts about as long as a season.
    unknown, lasting = (
        np.sqrt(prior.unknown(covariates)),
        min(prior.kernel.periods, default=12.0),
    )
    if unknown.any():
        apart = np.abs(covariates.t[:, None] - covariates.t) / lasting
        matrix += np.outer(unknown, unknown) * np.exp(-np.minimum(apart, 100.0))
    reversion = np.sqrt(
        legacy.reversion(
            prior.shifts, prior.kernel.periods, covariates.t, posterior.last_state.time
        )[1]
    )
    matrix += np.outer(reversion, reversion)
    predictive = posterior.predictive(calendar, covariates, partial(panel.history, key))
    own, sd = np.sqrt(np.maximum(matrix.diagonal(), 1e-14)), np.sqrt(predictive.moments()[1])
    correlation = np.clip(0.5 * (matrix + matrix.T) / np.outer(own, own), -1.0, 1.0)
    np.fill_diagonal(correlation, 1.0)
    return predictive, correlation * np.outer(sd, sd)
