"""What the checks of every model share: named inputs, and the probability integral transform."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from hetgp_core.data.observations import Observations
from hetgp_core.errors import InputError
from hetgp_core.family_prediction import FamilyPrediction
from hetgp_core.numerics.linalg import Array
from hetgp_core.prediction import Prediction

Features = Mapping[str, Sequence[int]]

LEVELS = (0.5, 0.8, 0.95, 0.99)
_PIT_SEED = 718_281_828  # not a usual one, which may have drawn the rows themselves


def checked_features(names: tuple[str, ...], features: Features | None) -> Features:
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


def randomised_pit(prediction: Prediction, observed: Observations) -> Array:
    """Each row's CDF value. A censored row or a count draws one from its range, so that they stay
    uniform."""
    y, sides = observed.y, observed.sides
    at_least, at_most = prediction._at_least(y), prediction.cdf(y)
    share = np.random.default_rng(_PIT_SEED).random(len(y))
    if isinstance(prediction, FamilyPrediction):
        return share * at_most + (1.0 - share) * (1.0 - at_least)
    return np.where(
        sides < 0, share * at_most, np.where(sides > 0, 1.0 - share * at_least, at_most)
    )


def pit_histogram(pit: Array) -> dict[str, Any]:
    bins = 5 if len(pit) < 50 else 10 if len(pit) < 1000 else 20
    counts = np.histogram(pit, bins, (0.0, 1.0))[0]
    return {
        "edges": (np.arange(bins + 1) / bins).tolist(),
        "counts": counts.tolist(),
        "expected": len(pit) / bins,
    }
