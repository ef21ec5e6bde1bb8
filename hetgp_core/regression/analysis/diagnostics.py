"""Can these bands be trusted? Leave-one-out checks from EP's cavities, with no refit."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import norm

from hetgp_core.analysis.checks import (
    LEVELS,
    Features,
    checked_features,
    pit_histogram,
    randomised_pit,
)
from hetgp_core.analysis.crps import bent_crps, crps
from hetgp_core.analysis.verdict import coverage
from hetgp_core.data.inputs import spread
from hetgp_core.data.scaling import Scaling
from hetgp_core.numerics.linalg import Array, Indices
from hetgp_core.prediction import Prediction
from hetgp_core.regression.analysis.relevance import relevance
from hetgp_core.regression.analysis.verdict import verdict
from hetgp_core.regression.result import FitResult

_MOST_CHECKED = 20_000  # rows; with these a coverage of 95% is known to 0.15 points
_SUSPECTS = 1000
_LISTED = 10


def diagnose(fitted: FitResult, features: Features | None) -> dict[str, Any]:
    """docs/diagnostics.md describes the result."""
    features = checked_features(fitted.rows.input_names, features)
    rows, checked = _rows_to_read(fitted)
    predictive = replace(fitted, cavities=fitted.cavities[rows]).leave_one_out()
    observed = fitted.rows.observed[rows].censored_at(fitted.scaling.bounds)
    y, prediction = observed.y, Prediction(predictive, fitted.scaling, observed)
    pit, log_density = (
        randomised_pit(prediction, observed)[checked],
        prediction.log_density(observed),
    )
    figures: dict[str, Any] = {
        "rows": len(fitted.rows),
        "left_out_rows": int((~fitted.used).sum()),
        "checked_rows": len(pit),
        "log_density": float(log_density[checked].mean()),
        **_errors(fitted.scaling, prediction, y, checked),
        "coverage": [coverage(pit, level) for level in LEVELS],
        "pit": pit_histogram(pit),
        "surprising": _surprising(fitted, rows, prediction, log_density),
        "gain_over_constant": fitted.report.gain_over_constant,
        "relevance": relevance(fitted, features),
    }
    x = fitted.rows.x[rows[checked]]
    along = {name: x[:, list(columns)] for name, columns in features.items()}
    return verdict(figures, pit, along, y[checked], prediction.mean[checked], fitted) | figures


def _rows_to_read(fitted: FitResult) -> tuple[Indices, Indices]:
    """The rows, and the places among them of those that the figures rest on.

    Of a large table, these are a random sample and the rows that may be the most surprising.
    """
    used = np.flatnonzero(fitted.used)
    if len(fitted.rows) <= _MOST_CHECKED:
        return np.arange(len(fitted.rows)), used
    sample = np.random.default_rng(0).choice(used, min(_MOST_CHECKED, len(used)), replace=False)
    mean, latent_variance, noise = fitted.leave_one_out().moments()
    variance = latent_variance + noise + fitted.scaling.known_variance(fitted.rows.observed)
    distance = np.abs(fitted.scaling.target(fitted.rows.y) - mean) / np.sqrt(variance)
    rows = np.union1d(sample, np.argpartition(-distance, _SUSPECTS)[:_SUSPECTS])
    return rows, np.searchsorted(rows, sample)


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


def _surprising(
    fitted: FitResult, rows: Indices, prediction: Prediction, log_density: Array
) -> list[dict[str, Any]]:
    y, used = fitted.rows.y[rows], fitted.used[rows]
    p_value = prediction.p_value(fitted.rows.observed[rows])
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
