"""One finite mixture of Gaussians a row: its distribution function and quantiles."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri

from hetgp_core.numerics.linalg import Array

_MAX_ITERATIONS = 200
_LAST_STEP = 1e-5  # a miss in the probit that one more Newton step takes to rounding error


@dataclass(frozen=True)
class Mixture:
    weights: Array  # (components,), summing to one
    mean: Array  # (rows, components)
    sd: Array  # (rows, components)

    def cdf(self, y: Array) -> Array:
        total: Array = (ndtr((y[:, None] - self.mean) / self.sd) * self.weights).sum(axis=1)
        return np.minimum(total, 1.0)

    def log_cdf(self, y: Array) -> Array:
        terms = log_ndtr(np.clip((y[:, None] - self.mean) / self.sd, -1e100, 1e100))
        total: Array = logsumexp(terms + np.log(self.weights), axis=1)
        return np.minimum(total, 0.0)

    def mirrored(self) -> "Mixture":
        """The distribution of -y. Its lower tail keeps the digits that 1 - cdf would lose."""
        return Mixture(self.weights, -self.mean, self.sd)

    def interval(self, tail: float) -> tuple[Array, Array]:
        lower, centre = self.quantile(tail), self.mean[:, 0]
        if (self.mean == centre[:, None]).all():
            return lower, centre + (centre - lower)
        return lower, -self.mirrored().quantile(tail)

    def quantile(self, probability: float) -> Array:
        """Newton's method on the probit of the cdf, which is nearly straight, inside a bracket.

        Each row stops on its own, so that its answer does not depend on the others.
        """
        if probability > 0.5:
            return -self.mirrored().quantile(1.0 - probability)
        target = ndtri(probability)
        each = self.mean + target * self.sd
        low, high = each.min(axis=1), each.max(axis=1)
        result: Array = each[:, self.weights.argmax()].copy()
        rows = np.flatnonzero(high > low)
        low, high, mean, sd = low[rows], high[rows], self.mean[rows], self.sd[rows]
        for _ in range(_MAX_ITERATIONS):
            if not len(rows):
                break
            y = result[rows]
            z = np.clip((y[:, None] - mean) / sd, -38.0, 38.0)
            probit = ndtri(np.clip((ndtr(z) * self.weights).sum(axis=1), 1e-300, 1.0 - 1e-16))
            density = (np.exp(-0.5 * z * z) * self.weights / sd).sum(axis=1)
            miss = probit - target
            low, high = np.where(miss < 0, y, low), np.where(miss > 0, y, high)
            with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
                newton = y - miss * np.exp(-0.5 * probit * probit) / density
            inside = (low <= newton) & (newton <= high)
            result[rows] = np.where(inside, newton, 0.5 * (low + high))
            going = ~(inside & (np.abs(miss) < _LAST_STEP)) & (result[rows] != y)
            if not going.all():
                rows, low, high = rows[going], low[going], high[going]
                mean, sd = mean[going], sd[going]
        return result
