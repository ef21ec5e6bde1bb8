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
    return checks
