"""Widen the bands of a series that keeps leaving them, such as one that idles between bursts.

An excursion is a run of points beyond one edge of the model's own band. It counts once however
long it lasts, so that no single incident, nor a shift of level, widens anything.
"""

import numpy as np

from hetgp.watching.points import Floats

NEAR_STEPS = 3  # points this close belong to the same excursion

_FEWEST_EXCURSIONS = 3


def margins_for(excess: Floats, level: float) -> Floats:
    """For each series, the margin that would have left about as many excursions as are due.

    `excess` is (series, steps): how far each point lay beyond the edge.
    """
    rank = max(int(excess.shape[1] * (1 - level) / 2) + 2, _FEWEST_EXCURSIONS)
    margins = np.zeros(len(excess))
    for row, own in enumerate(excess):
        beyond = np.flatnonzero(own > 0)
        starts = np.flatnonzero(np.diff(beyond, prepend=-np.inf) > NEAR_STEPS)
        if len(starts) >= rank:
            margins[row] = np.sort(np.maximum.reduceat(own[beyond], starts))[-rank]
    return margins
