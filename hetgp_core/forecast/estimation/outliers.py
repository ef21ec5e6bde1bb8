"""Spikes and level shifts, found by running medians before they can sway the fit."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.special import ndtri

from hetgp_core.forecast.calendar.clock import HOUR
from hetgp_core.numerics.linalg import Array, Indices, Mask

_SPIKE, _ABRUPT, _SHIFT = 5.0, 3.0, 7.0  # robust standard deviations
_UNSURE_ROWS = 20.0  # with this few, a robust standard deviation may be half the true one
_LASTING, _LASTING_ROWS = 2 * HOUR, (4, 240)
_RECURRENCE = 0.5  # of its size
_STEADY = 0.4  # of a shift: how far the middle three fifths of the rows after it may spread
_LEAST_ROWS = 12
_ROWS_A_PHASE = 4


@dataclass(frozen=True)
class Outliers:
    excess: Array  # for each row, how far it lies out if it is a spike, and else zero
    rows: Indices  # the first after each level shift
    sizes: Array

    @classmethod
    def none(cls, count: int) -> "Outliers":
        return cls(np.zeros(count), np.empty(0, np.intp), np.empty(0))

    def removed(self, values: Array) -> Array:
        return self.levelled(values) - self.excess

    def levelled(self, values: Array) -> Array:
        jumps = np.zeros(len(values))
        jumps[self.rows] = self.sizes
        return values - np.cumsum(jumps)


def lasting_rows(step: float | None) -> int:
    """How long a change must hold to be a new level. `step` is in seconds, if time is dated."""
    return int(np.clip(_LASTING / step if step else 0, *_LASTING_ROWS))


def winsorised(values: Array) -> Array:
    """With the wildest single values pulled in, where nothing is known of the seasons yet."""
    if len(values) < _LEAST_ROWS:
        return values
    middle = ndimage.median_filter(values, 5, mode="mirror")
    size = np.sort(np.abs(values - middle))
    limit = 4.0 * size[-max(len(size) // 400, 2) - 1]
    return np.clip(values, middle - limit, middle + limit) if limit else values


def find_outliers(
    values: Array, t: Array, position: Array, periods: list[float], lasting: int
) -> Outliers:
    if len(values) < _LEAST_ROWS:
        return Outliers.none(len(values))
    rest = values
    for period in periods:
        width = min(int(np.searchsorted(t, t[0] + period)), len(values) // 2) | 1
        trend = ndimage.median_filter(rest, max(width, 3), mode="reflect")
        rest = rest - _phase_medians(rest - trend, position, period)
    lasting = min(lasting, len(values) // 4)
    pace = float(np.median(rest[lasting:] - rest[:-lasting])) / lasting
    rest = rest - pace * np.arange(len(rest))
    # Mirrored, so that a change in the last rows counts double: half the window is 2 * lasting.
    level = ndimage.median_filter(rest, 4 * lasting - 1, mode="mirror")
    deviation, jumps = rest - level, np.abs(np.diff(rest))
    inflation = 1.0 + _UNSURE_ROWS / len(values)
    usual_jump = inflation * max(_spread(jumps), 1e-6)
    scale = max(inflation * _spread(deviation), usual_jump / np.sqrt(2))
    runs = ndimage.label(np.abs(deviation) > _SPIKE * scale)[0]
    # A spike comes or goes with a jump; a smooth swing of the same height is the series' own.
    abrupt = np.flatnonzero(jumps > _ABRUPT * usual_jump)
    far = np.isin(runs, runs[np.append(abrupt, abrupt + 1)]) & (runs > 0)
    rows, sizes = _shifts(np.where(far, level, rest), level, scale, lasting, inflation)
    # What also happened a period before or after is the season, changing its shape.
    for period in periods[:1]:
        far &= ~_recurs(t, deviation, period)
        padded = np.pad(rest, 2, mode="edge")
        across = 0.5 * (padded[2:-2] + padded[3:-1] - padded[1:-3] - padded[:-4])
        is_new = ~_recurs(t, across, period)[rows]
        is_new &= _spreads_after(rows, t, rest, period) < _STEADY * np.abs(sizes)
        rows, sizes = rows[is_new], sizes[is_new]
    return Outliers(np.where(far, deviation, 0.0), rows, sizes)


def _spreads_after(rows: Indices, t: Array, values: Array, period: float) -> Array:
    """Up to the next shift, or for a period. A new level is steady, and an odd day is not."""
    ends = np.minimum(np.searchsorted(t, t[rows] + period), np.append(rows, len(t))[1:])
    parts = (values[first:last] for first, last in zip(rows, ends, strict=True))
    return np.array([np.ptp(np.quantile(part, [0.2, 0.8])) for part in parts])


def _recurs(t: Array, values: Array, period: float) -> Mask:
    others = (np.interp(t + lag, t, values, left=0.0, right=0.0) for lag in (-period, period))
    result: Mask = np.any(
        [other * values > _RECURRENCE * values * values for other in others], axis=0
    )
    return result


def _shifts(
    values: Array, level: Array, scale: float, lasting: int, inflation: float
) -> tuple[Indices, Array]:
    """Changes of the running median that are abrupt, and far beyond its usual changes."""
    padded, reach = np.pad(level, lasting, mode="edge"), 2 * lasting - 1
    change = padded[reach:-1] - padded[: -reach - 1]
    change = change - np.median(change)
    share = 0.9 if len(values) > 100 * lasting else 0.7  # a shift itself changes 2 * lasting
    usual = max(inflation * _spread(change, share), 0.5 * scale)
    size = np.abs(change)
    rows, sizes = [], []
    labels = ndimage.label(size > _SHIFT * usual)[0]
    for (run,) in ndimage.find_objects(labels):
        peak = run.start + int(size[run].argmax())
        first, last = max(run.start - lasting, 0), min(run.stop + lasting, len(values))
        window = values[first:last] * np.sign(change[peak])
        row = first + 1 + int(np.cumsum(window - window.mean())[:-1].argmin())
        across = values[row : row + 2].mean() - values[max(row - 2, 0) : row].mean()
        if across / change[peak] > 0.6 and row not in rows:
            rows.append(row)
            sizes.append(change[peak])
    order = np.argsort(rows)
    return np.array(rows, dtype=np.intp)[order], np.array(sizes, dtype=np.float64)[order]


def _phase_medians(values: Array, position: Array, period: float) -> Array:
    bins = max(min(round(period), len(values) // _ROWS_A_PHASE), 1)
    if bins < round(period) <= len(values) // 2 and period <= 24:
        bins = round(period)
    phase = np.floor(np.mod(position / period * bins + 0.5, bins)).astype(np.intp) % bins
    ordered = values[np.lexsort((values, phase))]
    counts = np.bincount(phase, minlength=bins)
    start = (np.cumsum(counts) - counts)[phase]
    return 0.5 * (ordered[start + (counts[phase] - 1) // 2] + ordered[start + counts[phase] // 2])


def _spread(values: Array, share: float | None = None) -> float:
    """A standard deviation, by default from far enough out that a noisy hour is no spike."""
    share = share or (0.95 if len(values) >= 100 else 0.85)
    return float(np.quantile(np.abs(values), share) / ndtri(0.5 + 0.5 * share))
