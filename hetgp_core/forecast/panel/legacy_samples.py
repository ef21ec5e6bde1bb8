"""Samples of a series file of version 1, as its release drew them. Nothing newer comes here."""

import numpy as np
from scipy.special import ndtr

from hetgp_core.data.observations import Observations
from hetgp_core.forecast.panel.joint import latent_covariance
from hetgp_core.forecast.panel.panel import Panel
from hetgp_core.numerics.linalg import Array
from hetgp_core.predictive.response import Response

_PROBITS = np.linspace(-5.0, 5.0, 41)


def sample(
    panel: Panel, x: Array, draws: int, random: np.random.Generator, new: Observations | None
) -> Array:
    """Observations are joined by a Gaussian copula, so each row keeps its own tails and skew."""
    result = np.empty((draws, len(x)))
    for asked in panel.asked(x):
        rows, posterior = asked.rows, asked.posterior
        (predictive, _), latent = latent_covariance(panel, asked)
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
