"""Values so far from their neighbours' that no noise level explains them."""

import numpy as np

from hetgp_core.numerics.linalg import Array, Mask
from hetgp_core.regression.screening.neighbours import Neighbours

_MOST_OUTLIERS = 0.05
_GAUSSIAN_TAIL = 1.5  # scatters within which Gaussian noise keeps all but that share of the rows
_LEAN = 0.25  # of a row's own miss: a neighbour that goes this far with it suggests a peak


def find_outliers(neighbours: Neighbours, y: Array, known_sd: Array) -> Mask:
    """Rows far outside both their neighbours' scatter and the table's usual one.

    A row that its nearest neighbours lean towards is a peak, not an outlier; and where many rows
    qualify, they are the data.
    """
    outliers = np.zeros(len(y), dtype=bool)
    if neighbours.count < 7:
        return outliers
    usual, gross = _limits(neighbours, y, known_sd)
    low, high = np.quantile(y, [0.05, 0.95])
    reach = np.maximum(y - low, high - y)
    rows = np.flatnonzero(reach > gross * np.maximum(usual, known_sd))
    rows = rows[np.argsort(-reach[rows], kind="stable")[:50_000]]
    if not len(rows):
        return outliers
    near = neighbours.of(rows)
    centre, scatter = _centre_and_scatter(y[near])
    miss = y[rows] - centre
    far = np.abs(miss) > gross * np.maximum(np.maximum(scatter, usual), known_sd[rows])
    # Leverage only raises the bar, and takes memory, so it is found for the far rows alone.
    leverage = neighbours.leverage(rows[far], near[far])
    far[far] = np.abs(miss[far]) > gross * (scatter[far] * leverage)
    nearest = near[:, :2]
    leaning = (y[nearest] - centre[:, None]) * np.sign(miss)[:, None] > _LEAN * np.abs(miss)[
        :, None
    ]
    leaning &= y[nearest] != y[rows, None]  # a repeated code such as -9999 is no peak
    for _ in range(2):  # nor does one outlier vouch for another
        outliers[rows] = far & ~(leaning & ~outliers[nearest]).any(axis=1)
    most = _MOST_OUTLIERS if usual > 0 else 0.1 * _MOST_OUTLIERS
    return outliers if outliers.sum() <= max(most * len(y), 1) else np.zeros_like(outliers)


def _limits(neighbours: Neighbours, y: Array, known_sd: Array) -> tuple[float, float]:
    """The table's usual scatter, and how many scatters make a miss gross.

    A scatter is about 1.3 standard deviations. More rows give more false alarms, and where the
    ordinary rows have a long tail, as incomes do, a far value is just the end of that tail.
    """
    rows = neighbours.sample
    centre, scatter = _centre_and_scatter(y[neighbours.of(rows)])
    gross = 4.5 + 0.6 * float(np.log10(len(y)))
    if not scatter.any():
        return 0.0, gross
    usual = float(np.median(scatter[scatter > 0]))
    misses = np.abs(y[rows] - centre) / np.maximum(np.maximum(scatter, usual), known_sd[rows])
    tail = float(np.quantile(misses, 1.0 - _MOST_OUTLIERS, method="lower")) / _GAUSSIAN_TAIL
    return usual, gross * float(np.clip(tail, 1.0, 4.0)) ** 3


def _centre_and_scatter(values: Array) -> tuple[Array, Array]:
    """Each row's median, and a scatter that a fifth of wild values cannot move."""
    centre = np.median(values, axis=1)
    deviations = np.sort(np.abs(values - centre[:, None]), axis=1)
    return centre, deviations[:, -1 - values.shape[1] // 6]
