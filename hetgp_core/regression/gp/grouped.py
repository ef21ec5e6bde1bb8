"""A low-rank process plus an offset for each level of a category, at no cost in rank.

With u the features' weights, the offsets b are independent: b_l ~ N(c_l (s_l - G_l u), c_l), where
s_l and G_l sum the site shifts and the precision-weighted features of the level's rows, and c_l is
the offset's variance given u. So u sees each row's features less c_l G_l.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from hetgp_core.errors import ImproperError
from hetgp_core.numerics.linalg import (
    Array,
    product,
    row_blocks,
    row_dots,
    times_lower,
    weighted_gram,
)
from hetgp_core.regression.gp.basis import Basis, Sensitivity
from hetgp_core.regression.gp.conditioned import Conditioned, LevelEffects
from hetgp_core.regression.gp.low_rank import LowRankProcess
from hetgp_core.regression.gp.table_kernel import Grouping


class GroupedProcess(LowRankProcess):
    def __init__(self, basis: Basis, precision: Array, grouping: Grouping) -> None:
        self._grouping, self._level = grouping, grouping.level_of(basis.x)
        rows, unknown = np.arange(len(precision)), np.flatnonzero(self._level < 0)
        self._level[unknown] = grouping.levels + np.arange(len(unknown))  # each a level of its own
        shape = grouping.levels + len(unknown), len(rows)
        self._members = csr_array((np.ones(len(rows)), (self._level, rows)), shape=shape)
        super().__init__(basis, precision)
        self.log_determinant -= float(np.log(self._kept / grouping.variance).sum())

    def differentiate(self, alphas: Array) -> Sensitivity:
        result, variance = super().differentiate(alphas), self._grouping.variance
        totals, whitened = self._members @ alphas, self._whitened_means()
        posterior = self._kept + row_dots(whitened, whitened)
        slope = 0.5 * np.sum(variance * row_dots(totals, totals) + posterior / variance - 1.0)
        for place in (0, 1 + self._grouping.parameter):
            result.gradient[place] += slope
            result.directions[:, place] += variance * totals[self._level, 0]
        return result

    def conditioned(self, offset: float, shifts: Array) -> Conditioned:
        means = self._offsets(shifts, self._feature_weights(shifts))
        spread = np.hstack([-self._whitened_means(), means[:, 1:]])
        known = (part[: self._grouping.levels].copy() for part in (means[:, 0], self._kept, spread))
        effects = LevelEffects(self._grouping, *known)
        return replace(super().conditioned(offset, shifts), effects=effects)

    def _gram(self) -> Array:
        widening = 1.0 + self._grouping.variance * (self._members @ self._precision)
        if not widening.min() > 0:
            raise ImproperError("a level's sites are more negative than its variance allows")
        self._kept = self._grouping.variance / widening
        features, weighted = self._basis.features, self._members * self._precision
        sums = np.column_stack([weighted @ column for column in features.T])
        self._means = self._kept[:, None] * sums  # c G
        gram = weighted_gram(self._means, np.full(len(widening), 1.0 / self._grouping.variance))
        for rows in row_blocks(*features.shape):
            gram += weighted_gram(self._features(rows), self._precision[rows])
        return gram

    def _features(self, rows: slice) -> Array:
        return np.asarray(self._basis.features[rows] - self._means[self._level[rows]])

    def _own_variance(self) -> Array:
        return np.asarray(self._kept[self._level])

    def _project(self, shifts: Array) -> Array:
        return super()._project(shifts) - product((self._members @ shifts).T, self._means)

    def _smooth_mean(self, shifts: Array) -> Array:
        weights = self._feature_weights(shifts)
        return (
            product(self._basis.features, weights.T) + self._offsets(shifts, weights)[self._level]
        )

    def _offsets(self, shifts: Array, weights: Array) -> Array:
        totals: Array = self._members @ (self._shrink[:, None] * shifts)
        return np.asarray(self._kept[:, None] * totals - product(self._means, weights.T))

    def _whitened_means(self) -> Array:
        return times_lower(self._means, self._root, transposed=True)
