"""The fit checks, by the table's columns."""

from typing import Any

import numpy as np

from hetgp.tables import Encoding
from hetgp_core import Model


def diagnose(core: Model, encoding: Encoding) -> dict[str, Any]:
    checks = core.diagnostics(features={f.name: f.columns for f in encoding.features})
    for row in checks["surprising"]:
        row["inputs"] = {
            name: values[0]
            for name, values in encoding.decode(np.array([row["x"]], dtype=float)).items()
        }
        row["x"] = [None if value != value else value for value in row["x"]]  # JSON has no NaN
    if listed := checks.get("series"):
        _name_series(listed, encoding)
    return checks


def _name_series(listed: list[dict[str, Any]], encoding: Encoding) -> None:
    """Each `key`, from codes to the values of the `by` columns."""
    by = [encoding.feature(name) for name in encoding.by]
    x = np.empty((len(listed), encoding.width))
    x[:, [feature.columns[0] for feature in by]] = [one["key"] for one in listed]
    for one, *values in zip(listed, *(feature.decode(x) for feature in by), strict=True):
        one["key"] = dict(zip(encoding.by, values, strict=True))
