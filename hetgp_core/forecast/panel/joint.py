"""Many rows at once: their covariance, and paths through them. Series are independent."""

from functools import partial

import numpy as np
from scipy.special import ndtr

from hetgp_core.forecast.panel.panel import Collection, Key
from hetgp_core.forecast.posterior import Fitted
from hetgp_core.forecast.predictive import SeriesPredictive
from hetgp_core.forecast.prior import Points
from hetgp_core.numerics.linalg import Array
from hetgp_core.predictive.response import Response

_PROBITS = np.linspace(-5.0, 5.0, 41)


def covariance(found: Collection, x: Array) -> Array:
    matrix = np.zeros((len(x), len(x)))
    for key, rows, fitted, points in found.asked(x):
        predictive, latent = _latent(found, key, fitted, points)
        response = Response(predictive, fitted.structure.scaling, np.zeros(len(rows)))
        matrix[np.ix_(rows, rows)] = response.covariance(latent)
    return matrix


def sample(
    found: Collection, x: Array, draws: int, random: np.random.Generator, known_sd: Array | None
) -> Array:
    """Observations are joined by a Gaussian copula, so each row keeps its own tails and skew."""
    result = np.empty((draws, len(x)))
    for key, rows, fitted, points in found.asked(x):
        predictive, latent = _latent(found, key, fitted, points)
        scaling = fitted.structure.scaling
        response = Response(
            predictive, scaling, np.zeros(len(rows)) if known_sd is None else known_sd[rows]
        )
        sd = np.sqrt(latent.diagonal())
        values, vectors = np.linalg.eigh(latent / np.outer(sd, sd))
        root = sd[:, None] * vectors * np.sqrt(np.where(values > 1e-12 * values[-1], values, 0.0))
        paths = root @ random.standard_normal((len(rows), draws))
        if known_sd is None:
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
    found: Collection, key: Key, fitted: Fitted, points: Points
) -> tuple[SeriesPredictive, Array]:
    """The kernel's correlations, with the variances of the calibrated prediction."""
    calendar, structure, h = found.settings.calendar, fitted.structure, fitted.loadings(points)
    if points.t.min() >= fitted.memory.time:
        state = fitted.memory.state()
        u = state.reach(structure.terms, points.t, h)
        matrix = structure.terms.between(points.t, h, points.t, h) - state.known(u) @ u.T
    else:
        matrix = fitted.smoother(calendar, found.history(key)).covariance(points.t, h)
    # What a missing regressor might have been lasts about as long as a season.
    unknown, lasting = (
        np.sqrt(structure.unknown(points)),
        min(structure.kernel.periods, default=12.0),
    )
    if unknown.any():
        apart = np.abs(points.t[:, None] - points.t) / lasting
        matrix += np.outer(unknown, unknown) * np.exp(-np.minimum(apart, 100.0))
    relapse = np.sqrt(structure.relapse(points.t, fitted.memory.time)[1])
    matrix += np.outer(relapse, relapse)
    predictive = fitted.predictive(calendar, points, partial(found.history, key))
    own, sd = np.sqrt(np.maximum(matrix.diagonal(), 1e-14)), np.sqrt(predictive.moments()[1])
    correlation = np.clip(0.5 * (matrix + matrix.T) / np.outer(own, own), -1.0, 1.0)
    np.fill_diagonal(correlation, 1.0)
    return predictive, correlation * np.outer(sd, sd)
