"""Can these bands be trusted? Leave-one-out checks from EP's cavities, with no refit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from scipy.linalg import norm

from hetgp_core.analysis.crps import bent_crps, crps
from hetgp_core.analysis.verdict import coverage, verdict
from hetgp_core.data.bounds import Sides
from hetgp_core.data.inputs import spread
from hetgp_core.data.scaling import Scaling
from hetgp_core.errors import InputError
from hetgp_core.numerics.linalg import Array, Indices
from hetgp_core.prediction import Prediction
from hetgp_core.regression.analysis.relevance import relevance
from hetgp_core.regression.result import FitResult

Features = Mapping[str, Sequence[int]]

_LEVELS = (0.5, 0.8, 0.95, 0.99)
_MOST_CHECKED = 20_000  # rows; with these a coverage of 95% is known to 0.15 points
_SUSPECTS = 1000
_LISTED = 10
_PLACES_SEED = 718_281_828  # not a usual one, which may have drawn the rows themselves


def diagnose(fitted: FitResult, features: Features | None) -> dict[str, Any]:
    """docs/diagnostics.md describes the result."""
    features = _checked_features(fitted.rows.input_names, features)
    rows, checked = _rows_to_read(fitted)
    predictive = replace(fitted, cavities=fitted.cavities[rows]).leave_one_out()
    y, noise_sd = fitted.rows.y[rows], fitted.rows.noise_sd()[rows]
    prediction = Prediction(predictive, fitted.scaling, noise_sd)
    sides = fitted.scaling.bounds.sides(y, fitted.rows.sides()[rows])
    pit, log_density = _places(prediction, y, sides)[checked], prediction._log_likelihood(y, sides)
    found: dict[str, Any] = {
        "rows": len(fitted.rows),
        "left_out_rows": int((~fitted.used).sum()),
        "checked_rows": len(pit),
        "log_density": float(log_density[checked].mean()),
        **_errors(fitted.scaling, prediction, y, checked),
        "coverage": [coverage(pit, level) for level in _LEVELS],
        "pit": _histogram(pit),
        "surprising": _surprising(fitted, rows, prediction, log_density),
        "gain_over_constant": fitted.report.gain_over_constant,
        "relevance": relevance(fitted, features),
    }
    x = fitted.rows.x[rows[checked]]
    along = {name: x[:, list(columns)] for name, columns in features.items()}
    return verdict(found, pit, along, y[checked], prediction.mean[checked], fitted) | found


def _checked_features(names: tuple[str, ...], features: Features | None) -> Features:
    if features is None:
        repeated = len(set(names)) < len(names)
        return {f"{name} ({i})" if repeated else name: [i] for i, name in enumerate(names)}
    if not (isinstance(features, Mapping) and features):
        raise InputError("features must map at least one name to its columns of x.")
    for name, columns in features.items():
        listed = list(columns) if np.ndim(columns) == 1 else []
        if not listed or not all(isinstance(c, Integral) and 0 <= c < len(names) for c in listed):
            raise InputError(f"features[{name!r}] must list columns from 0 to {len(names) - 1}.")
    return features


def _rows_to_read(fitted: FitResult) -> tuple[Indices, Indices]:
    """The rows, and the places among them of those that the figures rest on.

    Of a large table, these are a random sample and the rows that may be the most surprising.
    """
    used = np.flatnonzero(fitted.used)
    if len(fitted.rows) <= _MOST_CHECKED:
        return np.arange(len(fitted.rows)), used
    sample = np.random.default_rng(0).choice(used, min(_MOST_CHECKED, len(used)), replace=False)
    mean, latent_variance, noise = fitted.leave_one_out().moments()
    variance = (
        latent_variance
        + noise
        + fitted.scaling.noise_variance(fitted.rows.noise_sd(), fitted.rows.y)
    )
    distance = np.abs(fitted.scaling.target(fitted.rows.y) - mean) / np.sqrt(variance)
    rows = np.union1d(sample, np.argpartition(-distance, _SUSPECTS)[:_SUSPECTS])
    return rows, np.searchsorted(rows, sample)


def _places(prediction: Prediction, y: Array, sides: Sides) -> Array:
    """Each row's place in its distribution. A row on a bound, or censored, has a range of places
    and takes a random one, so that a calibrated model still spreads them evenly."""
    lowest, highest = prediction._at_least(*prediction._observed(y)), prediction.cdf(y)
    share = np.random.default_rng(_PLACES_SEED).random(len(y))
    return np.where(sides < 0, share * highest, np.where(sides > 0, 1.0 - share * lowest, highest))


def _errors(
    scaling: Scaling, prediction: Prediction, y: Array, checked: Indices
) -> dict[str, float | None]:
    scores = np.empty(len(y))
    for block, mixture in prediction._predictive.mixtures(prediction._known_noise):
        if scaling.is_linear:
            scores[block] = scaling.y_scale * crps(mixture, scaling.target(y[block]))
        else:
            moved = replace(mixture, mean=mixture.mean + prediction._shift[block, None])
            scores[block] = bent_crps(moved, y[block], scaling)
    rmse, sd = float(norm((y - prediction.mean)[checked])) / len(checked) ** 0.5, spread(y[checked])
    return {
        "rmse": rmse,
        "crps": float(scores[checked].mean()),
        "r2": 1.0 - (rmse / sd) ** 2 if sd > 0 else None,
    }


def _histogram(pit: Array) -> dict[str, Any]:
    bins = 5 if len(pit) < 50 else 10 if len(pit) < 1000 else 20
    counts = np.histogram(pit, bins, (0.0, 1.0))[0]
    return {
        "edges": (np.arange(bins + 1) / bins).tolist(),
        "counts": counts.tolist(),
        "expected": len(pit) / bins,
    }


def _surprising(
    fitted: FitResult, rows: Indices, prediction: Prediction, log_density: Array
) -> list[dict[str, Any]]:
    y, used = fitted.rows.y[rows], fitted.used[rows]
    p_value = prediction._p_value(y, fitted.rows.sides()[rows])
    # An exact duplicate has its original's density, and would only repeat it in the list.
    distinct = np.union1d(np.flatnonzero(used), np.unique(log_density, return_index=True)[1])
    worst = distinct[np.lexsort((log_density[distinct], p_value[distinct]))[:_LISTED]]
    lower, upper = prediction.interval(0.95)
    return [
        {
            "row": int(fitted.rows.numbers[rows[place]]),
            "x": [None if np.isnan(v) else v for v in fitted.rows.x[rows[place]].tolist()],
            "y": float(y[place]),
            "mean": float(prediction.mean[place]),
            "lower": float(lower[place]),
            "upper": float(upper[place]),
            "p_value": float(p_value[place]),
            "log_density": float(log_density[place]),
            "left_out": not used[place],
        }
        for place in worst
    ]
