"""Tie a skewed target's means to its rows.

Such a mean lies in a tail whose shape the fit only assumes. So the rows' held-out means are
corrected until they sum to the target, within each range of the prediction, as far as the sums' own
uncertainty calls for.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from hetgp_core.data.scaling import MeanCorrection
from hetgp_core.numerics.linalg import Array, Indices
from hetgp_core.predictive.response import Response
from hetgp_core.regression.fitting.budget import sample
from hetgp_core.regression.predictive.calibration import CalibratedPredictive
from hetgp_core.regression.result import FitResult

_FEWEST_ROWS, _MOST_ROWS = 50, 10_000
_KNOTS = (0.15, 0.5, 0.85, 0.98)  # quantiles of the rows' levels
_FACTORS = np.array([0.15, 1.0, 2.0])  # of a tail: the least, none and the most
_LARGEST_SHARE = 0.2  # of a sample: the rows with the most extreme targets, which are all taken
_TOLERATED = 0.03  # of a sum: a miss that is no reason to bend the bands
_TAIL_SD, _OFFSET_SD, _STEP_SHARE = (
    0.6,
    0.2,
    0.6,
)  # the prior of a value, and of the next one's step
_LEAST_GAIN = 0.5  # nats


def with_mean_correction(fitted: FitResult) -> FitResult:
    family, scaling, used = fitted.family, fitted.scaling, np.flatnonzero(fitted.used)
    is_skewed = family.link == "log" if family else scaling.long_tail
    if not is_skewed or len(used) < _FEWEST_ROWS or fitted.rows.observed.censored is not None:
        return fitted
    places, counts = _stratified(fitted.rows.y[used] * (1 if family else scaling.long_tail))
    rows = used[places]
    observed, weight = fitted.rows.observed[rows], fitted.rows.observed.weights[rows]
    # Widened, as new rows are, since that too raises a skewed mean.
    predictive = CalibratedPredictive(fitted.cavities[rows], 1.0, fitted.calibration)
    if family:
        centre, spread, noise = predictive.moments()
        log_mean = np.log(fitted.response(predictive, observed).mean() * weight)
        level, y = centre + 0.5 * (spread + noise), observed.y * weight
        correction = _fit(level, y, counts, lambda value: np.exp(log_mean + value), _OFFSET_SD)
    else:
        side, plain = scaling.long_tail, Response(predictive, scaling, observed)
        origin = float((side * observed.y).min())
        y, level = side * observed.y - origin, plain.centre + side * plain.usual_sd

        def log_means(value: float) -> Array:
            trial = replace(scaling, correction=MeanCorrection((0.0,), (value,)))
            means: Array = side * Response(predictive, trial, observed).mean() - origin
            return np.log(np.maximum(means, 1e-3 * float(y.mean()) + 1e-300))

        curves = np.polynomial.polynomial.polyfit(_FACTORS, [*map(log_means, np.log(_FACTORS))], 2)

        def stretched(value: Array) -> Array:
            return np.exp(np.polynomial.polynomial.polyval(np.exp(value), curves, False))

        correction = _fit(level, y, counts, stretched, _TAIL_SD)
    return replace(fitted, scaling=replace(scaling, correction=correction))


def _stratified(y: Array) -> tuple[Indices, Array]:
    """A sample, and how many rows each stands for. The sum hangs on the largest, so all are in."""
    if len(y) <= _MOST_ROWS:
        return np.arange(len(y)), np.ones(len(y))
    rest, largest = np.split(np.argsort(y), [len(y) - int(_LARGEST_SHARE * _MOST_ROWS)])
    drawn = rest[sample(len(rest), _MOST_ROWS - len(largest), 0)]
    counts = np.repeat([len(rest) / len(drawn), 1.0], [len(drawn), len(largest)])
    return np.append(drawn, largest), counts


def _fit(
    level: Array, y: Array, counts: Array, means: Callable[[Array], Array], sd: float
) -> MeanCorrection | None:
    """`means` gives each row's at a value of the correction. None where none is called for."""
    if not y.any():
        return None
    knots, unit = np.unique(np.quantile(level, _KNOTS)), np.average(y, weights=counts)
    shares = np.array([np.interp(level, knots, one) for one in np.eye(len(knots))])
    counted = shares * counts
    y, before = y / unit, means(np.zeros(len(y))) / unit
    # A range that happens to hold no large value must not pass for a well-known one.
    scaled = before / np.average(before, weights=counts)
    squares = np.square(y - scaled)
    pooled = scaled**1.5 * (counts @ squares) / (counts @ scaled**1.5)
    totals = np.maximum(counted @ y, 0.1 * counted @ scaled)
    variances = np.maximum(
        counted @ squares / totals**2, counted @ pooled / (counted @ scaled) ** 2
    )
    errors = np.sqrt(variances + _TOLERATED**2)

    def misses(values: Array) -> Array:
        ratios = counted @ means(values @ shares) / unit / totals
        prior = np.append(values.mean(), np.diff(values) / _STEP_SHARE) / sd
        return np.append(np.log(ratios) / errors, prior)

    start = np.zeros(len(knots))
    best = least_squares(misses, start, bounds=np.log(_FACTORS[[0, -1]]))
    missed = 0.5 * np.square(misses(start)).sum()
    moved = abs(counts @ means(best.x @ shares) / unit / (counts @ before) - 1.0)
    # A miss that no correction can mend is the function's, and no reason to bend the tails.
    if missed - best.cost < _LEAST_GAIN or (best.cost > 0.5 * missed and moved < _TOLERATED):
        return None
    return MeanCorrection(tuple(knots.tolist()), tuple(best.x.tolist()))
