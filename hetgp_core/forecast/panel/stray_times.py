"""Rows whose time is a slip, such as the year 2052 or 9999 among the days of 2024."""

import numpy as np

from hetgp_core.data.rows import TrainingRows
from hetgp_core.numerics.linalg import Array, Mask

_MOST_TIMES, _MOST_SHARE = 2, 0.005  # more far times than both are a stretch of the series
_FEWEST_TIMES = 8
_LEAST_STEPS = 60  # a shorter gap is no slip, however short the series


def are_stray(time: Array) -> Mask:
    """The few at either end that lie farther from the others than those are spread."""
    distinct = np.unique(time)
    if len(distinct) < _FEWEST_TIMES:
        return np.zeros(len(time), dtype=bool)
    most = max(_MOST_TIMES, int(_MOST_SHARE * len(distinct)))
    gaps, span = np.diff(distinct), distinct[-1 - most] - distinct[most]
    far = gaps > max(span, _LEAST_STEPS * float(np.median(gaps)))
    before, after = np.flatnonzero(far[:most]), np.flatnonzero(far[-most:])
    first = distinct[before[-1] + 1] if len(before) else distinct[0]
    last = distinct[len(gaps) - most + after[0]] if len(after) else distinct[-1]
    return np.asarray((time < first) | (time > last))


def stray_note(rows: TrainingRows, name: str) -> str:
    return (
        f"Left out, since the {name} lies far from that of all other rows: "
        f"{rows.name(np.ones(len(rows), dtype=bool))}. Correct it if it is a slip. "
        "If more rows come near that time, it is used."
    )
