"""The short way for most requests: a few rows of JSON that need no reading."""

from typing import Any

import numpy as np

from hetgp.tables.design.encoding import Encoding
from hetgp.tables.design.scalars import plain_value
from hetgp.tables.options import Limits
from hetgp.tables.values.cells import Floats

_PLAIN_CELLS = 2_000  # up to here a Python loop beats setting up columns


def from_plain_json(
    encoding: Encoding, x: Any, data: Any, y: Any, limits: Limits
) -> tuple[Floats, Floats | None] | None:
    """A few cleanly written rows, with no columns built. None leaves them to the full reader."""
    given = x if data is None else data
    rows = [given] if type(given) is dict else given
    if type(rows) is not list or not 0 < len(rows) <= limits.max_prediction_rows:
        return None
    features, width = encoding.features, encoding.width
    if len(rows) * len(features) > _PLAIN_CELLS:
        return None
    form, encoded = type(rows[0]), []
    for row in rows:
        if type(row) is dict and form is dict:
            values = [row.get(feature.name) for feature in features]
            size = len(row)  # other keys may be the target or the known noise
        elif data is None and (type(row) is list) == (form is list) and form is not dict:
            values = row if form is list else [row]
            size = len(values)
        else:
            return None
        encoded.append([0.0] * width)
        if size != len(features):
            return None
        for feature, value in zip(features, values, strict=True):
            if not feature.encode_plain(value, encoded[-1], only_row=len(rows) == 1):
                return None
    targets = None
    if y is not None and encoding.classes:
        return None
    if y is not None:
        targets = (
            [plain_value(value, encoding.target_spelling) for value in y] if type(y) is list else []
        )
        if len(targets) != len(rows) or None in targets:
            return None
    observed = None if targets is None else np.array(targets, dtype=np.float64)
    return np.array(encoded), observed
