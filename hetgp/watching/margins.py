"""Widen the bands of a series that keeps leaving them: one with bursts, or with a nightly job.

An excursion is a run of points beyond one edge of the model's own band. It counts once however
long it lasts, so that no single incident, nor a shift of level, widens anything.
"""

import numpy as np

from hetgp.watching.points import Floats, Integers

NEAR_STEPS = 3  # points this close belong to the same excursion

_FEWEST_EXCURSIONS = 3
_POINTS_AN_EXCURSION = 2
_RECURRENCE_DAYS, _RECURRENCES = 7, 2


def for_bursts(excess: Floats, points: Integers, level: float, near: int) -> Floats:
    """For each series, the margin that would have left about as many excursions as are due.

    `excess` is (series, times): how far each lay beyond the edge. It stands for that many `points`.
    """
    due = points * (1 - level) / 2 / _POINTS_AN_EXCURSION
    margins = np.zeros(len(excess))
    for row, (own, rank) in enumerate(
        zip(excess, due.astype(int) + _FEWEST_EXCURSIONS, strict=True)
    ):
        margins[row] = recurring_peak(own, near, rank)
    return margins


def recurring_peak(excess: Floats, near: int, times: int) -> float:
    """The height that so many separate runs of positive values reach, or 0."""
    beyond = np.flatnonzero(excess > 0)
    starts = np.flatnonzero(np.diff(beyond, prepend=-np.inf) > near)
    if len(starts) < times:
        return 0.0
    return float(np.sort(np.maximum.reduceat(excess[beyond], starts))[-times])


def for_recurring_hours(peaks: Floats, hours: Integers) -> Floats:
    """(series, hours): the excess that was reached twice in a week, within an hour of that time.

    `peaks` is (series, past hours), and `hours` count from the first of those.
    """
    distinct, which = np.unique(hours, return_inverse=True)
    days = 24 * np.arange(1, _RECURRENCE_DAYS + 1)
    places = distinct[:, None, None] - days[:, None] + np.array([-1, 0, 1])
    padded = np.pad(np.fmax(peaks, 0.0), ((0, 0), (1, 1)))
    daily = padded[:, np.clip(places + 1, 0, padded.shape[1] - 1)].max(axis=3)
    return np.sort(daily, axis=2)[:, which, -_RECURRENCES]
