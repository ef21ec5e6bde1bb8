"""One small Gaussian a row over (f, phi, theta), as moments or as natural parameters.

f and phi are coupled through `cross`; theta is independent of both. A latent value that the model
holds fixed has variance zero and a flat site, so every mode runs the same arithmetic.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hetgp_core.errors import ImproperError
from hetgp_core.numerics.linalg import Array, Rows

F, PHI, THETA = 0, 1, 2

# A cavity wider than this many prior variances counts as improper; mending narrows it to that.
_WIDEST_CAVITY = 4.0


def _invert(diagonal: Array, cross: Array) -> tuple[Array, Array]:
    determinant = diagonal[F] * diagonal[PHI] - cross * cross
    inverse = np.empty_like(diagonal)
    np.divide(diagonal[PHI::-1], determinant, out=inverse[:THETA])
    np.divide(1.0, diagonal[THETA], out=inverse[THETA])
    return inverse, -cross / determinant


def _apply(diagonal: Array, cross: Array, vector: Array) -> Array:
    result = diagonal * vector
    result[:THETA] += cross * vector[PHI::-1]
    return result


@dataclass(frozen=True, slots=True)
class Sites:
    """exp(shift . v - v' T v / 2) for each row. T may be indefinite, so it is never inverted."""

    shift: Array  # (3, n)
    precision: Array  # (3, n): the diagonal of T
    cross: Array  # (n,): T's entry for (f, phi)

    @classmethod
    def flat(cls, rows: int) -> Self:
        return cls(np.zeros((3, rows)), np.zeros((3, rows)), np.zeros(rows))

    def toward(self, target: "Sites", step: float) -> "Sites":
        return Sites(
            self.shift + step * (target.shift - self.shift),
            self.precision + step * (target.precision - self.precision),
            self.cross + step * (target.cross - self.cross),
        )

    def stiffened(self, at: Array, least: Array, *, coupled: bool) -> "Sites":
        """With at least that precision on exp(phi / 2) f, and the same pull at the mean."""
        added = np.zeros_like(self.precision)
        added[F] = np.maximum(least - self.precision[F], 0.0)
        lever = 0.5 * at[F] * coupled
        added[PHI] = added[F] * lever**2
        return self._plus(added, added[F] * lever, at)

    def convexified(self, at: Array) -> "Sites":
        """With no negative curvature at all, and the same pull at `at`."""
        added, kept = np.maximum(-self.precision, 0.0), self.precision[F] > 0
        needed = kept * self.cross**2 / np.where(kept, self.precision[F], 1.0)
        added[PHI] = np.maximum(needed - self.precision[PHI], 0.0)
        return self._plus(added, -self.cross * ~kept, at)

    def _plus(self, precision: Array, cross: Array, at: Array) -> "Sites":
        shift = self.shift + _apply(precision, cross, at)
        return Sites(shift, self.precision + precision, self.cross + cross)

    def slid(self, by: Array) -> "Sites":
        """Moved along the ridge phi + by, f exp(-by / 2), on which the likelihood is constant."""
        gain = np.exp(0.5 * by)
        shift, precision = self.shift.copy(), self.precision.copy()
        shift[F] = gain * (shift[F] + self.cross * by)
        shift[PHI] += precision[PHI] * by
        precision[F] *= gain * gain
        return Sites(shift, precision, gain * self.cross)

    def pull(self, at: Array) -> Array:
        """The gradient of each log site at the points `at`, (3, n)."""
        return self.shift - _apply(self.precision, self.cross, at)


@dataclass(frozen=True, slots=True)
class Moments:
    mean: Array  # (3, n)
    variance: Array  # (3, n)
    cross: Array  # (n,): the covariance of f and phi

    @classmethod
    def zeros(cls, rows: int) -> Self:
        return cls(np.zeros((3, rows)), np.zeros((3, rows)), np.zeros(rows))

    def __len__(self) -> int:
        return len(self.cross)

    def __getitem__(self, rows: Rows) -> "Moments":
        return Moments(self.mean[:, rows], self.variance[:, rows], self.cross[rows])

    def __setitem__(self, rows: Rows, values: "Moments") -> None:
        self.mean[:, rows] = values.mean
        self.variance[:, rows] = values.variance
        self.cross[rows] = values.cross

    def __truediv__(self, cavity: "Moments") -> Sites:
        """The sites that turn `cavity` into these moments."""
        (own, own_cross), (other, other_cross) = self._precision(), cavity._precision()
        precision, cross = own - other, own_cross - other_cross
        shift = _apply(precision, cross, self.mean)
        shift += _apply(other, other_cross, self.mean - cavity.mean)
        return Sites(shift, precision, cross)

    def without(self, sites: Sites, prior_variance: Array, *, mend: bool) -> "Moments":
        """The cavities: these marginals with each row's own site divided out."""
        precision, cross = self._precision()
        precision -= sites.precision
        cross -= sites.cross
        scale = np.where(prior_variance > 0, prior_variance, 1.0)[:, None]
        least = precision * scale  # becomes the least eigenvalue, in units of the prior's
        spread = np.hypot(least[F] - least[PHI], 2.0 * np.sqrt(scale[F] * scale[PHI]) * cross)
        least[:THETA] = 0.5 * (least[F] + least[PHI] - spread)
        if not least.min() >= 1.0 / _WIDEST_CAVITY:
            if not mend:
                raise ImproperError("negative sites leave a cavity improper")
            precision += np.maximum(1.0 / _WIDEST_CAVITY - least, 0.0) / scale
        variance, cross = _invert(precision, cross)
        if not (variance.min() > 0 and (variance[F] * variance[PHI] > cross * cross).all()):
            raise ImproperError("rounding left a cavity with no variance")
        variance *= self.variance > 0
        return Moments(self.mean - _apply(variance, cross, sites.pull(self.mean)), variance, cross)

    def factorized(self) -> "Moments":
        return Moments(self.mean, self.variance, np.zeros_like(self.cross))

    def log_determinant(self) -> float:
        """Summed over rows, and over the latent values that are not fixed."""
        variance = self._free_variance()
        pair = variance[F] * variance[PHI] - self.cross * self.cross
        return float(np.log(pair * variance[THETA]).sum())

    def linearised(self) -> "Moments":
        """With exp(phi / 2) f in the place of f, to first order, and phi fixed."""
        gain, lever = np.exp(0.5 * self.mean[PHI]), 0.5 * self.mean[F]
        mean, variance = self.mean.copy(), self.variance.copy()
        mean[F] = gain * (mean[F] + 0.5 * self.cross + 0.25 * lever * variance[PHI])
        variance[F] = gain**2 * np.abs(
            variance[F] + lever * (2 * self.cross + lever * variance[PHI])
        )
        mean[PHI] = variance[PHI] = 0.0
        return Moments(mean, variance, np.zeros_like(self.cross))

    def distance(self, other: "Moments") -> float:
        """The root mean square over rows of the largest difference: of means in standard
        deviations, of variances in log. However many rows there are, one counts as 1 in 1,000."""
        own, others = self._free_variance(), other._free_variance()
        squares = np.maximum((self.mean - other.mean) ** 2 / own, np.log(own / others) ** 2)
        by_row = squares.max(axis=0)
        return float(np.sqrt(max(by_row.mean(), 1e-3 * by_row.max())))

    def _free_variance(self) -> Array:
        return np.where(self.variance == 0, 1.0, self.variance)

    def _precision(self) -> tuple[Array, Array]:
        return _invert(self._free_variance(), self.cross)
