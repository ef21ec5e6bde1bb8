"""Can these bands be trusted? Leave-one-out checks from EP's cavities, with no refit."""

from functools import partial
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
from hetgp_core.analysis.crps import bent_crps, crps, sampled_crps
from hetgp_core.analysis.verdict import coverage
from hetgp_core.data.inputs import spread
from hetgp_core.data.observations import Observations
from hetgp_core.likelihoods.binary import Probit
from hetgp_core.numerics.linalg import Array, Indices
from hetgp_core.prediction import Prediction
from hetgp_core.regression.analysis.relevance import relevance
from hetgp_core.regression.analysis.reliability import chance_figures
from hetgp_core.regression.analysis.verdict import verdict
from hetgp_core.regression.fitting.problem import likelihood_of
from hetgp_core.regression.result import FitResult

_MOST_CHECKED = 20_000  # rows; with these a coverage of 95% is known to 0.15 points
_SUSPECTS = 1000
_LISTED = 10
_DRAWS = 100  # a row, where the CRPS has no simple form


def diagnose(fitted: FitResult, features: Features | None) -> dict[str, Any]:
    """docs/diagnostics.md describes the result."""
    features = checked_features(fitted.rows.input_names, features)
    rows, checked = _rows_to_read(fitted)
    observed = fitted.rows.observed[rows].censored_at(fitted.scaling.bounds)
    y, prediction = observed.y, fitted.prediction(fitted.leave_one_out(rows), observed)
    pit, log_density = (
        randomised_pit(prediction, observed)[checked],
        prediction.log_density(observed),
    )
    figures: dict[str, Any] = {
        "rows": len(fitted.rows),
        "left_out_rows": int((~fitted.used).sum()),
        "checked_rows": len(pit),
        "log_density": float(log_density[checked].mean()),
        **_errors(fitted, prediction, observed, checked),
        "coverage": [coverage(pit, level) for level in LEVELS],
        "pit": pit_histogram(pit),
        "surprising": _surprising(fitted, rows, prediction, log_density),
        "gain_over_constant": fitted.report.gain_over_constant,
        "relevance": relevance(fitted, features),
    }
    if isinstance(fitted.family, Probit):
        figures |= chance_figures(prediction.mean[checked], y[checked])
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
    likelihood = likelihood_of(fitted.rows.observed, fitted.scaling, fitted.family)
    distance = np.abs(likelihood.misses(fitted.held_out)[0])
    rows = np.union1d(sample, np.argpartition(-distance, _SUSPECTS)[:_SUSPECTS])
    return rows, np.searchsorted(rows, sample)


def _errors(
    fitted: FitResult, prediction: Prediction, observed: Observations, checked: Indices
) -> dict[str, float | None]:
    y, scores = observed.y, _crps(fitted, prediction, observed)
    rmse, sd = float(norm((y - prediction.mean)[checked])) / len(checked) ** 0.5, spread(y[checked])
    return {
        "rmse": rmse,
        "crps": float(scores[checked].mean()),
        "r2": 1.0 - (rmse / sd) ** 2 if sd > 0 else None,
    }


def _crps(fitted: FitResult, prediction: Prediction, observed: Observations) -> Array:
    y, scaling, predictive = observed.y, fitted.scaling, prediction._predictive
    if isinstance(fitted.family, Probit):
        return np.square(y - prediction.mean)
    if fitted.family:
        linked, random = fitted.response(predictive, observed), np.random.default_rng(0)
        g = linked.centre + np.sqrt(linked.spread) * random.standard_normal((_DRAWS, len(y)))
        return sampled_crps(linked.draw(g, predictive.moments()[2], random), y)
    response, scores = prediction._response, np.empty(len(y))
    for block, mixture in predictive.mixtures(response.known_noise):
        if scaling.is_linear:
            unit = scaling.y_scale * observed.exposures[block]
            scores[block] = unit * crps(mixture, response.standardise(y)[block])
        else:
            scores[block] = bent_crps(mixture, y[block], partial(response.restore, rows=block))
    return scores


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
