"""An amount that is zero, or else from a mixture of a gamma and a log-normal of the same moments.

It stands in for a Tweedie of uncertain mean, whose cdf is an integral of a series. The two agree in
the chance of zero, the mean and the variance.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import gammainc, gammaincc, gammainccinv, gammaln, ndtr, ndtri

from hetgp_core.likelihoods.base import IMPOSSIBLE, LOG_2PI
from hetgp_core.numerics.linalg import Array

_HALVINGS = 22


@dataclass(frozen=True)
class Hurdle:
    nonzero: Array  # the chance
    mean: Array  # given that it is not zero
    relative: Array  # the variance over the squared mean, likewise
    lognormal_share: float

    @classmethod
    def of(cls, nonzero: Array, mean: Array, relative: Array, lognormal_share: float) -> Self:
        """From the mean and the relative variance of the whole, zeros included."""
        given = np.clip((1.0 + relative) * nonzero - 1.0, 1e-12, 1e12)
        return cls(nonzero, mean / nonzero, given, lognormal_share)

    def variance(self) -> Array:
        size = np.minimum(self.mean, 1e140)
        return self.nonzero * size * size * (self.relative + 1.0 - self.nonzero)

    def at_most(self, y: Array) -> Array:
        unit = self._unit(y)
        below = self._mixed(gammainc(self._shape, unit * self._shape), ndtr(self._deviate(unit)))
        return (y >= 0) * (1.0 - self.nonzero + self.nonzero * below * (y > 0))

    def at_least(self, y: Array) -> Array:
        return np.where(y > 0, self.nonzero * self._above(self._unit(y)), 1.0)

    def quantile(self, probability: float) -> Array:
        """By halving, since the mixture's lies between those of its two parts."""
        above = np.minimum((1.0 - probability) / self.nonzero, 1.0 - 1e-15)
        ends = (
            np.log(gammainccinv(self._shape, above) / self._shape + 1e-300),
            -self._sd * (ndtri(above) + 0.5 * self._sd),
        )
        if self.lognormal_share in (0.0, 1.0):
            log_unit = ends[int(self.lognormal_share)]
        else:
            low, high = np.minimum(*ends), np.maximum(*ends)
            for _ in range(_HALVINGS):
                log_unit = 0.5 * (low + high)
                short = self._above(np.exp(log_unit)) > above
                low, high = np.where(short, log_unit, low), np.where(short, high, log_unit)
        return np.where(1.0 - probability < self.nonzero, self.mean * np.exp(log_unit), 0.0)

    def log_density(self, y: Array) -> Array:
        unit, shape = self._unit(y), self._shape
        gamma = shape * (np.log(shape * unit) - unit) - gammaln(shape)
        lognormal = -0.5 * (self._deviate(unit) ** 2 + LOG_2PI) - np.log(self._sd)
        with np.errstate(divide="ignore"):
            shares = np.log([1.0 - self.lognormal_share, self.lognormal_share])
            zero = np.maximum(np.log1p(-self.nonzero), IMPOSSIBLE) + IMPOSSIBLE * (y < 0)
        positive = np.logaddexp(shares[0] + gamma, shares[1] + lognormal)
        positive += np.log(self.nonzero / self.mean / unit)
        return np.asarray(np.where(y > 0, positive, zero))

    @property
    def _shape(self) -> Array:
        return 1.0 / self.relative

    @property
    def _sd(self) -> Array:
        return np.sqrt(np.log1p(self.relative))

    def _unit(self, y: Array) -> Array:
        return np.clip(y / self.mean, 1e-100, 1e100)

    def _deviate(self, unit: Array) -> Array:
        result: Array = np.log(unit) / self._sd + 0.5 * self._sd
        return result

    def _above(self, unit: Array) -> Array:
        unit = np.maximum(unit, 1e-300)
        return self._mixed(gammaincc(self._shape, unit * self._shape), ndtr(-self._deviate(unit)))

    def _mixed(self, gamma: Array, lognormal: Array) -> Array:
        return gamma + self.lognormal_share * (lognormal - gamma)
