"""Other columns as features with fixed coefficients: a line, bends, and their change over the day.

Each kind of feature has a variance of its own, which the evidence shrinks where it does nothing.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from hetgp_core.forecast.covariates import Covariates
from hetgp_core.numerics.linalg import Array, Indices, Mask, row_blocks
from hetgp_core.statespace.kalman import StateSpace
from hetgp_core.statespace.kernels import harmonics

_MOST_LEVELS, _LEVELS_BY_PHASE = 40, 4
_KNOTS = (0.1, 0.3, 0.5, 0.7, 0.9)
_PHASE_ORDERS = np.arange(1.0, 4 + 1)
_MOST_BY_PHASE = 6  # regressors whose effect may change with the season
_START = np.array([0.3, 0.1, 0.02])  # the variances of the line or levels, the bends, and by phase
_FARTHEST = 1e6  # standard deviations
_RECENT_CYCLES, _RECENT_ROWS, _PHASES = 5, 12, 24
_LAST_ROWS = 20_000


@dataclass(frozen=True)
class Regressor:
    """A number has `knots`, and a category `levels`. `period` is 0 where no season bends it."""

    centre: float
    scale: float
    knots: Array
    levels: Array
    period: float
    variance: Array  # of each kind of feature
    recent_means: (
        Array  # (phases, plain features): their recent means, which stand in for a missing value
    )
    missing_variance: float = 0.0  # the variance that a missing value adds
    held: Array = field(default_factory=lambda: np.empty(0))  # coefficients that no filter may move

    @classmethod
    def of(cls, values: Array, is_category: bool, position: Array, period: float) -> "Regressor":
        known = values[~np.isnan(values)]
        distinct, counts = np.unique(known, return_counts=True)
        centre, scale, knots, levels = 0.0, 1.0, np.empty(0), np.empty(0)
        if is_category:
            common = distinct[np.argsort(-counts, kind="stable")]
            levels = np.append(
                common[common >= 0][:_MOST_LEVELS], [-2.0][: not (common >= 0).any()]
            )
        elif len(distinct) > 1:
            low, centre, high = np.quantile(known, [0.01, 0.5, 0.99]).tolist()
            scale = float(np.clip(known, low, high).std()) or float(np.ptp(known))
            if len(distinct) > 3:
                knots = np.unique(np.quantile((known - centre) / scale, _KNOTS))
        elif len(distinct):
            centre, scale = float(distinct[0]), max(abs(float(distinct[0])), 1.0)
        regressor = cls(centre, scale, knots, levels, period, _START, np.empty((0, 0)))
        plain = regressor._plain(known[-_LAST_ROWS:] if len(known) else np.zeros(1))
        recent_means = np.tile(plain.mean(axis=0), (int(np.clip(period, 1, _PHASES)), 1))
        last = slice(-_LAST_ROWS, None)
        return replace(regressor, recent_means=recent_means).followed_by(
            values[last], position[last]
        )

    def followed_by(self, values: Array, position: Array) -> "Regressor":
        """With the recent means moved toward these, as by a running mean at each phase."""
        recent_means, known = self.recent_means.copy(), ~np.isnan(values)
        plain, phase = self._plain(values[known]), self.phase(position[known])
        kept = self.memory
        for index in np.unique(phase):
            these = plain[phase == index]
            weights = (1.0 - kept) * kept ** np.arange(len(these))[::-1]
            recent_means[index] += weights @ (these - recent_means[index])
        return replace(self, recent_means=recent_means)

    def features(self, values: Array, position: Array) -> Array:
        missing = np.isnan(values)
        plain = self._plain(np.where(missing, self.centre, values))
        plain[missing] = self.recent_means[self.phase(position[missing])]
        if not len(chosen := self._by_phase()):
            return plain
        waves = harmonics(position, self.period, self._orders())
        waves /= np.repeat(self._orders(), 2) ** 0.5
        bent = plain[:, chosen, None] * waves[:, None]
        return np.hstack([plain, bent.reshape(len(plain), len(chosen) * waves.shape[1])])

    def effect(self, values: Array, position: Array, weights: Array) -> Array:
        blocks = row_blocks(max(len(values), 1), len(weights))
        return np.concatenate([self.features(values[b], position[b]) @ weights for b in blocks])

    def unknown(self, values: Array, counts_missing: Mask | bool) -> Array:
        """The variance of what the features cannot tell: a missing value, or a new level."""
        missing = np.isnan(values)
        new = ~missing & ~np.isin(values, self.levels) if len(self.levels) else 0.0
        result: Array = self.missing_variance * (missing & counts_missing) + self.variance[0] * new
        return result

    def kinds(self) -> Indices:
        """Of the free features."""
        if len(self.held):
            return np.empty(0, np.intp)
        by_phase = 2 * len(self._by_phase()) * len(self._orders())
        return np.repeat(np.arange(3), [max(len(self.levels), 1), len(self.knots), by_phase])

    def learned(self, mean: Array, variance: Array) -> "Regressor":
        """MacKay's update of the variances, from the coefficients' posterior."""
        kinds = self.kinds()
        used = np.bincount(kinds, np.maximum(1.0 - variance / self.variance[kinds], 0.0), 3)
        size = np.bincount(kinds, mean * mean, 3)
        return replace(self, variance=(size + 0.01 * _START) / (used + 0.1))

    def _plain(self, values: Array) -> Array:
        if len(self.levels):
            return np.equal.outer(values, self.levels).astype(np.float64)
        with np.errstate(over="ignore"):
            u = np.clip((values - self.centre) / self.scale, -_FARTHEST, _FARTHEST)[:, None]
        beyond = np.where(self.knots < 0, self.knots - u, u - self.knots)
        return np.hstack([u, np.maximum(beyond, 0.0)])

    def _by_phase(self) -> Indices:
        if not self.period:
            return np.empty(0, np.intp)
        if len(self.levels):
            return np.arange(1, min(len(self.levels), _LEVELS_BY_PHASE))
        return np.arange(0, len(self.knots) + 1, 2)

    def _orders(self) -> Array:
        return _PHASE_ORDERS[: max(int(self.period // 2), 1)]

    @property
    def memory(self) -> float:
        """The share of a recent mean that one more value leaves."""
        return 1.0 - 1.0 / (_RECENT_CYCLES * self.period / len(self.recent_means) or _RECENT_ROWS)

    def phase(self, position: Array) -> Indices:
        phases = len(self.recent_means)
        turns = np.mod(position / self.period, 1.0) if self.period else 0.0 * position
        return np.floor(turns * phases + 0.5).astype(np.intp) % phases


@dataclass(frozen=True)
class RegressorEffect:
    """The component of the regressor in one column of the covariates."""

    regressor: Regressor
    column: int

    def states(self) -> StateSpace:
        return StateSpace.static(self.regressor.variance[self.regressor.kinds()])

    def loadings(self, at: Covariates) -> Array:
        if len(self.regressor.held):
            return np.empty((len(at.t), 0))
        return self.regressor.features(at.x[:, self.column], at.position)


def regressors_of(
    x: Array, categories: list[bool], position: Array, periods: list[float]
) -> tuple[Regressor, ...]:
    """Columns beyond those of `categories` are numbers."""
    period = min(periods, default=0.0)
    if len(x) < 8 * period or len(x) < 200 or len(categories) > _MOST_BY_PHASE:
        period = 0.0
    return tuple(
        Regressor.of(values, any(categories[column : column + 1]), position, period)
        for column, values in enumerate(x.T)
    )
