"""How surprising new observations are, each alone and as a batch."""

from dataclasses import dataclass

from numpy.typing import ArrayLike
from scipy.special import bdtr

from hetgp_core.data.arrays import as_probability
from hetgp_core.data.observations import Observations
from hetgp_core.numerics.linalg import Array, Mask
from hetgp_core.prediction import Prediction

_DRIFT_CHANCE = 1e-3
# The odds of a miss must also be this many times the stated ones. No model is calibrated exactly,
# so chance alone would call every large batch drift.
_DRIFT_ODDS = 2.0


@dataclass(frozen=True)
class Scores:
    """`Model.score` makes it."""

    p_value: Array
    """The chance of an observation as far out as this one, on either side."""
    log_density: Array
    anomaly: Mask
    """Whether the observation lies outside its `level` interval."""
    level: float
    coverage: float | None
    """The share of rows inside their interval; None if there are no rows."""
    drift: bool
    """Whether far more rows lie outside than `level` and chance allow."""
    prediction: Prediction


def score(prediction: Prediction, y: ArrayLike | Observations, level: float) -> Scores:
    p_value, log_density = prediction.p_value(y), prediction.log_density(y)
    level = as_probability("level", level)
    anomaly = p_value < 1.0 - level
    rows, outside = len(anomaly), int(anomaly.sum())
    often = outside > 1 and outside * level > _DRIFT_ODDS * (rows - outside) * (1.0 - level)
    drift = often and bool(bdtr(rows - outside, rows, level) < _DRIFT_CHANCE)
    coverage = 1.0 - outside / rows if rows else None
    return Scores(p_value, log_density, anomaly, level, coverage, drift, prediction)
