"""A regressor's fading average, through which it acts late: a house warms slowly on a hot day."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import lapack

from hetgp_core.numerics.linalg import Array


@dataclass(frozen=True)
class Delay:
    """Times and the length are in steps. A value is taken to have held since the one before it."""

    source: int  # its place among the regressors
    length: float
    trail: Array = field(default_factory=lambda: np.empty((2, 0)))  # times, and the average at each

    def through(self, t: Array, values: Array) -> "Delay":
        """With the trail carried on through those of these rows that come after it."""
        later = ~np.isnan(values) & (t > self.trail[0, -1:].max(initial=-np.inf))
        if not later.any():
            return self
        times, which = np.unique(t[later], return_inverse=True)
        means = np.bincount(which, values[later]) / np.bincount(which)
        kept = self._kept(np.diff(times))
        pull = np.append(self._after_trail(times[:1], means[:1]), (1.0 - kept) * means[1:])
        band = np.array([np.ones(len(times)), np.append(-kept, 0.0)])
        averages = lapack.dtbtrs(band, pull[:, None], uplo="L")[0][:, 0]
        return replace(self, trail=np.hstack([self.trail, [times, averages]]))

    def at(self, t: Array, values: Array) -> Array:
        """Rows beyond the trail form one course. Those of one time are each a case of its own."""
        return self.through(t, values)._after_trail(t, values)

    def _after_trail(self, t: Array, values: Array) -> Array:
        times, averages = self.trail
        if not len(times):
            return values
        before = np.searchsorted(times, t) - 1
        kept = np.where(before < 0, 0.0, self._kept(np.abs(t - times[before])))
        result: Array = kept * averages[before] + (1.0 - kept) * values
        return result

    def _kept(self, elapsed: Array) -> Array:
        return np.exp(-np.minimum(elapsed / self.length, 200.0))
