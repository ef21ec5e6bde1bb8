"""A geometric distributed lag: a regressor's exponential moving average, by which it acts late."""

from dataclasses import dataclass, field, replace

import numpy as np

from hetgp_core.numerics.linalg import Array, first_order_recursion


@dataclass(frozen=True)
class DistributedLag:
    """Times and the length are in steps. A value is taken to have held since the one before it."""

    source: int  # its place among the regressors
    length: float
    path: Array = field(default_factory=lambda: np.empty((2, 0)))  # times, and the average at each

    def through(self, t: Array, values: Array) -> "DistributedLag":
        """With the path of the average continued through the rows that come after its end."""
        later = ~np.isnan(values) & (t > self.path[0, -1:].max(initial=-np.inf))
        if not later.any():
            return self
        times, which = np.unique(t[later], return_inverse=True)
        means = np.bincount(which, values[later]) / np.bincount(which)
        kept = self._kept(np.diff(times))
        forcing = np.append(self._after_path(times[:1], means[:1]), (1.0 - kept) * means[1:])
        averages = first_order_recursion(kept, forcing)
        return replace(self, path=np.hstack([self.path, [times, averages]]))

    def at(self, t: Array, values: Array) -> Array:
        """The average at each row. Rows that share a time are alternatives, and not a sequence."""
        return self.through(t, values)._after_path(t, values)

    def _after_path(self, t: Array, values: Array) -> Array:
        times, averages = self.path
        if not len(times):
            return values
        before = np.searchsorted(times, t) - 1
        kept = np.where(before < 0, 0.0, self._kept(np.abs(t - times[before])))
        result: Array = kept * averages[before] + (1.0 - kept) * values
        return result

    def _kept(self, elapsed: Array) -> Array:
        return np.exp(-np.minimum(elapsed / self.length, 200.0))
