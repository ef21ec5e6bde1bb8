"""Spikes and level shifts, found by running medians before they can sway the fit."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..numerics.linalg import Array, Indices
from .clock import HOUR

_SPIKE, _SHIFT = 5.0, 6.0  # robust standard deviations
_LASTING, _LASTING_ROWS = 2 * HOUR, (4, 240)
_LEAST_ROWS = 12
_ROWS_A_PHASE = 4


@dataclass(frozen=True)
class Shocks:
    excess: Array  # for each row, how far it lies out if it is a spike, and else zero
    rows: Indices  # the first after each level shift
    sizes: Array

    @classmethod
    def none(cls, count: int) -> "Shocks":
        return cls(np.zeros(count), np.empty(0, np.intp), np.empty(0))

    def removed(self, values: Array) -> Array:
        jumps = np.zeros(len(values))
        jumps[self.rows] = self.sizes
        return values - self.excess - np.cumsum(jumps)


def lasting_rows(step: float | None) -> int:
    """How long a change must hold to be a new level. `step` is in seconds, if time is dated."""
    return int(np.clip(_LASTING / step if step else 0, *_LASTING_ROWS))


def tamed(values: Array) -> Array:
    """With the wildest single values pulled in, where nothing is known of the seasons yet."""
    if len(values) < _LEAST_ROWS:
        return values
    middle = ndimage.median_filter(values, 5, mode="mirror")
    size = np.sort(np.abs(values - middle))
    limit = 4.0 * size[-max(len(size) // 400, 2) - 1]
    return np.clip(values, middle - limit, middle + limit) if limit else values


def find_shocks(
    values: Array, t: Array, position: Array, periods: list[float], lasting: int
) -> Shocks:
    if len(values) < _LEAST_ROWS:
        return Shocks.none(len(values))
    rest = values
    for period in periods:
        width = min(int(np.searchsorted(t, t[0] + period)), len(values) // 2) | 1
        trend = ndimage.median_filter(rest, max(width, 3), mode="reflect")
        rest = rest - _phase_medians(rest - trend, position, period)
    lasting = min(lasting, len(values) // 4)
    # Mirrored, so that a change in the last rows counts double: half the window is 2 * lasting.
    level = ndimage.median_filter(rest, 4 * lasting - 1, mode="mirror")
    deviation = rest - level
    scale = max(_spread(deviation), _spread(np.diff(rest)) / np.sqrt(2), 1e-6)
    far = np.abs(deviation) > _SPIKE * scale
    rows, sizes = _shifts(np.where(far, level, rest), level, scale, lasting)
    return Shocks(np.where(far, deviation, 0.0), rows, sizes)


def _shifts(values: Array, level: Array, scale: float, lasting: int) -> tuple[Indices, Array]:
    """Changes of the running median that are abrupt, and far beyond its usual changes."""
    padded, reach = np.pad(level, lasting, mode="edge"), 2 * lasting - 1
    change = padded[reach:-1] - padded[: -reach - 1]
    change = change - np.median(change)
    usual = max(float(np.quantile(np.abs(change), 0.75)) / 1.15, 0.5 * scale)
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
    return np.array(rows, dtype=np.intp), np.array(sizes, dtype=np.float64)


def _phase_medians(values: Array, position: Array, period: float) -> Array:
    bins = max(min(round(period), len(values) // _ROWS_A_PHASE), 1)
    if bins < round(period) <= len(values) // 2 and period <= 24:
        bins = round(period)
    phase = np.floor(np.mod(position / period * bins + 0.5, bins)).astype(np.intp) % bins
    ordered = values[np.lexsort((values, phase))]
    counts = np.bincount(phase, minlength=bins)
    start = (np.cumsum(counts) - counts)[phase]
    return 0.5 * (ordered[start + (counts[phase] - 1) // 2] + ordered[start + counts[phase] // 2])


def _spread(values: Array) -> float:
    """A standard deviation from far enough out that a noisy hour is no spike."""
    share = 0.95 if len(values) >= 100 else 0.85
    return float(np.quantile(np.abs(values), share)) / (1.96 if share == 0.95 else 1.44)
