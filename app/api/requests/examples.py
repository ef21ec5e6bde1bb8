"""The requests that /docs offers. Run from top to bottom, each works."""

from typing import Any

_SPEED = list(range(10, 130, 10))
_DISTANCE = [3.1, 7.9, 13.2, 21.5, 28.4, 41.0, 47.9, 66.3, 70.8, 97.5, 99.1, 133.0]
_COLUMNS = {"speed": _SPEED, "distance": _DISTANCE}

DATASET: dict[str, Any] = {"Columns": {"data": _COLUMNS}}

FIT: dict[str, Any] = {
    "A table": {"name": "demo", "data": _COLUMNS, "target": "distance"},
    "Arrays, with options": {
        "x": _SPEED,
        "y": _DISTANCE,
        "noise": "varying",
        "signal": "constant",
        "kernel": "matern52",
    },
}

UPDATE: dict[str, Any] = {"Two more rows": {"data": {"speed": [55, 130], "distance": [35.2, 149]}}}

PREDICT: dict[str, Any] = {
    "Intervals": {"model": "demo", "x": [25, 75, 115], "levels": [0.5, 0.95]},
    "Named columns, as CSV": {"model": "demo", "data": [{"speed": 50}], "format": "csv"},
    "Quantiles and density": {"model": "demo", "x": [50], "y": [31], "quantiles": [0.1, 0.9]},
}
