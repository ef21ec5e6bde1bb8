"""How evenly times run. It tells the right reading of a logger's dates from the wrong ones."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from hetgp.tables.values.cells import Floats

Key = TypeVar("Key")

_SAME_STEP = 1.15  # a month of 31 days is as long as one of 28
_FEWEST_STEPS = 3
_EVEN = 0.5  # a log may be down for half of its span
_STANDS_OUT = 3.0


def evenness(times: Floats) -> float:
    """The share of the times' span that their usual step covers: 1 with no gap."""
    return _cadence(times)[0]


def runs_evenly(times: Floats) -> bool:
    covered, has_step = _cadence(times)
    return has_step and covered >= _EVEN


def most_even(readings: Mapping[Key, Floats]) -> Key | None:
    """The reading under which the times run evenly, if no other comes near it."""
    scores = {key: evenness(times) for key, times in readings.items()}
    best = max(scores, key=scores.__getitem__)
    rivals = (key for key in scores if _STANDS_OUT * scores[key] > scores[best])
    is_alone = all(np.array_equal(readings[key], readings[best], equal_nan=True) for key in rivals)
    return best if is_alone and runs_evenly(readings[best]) else None


def _cadence(times: Floats) -> tuple[float, bool]:
    steps = np.diff(np.unique(times[~np.isnan(times)]))
    if not len(steps):
        return 1.0, False
    usual = float(np.quantile(steps, 0.25, method="lower"))
    regular = np.count_nonzero((steps <= usual * _SAME_STEP) & (steps >= usual / _SAME_STEP))
    covered = float(np.minimum(steps, usual * _SAME_STEP).sum() / steps.sum())
    return covered, bool(regular >= max(_FEWEST_STEPS, len(steps) / 2))
