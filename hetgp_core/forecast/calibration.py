"""The width and the shape of the bands, set by the errors of forecasts made within the history.

A standardised error is skew (k - E k) + k e, with e standard normal and log k^2 normal with the
standard deviation `tail`. Scale, tail and skew each depend on the horizon.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from hetgp_core.forecast.components.noise import features
from hetgp_core.numerics.linalg import Array
from hetgp_core.numerics.quadrature import hermite_rule
from hetgp_core.predictive.mixture import Mixture

NODES = 11
_PROBABILITIES = np.array(
    [0.005, 0.025, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.975, 0.995]
)
# Where no shape fits every quantile, those of the usual bands come first.
_IMPORTANCE = np.array([1, 4, 4, 3, 1, 0.5, 0.5, 0.5, 1, 3, 4, 4, 1])
_TAILS = (0.0, 0.3, 0.5, 0.7, 0.9, 1.1, 1.3, 1.6, 1.9, 2.2)
_SKEWS = (-1.5, -1.0, -0.6, -0.3, 0.0, 0.3, 0.6, 1.0, 1.5)
FIXED_TAIL = 0.7  # of a series that has no backtest
_TAIL_PRIOR = (0.9, 0.2)  # the mean and standard deviation of the pooled tail
_PRIOR_ERRORS = 30.0  # for which the shape of all horizons together counts at each one
_SIZES = np.exp(np.arange(-1.5, 3.0, 0.15))  # the edges of a histogram of absolute errors
_TUNED = 7.0  # hyperparameters: errors within the rows that tuned them are too small
_OPTIMISM = (0.035, 0.02)  # the least widening: a log scale, and its slope by log horizon
_PRIOR_POINT_MASS = 300.0  # of errors of which few are large, many are needed
_POINT_MASS_TAIL = 1.3
_NARROWEST = -2.5  # the log scale
_KNOT_RATIO = 4.0
_LOG_LIMIT = 3.0


@dataclass(frozen=True)
class Errors:
    """Of forecasts, each over its predicted standard deviation."""

    value: Array
    horizon: Array  # in steps
    effective_weight: Array  # the share of an independent error that each is
    columns: Array  # what else the width may depend on; see `columns`


@dataclass(frozen=True)
class HorizonCalibration:
    horizons: Array
    table: Array  # (3, horizons): the log scale, the tail and the skew
    weights: Array  # of `columns`, in the log scale

    @classmethod
    def of(cls, errors: Errors, rows: int, has_point_mass: bool) -> "HorizonCalibration":
        """With a point mass, only the variance is matched, since the bound supplies the skew."""
        farthest = max(float(errors.horizon.max(initial=1.0)), 1.0)
        count = int(np.log(farthest) / np.log(_KNOT_RATIO) + 1.3)
        horizons = np.geomspace(1.0, max(farthest / 1.5, 1.0), count)
        place = np.log(np.maximum(errors.horizon, 1.0))
        near = np.column_stack([np.interp(place, np.log(horizons), row) for row in np.eye(count)])
        at_knots, weights = np.split(_log_scale_weights(errors, near), [count])
        weights *= not has_point_mass
        value = errors.value * np.exp(-_bounded(errors.columns @ weights))
        order = np.argsort(value)
        prior = _pooled_shape(value * np.exp(-_bounded(near @ at_knots)), errors.effective_weight)
        table = np.empty((3, count))
        for knot in range(count):
            share = near[order, knot] + 0.03 * (errors.horizon[order] > 1.5) * (knot > 0)
            table[:, knot] = (_variance if has_point_mass else _shape)(
                value[order], share * errors.effective_weight[order], prior
            )
        table[0] = np.maximum(table[0], _NARROWEST)
        few_rows = _TUNED / (rows + _TUNED) * (1.0 + 0.25 * np.log(horizons))
        table[0] += np.maximum(few_rows, _OPTIMISM[0] + _OPTIMISM[1] * np.log(horizons))
        return cls(horizons, table, weights)

    @classmethod
    def fixed(cls, tail: float) -> "HorizonCalibration":
        """The kernel's own width at every horizon."""
        return cls(np.ones(1), np.array([[0.0], [tail], [0.0]]), np.zeros(1))

    def at(self, horizon: Array, columns: Array) -> tuple[Array, Array, Array]:
        """The scale, the tail and the skew."""
        place, knots = np.log(np.maximum(horizon, 1.0)), np.log(self.horizons)
        log_scale, tail, skew = (np.interp(place, knots, row) for row in self.table)
        return np.exp(log_scale + _bounded(columns @ self.weights)), tail, skew

    @property
    def outlier_limit(self) -> float:
        """In standard deviations of the kernel: about one one-step error in 1,000 is larger."""
        log_scale, tail, skew = self.table[:, :1]
        lower, upper = shape(np.zeros(1), np.exp(log_scale), tail, skew).interval(5e-4)
        return max(4.0, -float(lower[0]), float(upper[0]))


def columns(position: Array, periods: Array, level: Array, slow_share: Array) -> Array:
    """The noise process scales only the short terms. The long ones may follow it, or the season."""
    waves, _, share = features(position, periods)
    both: Array = np.column_stack([level, (waves * np.sqrt(share))[:, 1:]])
    return both * slow_share[:, None]


def shape(
    mean: Array, scale: Array, tail: Array, skew: Array, known: Array | None = None
) -> Mixture:
    nodes, weights = hermite_rule(NODES)
    factor = np.exp(0.5 * tail[:, None] * nodes)
    lean = skew[:, None] * (factor - (factor * weights).sum(axis=1, keepdims=True))
    variance = np.square(scale[:, None] * factor) + (0.0 if known is None else known[:, None])
    return Mixture(weights, mean[:, None] + scale[:, None] * lean, np.sqrt(variance + 1e-200))


def shape_variance(tail: Array, skew: Array) -> Array:
    second = np.exp(0.5 * tail * tail)
    result: Array = second + skew * skew * (second - np.sqrt(second))
    return result


def _log_scale_weights(errors: Errors, near: Array) -> Array:
    """A ridge regression of the log scale, under Student's t with 4 degrees of freedom."""
    design = np.hstack([near, errors.columns])
    ridge = np.append(np.full(near.shape[1], 1.0), np.full(errors.columns.shape[1], 30.0))
    information = 1.15 * (design.T * errors.effective_weight) @ design + np.diag(ridge)
    weights, inverse = np.zeros(len(ridge)), np.linalg.inv(information)
    for _ in range(6):
        square = np.square(errors.value * np.exp(-_bounded(design @ weights)))
        slope = (5.0 * square / (4.0 + square) - 1.0) * errors.effective_weight
        weights += inverse @ (slope @ design - ridge * weights)
    return weights


def _pooled_shape(value: Array, effective_weight: Array) -> Array:
    """Quantiles as wide as the normal's, at the posterior of one tail for every horizon."""
    counts = np.bincount(np.searchsorted(_SIZES, np.abs(value)), effective_weight, len(_SIZES) + 1)
    log_posterior = (_log_chances() @ counts).max(axis=1)
    log_posterior -= 0.5 * np.square((np.array(_TAILS) - _TAIL_PRIOR[0]) / _TAIL_PRIOR[1])
    _, skews, quantiles = _shapes()
    even = quantiles[skews == 0]
    return np.asarray(softmax(log_posterior) @ (even * ndtri(0.9) / even[:, [-4]]))


@cache
def _log_chances() -> Array:
    """(tails, scales, bins), of the histogram."""
    nodes, weights = hermite_rule(NODES)
    sd = np.exp(0.5 * np.outer(_TAILS, nodes)[:, None] + np.linspace(-1.5, 0.75, 46)[:, None])
    beyond = 2.0 * weights @ ndtr(-_SIZES / sd[..., None])
    return np.asarray(np.log(1e-5 - np.diff(beyond, prepend=1.0, append=0.0)))


def _variance(ordered: Array, effective_weight: Array, prior: Array) -> tuple[float, float, float]:
    mean_square = (effective_weight @ np.square(ordered) + _PRIOR_POINT_MASS) / (
        effective_weight.sum() + _PRIOR_POINT_MASS
    )
    tail = min(_shape(ordered, effective_weight, prior)[1], _POINT_MASS_TAIL)
    return 0.5 * float(np.log(mean_square)) - 0.25 * tail * tail, tail, 0.0


def _shape(ordered: Array, effective_weight: Array, prior: Array) -> tuple[float, float, float]:
    """The log scale, tail and skew whose quantiles are nearest to those of the errors."""
    tails, skews, quantiles = _shapes()
    target, count = prior, float(effective_weight.sum())
    if count > 0:
        seen = np.interp(
            _PROBABILITIES, (np.cumsum(effective_weight) - 0.5 * effective_weight) / count, ordered
        )
        # Far quantiles need more errors. Without them they follow the prior, at the errors' scale.
        width = max((seen[-4] - seen[3]) / (prior[-4] - prior[3]), 1e-3)
        size = width ** (count / (count + 0.5 * _PRIOR_ERRORS))
        beyond = 4.0 * count * np.minimum(_PROBABILITIES, 1.0 - _PROBABILITIES)
        trust = beyond / (beyond + _PRIOR_ERRORS)
        target = size * (prior + trust * (np.clip(seen / width, -100.0, 100.0) - prior))
    weights = _IMPORTANCE / np.square(np.abs(target) + 0.5 * (target[-4] - target[3]))
    scales = np.maximum(quantiles @ (weights * target) / (np.square(quantiles) @ weights), 1e-3)
    best = int((np.square(scales[:, None] * quantiles - target) @ weights).argmin())
    return float(np.log(scales[best])), float(tails[best]), float(skews[best])


@cache
def _shapes() -> tuple[Array, Array, Array]:
    pairs = [(tail, skew) for tail in _TAILS for skew in (_SKEWS if tail else [0.0])]
    tails, skews = np.array(pairs).T
    mixture = shape(np.zeros(len(pairs)), np.ones(len(pairs)), tails, skews)
    quantiles = np.column_stack([mixture.quantile(p) for p in _PROBABILITIES.tolist()])
    return tails, skews, quantiles


def _bounded(log_scale: Array) -> Array:
    return np.clip(log_scale, -_LOG_LIMIT, _LOG_LIMIT)
