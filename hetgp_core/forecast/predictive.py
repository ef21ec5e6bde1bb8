"""The distribution of a series' rows on the engine's scale, and predictions of many series."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from hetgp_core.forecast.calibration import NODES, shape, shape_variance
from hetgp_core.likelihoods.base import LOG_2PI
from hetgp_core.numerics.linalg import Array, Indices, Mask, row_blocks
from hetgp_core.predictive.mixture import Mixture

_CLOSED_SDS = 8.0
_LEAST_RATIO = 0.1  # of a mean to its standard deviation: a rare event never becomes impossible


@dataclass(frozen=True)
class SeriesPredictive:
    """A `Predictive`. Its variances are those before the tail and the skew stretch them."""

    mean: Array
    latent: Array
    noise: Array
    tail: Array
    skew: Array
    log_noise_sd: Array  # the standard deviation of the log noise variance
    reversion: Array  # by how much the function lies elsewhere, if recent shocks revert
    reverting: float = 0.0  # the chance of that

    def __getitem__(self, rows: Indices) -> "SeriesPredictive":
        return replace(self, **{n: v[rows] for n, v in vars(self).items() if n != "reverting"})

    def moments(self) -> tuple[Array, Array, Array]:
        stretch = shape_variance(self.tail, self.skew)
        shift = self.reverting * self.reversion
        latent = stretch * self.latent + shift * (self.reversion - shift)
        return self.mean + shift, latent, stretch * self.noise

    def mixtures(self, known_noise: Array | None) -> Iterator[tuple[Indices, Mixture]]:
        scale, everyone = np.sqrt(self.latent + self.noise), np.arange(len(self.mean))
        latent_sd = np.sqrt(shape_variance(self.tail, self.skew) * self.latent + 1e-200)
        for block in row_blocks(len(everyone), 4 * NODES):
            rows = everyone[block]
            if known_noise is None:
                stays = Mixture(np.ones(1), self.mean[rows, None], latent_sd[rows, None])
            else:
                parts = self.mean, scale, self.tail, self.skew, known_noise
                stays = shape(*(part[rows] for part in parts))
            if not self.reverting:
                yield rows, stays
                continue
            weights = np.outer([1.0 - self.reverting, self.reverting], stays.weights).ravel()
            means = np.hstack([stays.mean, stays.mean + self.reversion[rows, None]])
            yield rows, Mixture(weights, means, np.tile(stays.sd, 2))

    def log_density(self, y: Array, known_noise: Array) -> Array:
        result = np.empty(len(y))
        for rows, mixture in self.mixtures(known_noise):
            z = np.clip((y[rows, None] - mixture.mean) / mixture.sd, -1e100, 1e100)
            terms = np.log(mixture.weights / mixture.sd) - 0.5 * (z * z + LOG_2PI)
            result[rows] = logsumexp(terms, axis=1)
        return result

    def log_noise_quantile(self, probability: float) -> Array:
        centre = np.log(self.moments()[2] + 1e-200) - 0.5 * np.square(self.log_noise_sd)
        result: Array = centre + ndtri(probability) * self.log_noise_sd
        return result

    def log_signal_quantile(self, probability: float) -> Array:
        return np.zeros(len(self.mean))

    def closed_at(self, closed: Mask, bound: float) -> "SeriesPredictive":
        """With those rows so far below the bound that every band, and the mean, lie on it."""
        beyond = bound - _CLOSED_SDS * np.sqrt(self.latent + self.noise)
        tail, skew = self.tail * ~closed, self.skew * ~closed
        return replace(self, mean=np.where(closed, beyond, self.mean), tail=tail, skew=skew)

    def with_point_mass(self, bound: float, side: int) -> "SeriesPredictive":
        """The normal that has this mean and variance once it is cut off at the bound.

        Where many rows sit on a bound, the fit is linear in the target, so its means add up.
        This keeps them, and puts the right mass on the bound. `side` is -1 for a lower bound.
        """
        mean, latent, noise = self.moments()
        sd = np.sqrt(latent + noise + 1e-200)
        ratios, centres, sds = _cut_normals()
        ratio = np.maximum(side * (bound - mean) / sd, min(_LEAST_RATIO, 0.5 * abs(bound)))
        cut = ratio < ratios[-1]
        place = np.log(np.clip(ratio, ratios[0], ratios[-1]))
        spread = np.exp(np.interp(place, np.log(ratios), np.log(sds)))
        centre = bound - side * sd * spread * np.interp(place, np.log(ratios), centres)
        tail = self.tail * np.clip((ratio - 1.0) / (ratios[-1] - 1.0), 0.0, 1.0)
        wider = np.where(cut, spread * spread, 1.0) / shape_variance(tail, self.skew)
        centre = np.where(cut, centre, mean)
        return replace(self, mean=centre, latent=wider * latent, noise=wider * noise, tail=tail)


@cache
def _cut_normals() -> tuple[Array, Array, Array]:
    """For max(0, z + c): its mean over its standard deviation, c, and one over that deviation."""
    c = np.linspace(-3.5, 3.0, 400)
    above, density = ndtr(c), np.exp(-0.5 * (c * c + LOG_2PI))
    mean = c * above + density
    sd = np.sqrt((c * c + 1.0) * above + c * density - mean * mean)
    return mean / sd, c, 1.0 / sd
