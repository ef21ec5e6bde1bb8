"""Tell a break in the collection of samples from a change in what they measure.

A rate whose window lacks samples at one end reads low, though the traffic never changed. Each
rule here first finds what is habitual for the series, since some are collected irregularly.
"""

import numpy as np
from scipy.ndimage import percentile_filter

from hetgp.watching.margins import recurring_peak
from hetgp.watching.points import Floats, Mask

_USUAL_PERCENTILE = 75
_NEGLIGIBLE = 0.01  # of a window's samples
_HABITUAL_SHORTFALLS, _POINTS_A_SHORTFALL = 5, 50
_HABITUAL_SILENCES = 3


def lacks_samples(counts: Floats, window: int) -> Mask:
    """Which of one series' points had fewer samples in their `window` of steps than is usual.

    `counts` is in order of time. An outage thins out at most two windows of points, one on each
    side of it, so three windows show what is usual. A new scrape interval is then soon accepted.
    """
    if not window or not len(counts) or not np.ptp(counts):
        return np.zeros(len(counts), dtype=bool)
    half = min((3 * window + 10) // 2, len(counts))
    lead = np.full(2 * half, np.percentile(counts[: 2 * half], _USUAL_PERCENTILE, method="lower"))
    padded = np.concatenate([lead, counts])
    usual = percentile_filter(padded, _USUAL_PERCENTILE, 2 * half + 1)[half:-half]  # trailing
    shortfall = usual - counts
    often = _HABITUAL_SHORTFALLS + len(counts) // max(_POINTS_A_SHORTFALL, 4 * window)
    habitual = recurring_peak(shortfall, near=1, times=often)
    lacking: Mask = shortfall > np.maximum(habitual, _NEGLIGIBLE * usual)
    return lacking


def overdue(reported: Mask) -> int:
    """For how many of the last steps one series has been silent. 0 if it often is for so long."""
    steps = np.flatnonzero(reported)
    silence = len(reported) - 1 - int(steps[-1]) if len(steps) else 0
    habitual = recurring_peak(np.diff(steps) - 1.0, near=0, times=_HABITUAL_SILENCES)
    # Chance silences have a long tail, so one must be well beyond the habit.
    return silence if silence > 2 * habitual else 0
