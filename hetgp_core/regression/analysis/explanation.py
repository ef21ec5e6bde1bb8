"""Each input's share of a prediction's distance from the average one: its Shapley value.

Inputs are switched one at a time from a background row's values to the row's own, in a random
order and its reverse (Štrumbelj and Kononenko, 2014). The steps use the function at the latent
means, which is cheap. What that leaves of the exact mean is shared in proportion.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hetgp_core.numerics.linalg import Array, Indices
from hetgp_core.regression.analysis.relevance import at_latent_means
from hetgp_core.regression.result import FitResult

_CANDIDATES = 2000
_STEPS, _BACKGROUND = 2000, (16, 96)  # evaluations for one row, and the background that they allow
_CELLS = 1 << 21


@dataclass(frozen=True)
class Explainer:
    fitted: FitResult
    background: Array  # training rows that stand for them all
    base: float  # their average mean, at unit exposure

    @classmethod
    def of(cls, fitted: FitResult) -> Self:
        used = np.flatnonzero(fitted.used)
        x = fitted.rows.x[np.random.default_rng(0).permutation(used)[:_CANDIDATES]]
        count = int(np.clip(_STEPS // (2 * x.shape[1]), *_BACKGROUND))
        background = x[_herd(_features(fitted, x), count)] if len(x) > count else x
        means = fitted.response(fitted.predictive(background)).mean()
        return cls(fitted, background, float(means.mean()))

    def contributions(self, x: Array, players: Sequence[Sequence[int]]) -> Array:
        """(rows, players), each of which is some columns of x. They sum to the mean less `base`."""
        count, random = len(players), np.random.default_rng(0)
        turns = random.permuted(np.tile(np.arange(count), (len(self.background), 1)), axis=1)
        turns = np.vstack([turns, count - 1 - turns])  # when each player is switched, on each path
        switched_at = np.full((len(turns), x.shape[1]), -1)
        for player, columns in enumerate(players):
            switched_at[:, list(columns)] = turns[:, player, None]
        is_own = switched_at[:, None] < np.arange(count + 1)[:, None]  # (paths, steps, columns)
        starts = np.tile(self.background, (2, 1))[:, None]

        result, step = np.empty((len(x), count)), max(_CELLS // is_own.size, 1)
        for first in range(0, len(x), step):
            mixed = np.where(is_own, x[first : first + step, None, None], starts)
            values = at_latent_means(self.fitted, mixed.reshape(-1, x.shape[1]))[0]
            moves = np.diff(values.reshape(mixed.shape[:3]), axis=2)
            result[first : first + step] = np.take_along_axis(moves, turns[None], 2).mean(axis=1)
        means = self.fitted.response(self.fitted.predictive(x)).mean()
        sizes = np.abs(result) + 1e-300
        rest = means - self.base - result.sum(axis=1)
        shared: Array = result + rest[:, None] * (sizes / sizes.sum(axis=1, keepdims=True))
        return shared


def _features(fitted: FitResult, x: Array) -> Array:
    """Those whose averages the background should match: the inputs, and above all the function."""
    matrix, columns = fitted.scaling.inputs(x), fitted.hyperparameters.columns
    numbers = np.clip(matrix[:, columns.numbers] if columns else matrix, -10.0, 10.0)
    function = at_latent_means(fitted, x)[0]
    function = (function - function[0]) / (np.ptp(function) or 1.0)
    parts = [numbers, 0.3 * numbers**2, 3.0 * function[:, None] / (function.std() or 1.0)]
    return np.hstack([*parts, columns.spelled_out(matrix)] if columns else parts)


def _herd(features: Array, count: int) -> Indices:
    """Rows whose features average close to those of all, picked greedily (Welling, 2009)."""
    centred = features - features.mean(axis=0)
    costs, picks = np.square(centred).sum(axis=1), np.empty(count, np.intp)
    for step in range(count):
        picks[step] = pick = costs.argmin()
        costs += 2.0 * centred @ centred[pick]
        costs[pick] = np.inf
    return picks
