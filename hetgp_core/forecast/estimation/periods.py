"""Which periods a series may have: lines in its spectrum, far above their surroundings.

The calendar's periods are tried first, since they need less evidence than one found by search.
Each is taken out of the series before the next is tried. Periods are in steps.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage
from scipy.special import gammaincc

from hetgp_core.forecast.calendar.clock import DAY, HOUR, WEEK, YEAR
from hetgp_core.forecast.estimation.hyperparameters import own_orders
from hetgp_core.numerics.linalg import Array
from hetgp_core.statespace.whittle import taper

_LEAST_CYCLES, _LEAST_CYCLES_SEARCHED = 1.7, 3.5
_WORTH_A_TRIAL, _BEYOND_DOUBT = 4.5, 30.0  # minus the log of a p-value
_SHORT = 200  # cells; so few give a poor background, and a trial fit is cheap
_MOST_SEARCHED = 3
_MOST_CELLS = 1 << 14
_PADDING = 8
_NEAR, _FAR = 15, 61  # frequencies, over which the background is taken
_CLEAR_LINE = 6.0  # times the background
_MOST_MULTIPLE = 24
# Nats by which a calendar's season must improve the fit. A long series' terms count a row thrice.
_MARGIN, _LONG_MARGIN = 2.0, 5.0
_LIKELIER = 0.5  # of the evidence and the margin: what follows the day tends to follow the week


@dataclass(frozen=True)
class Candidate:
    period: float
    margin: float | None  # the nats that it must gain in a trial fit; None if it needs no trial


def calendar_periods(step: float) -> list[float]:
    return [period / step for period in (DAY, WEEK, YEAR) if period >= 2 * step * (1 - 1e-9)]


def candidates(grid: Array, step: float | None) -> list[Candidate]:
    """`step` is in seconds, or None where time is a plain number."""
    accepted: list[Candidate] = []
    rest, margin = grid, _MARGIN if len(grid) <= _SHORT else _LONG_MARGIN
    for period in calendar_periods(step) if step else []:
        if len(grid) < _LEAST_CYCLES * period or len(grid) < 7:
            continue
        block = max(int(period // (_MOST_CELLS / 8)), 1)
        orders = own_orders(period, [known.period for known in accepted])
        evidence = _Periodogram(rest, block).evidence(period, orders)
        needed = _LIKELIER if any(known.margin is None for known in accepted) else 1.0
        if evidence > needed * _WORTH_A_TRIAL or len(grid) <= _SHORT:
            least = None if evidence > _BEYOND_DOUBT else max(needed * margin, _MARGIN)
            accepted.append(Candidate(period, least))
            rest = rest - profile(rest, period)
    blocks = [1] if len(grid) <= _MOST_CELLS else [1, -(-len(grid) // _MOST_CELLS)]
    for block in blocks:
        for _ in range(_MOST_SEARCHED if len(grid) >= 12 else 0):
            lines = _Periodogram(rest, block)
            if (searched := lines.search([known.period for known in accepted], step)) is None:
                break
            if any(abs(searched / known.period - 1.0) < 1e-3 for known in accepted):
                break
            accepted.append(Candidate(searched, np.log(lines.cells) + 2.0 * margin))
            rest = rest - profile(rest, searched)
    return accepted


def profile(values: Array, period: float) -> Array:
    """At each step, the mean at that phase of what a moving average over a period leaves."""
    seen = np.isfinite(values)
    filled, width = np.where(seen, values, 0.0), max(round(period), 2)
    cover = ndimage.uniform_filter1d(seen.astype(np.float64), width)
    detrended = filled - ndimage.uniform_filter1d(filled, width) / np.maximum(cover, 1e-9)
    whole = abs(period - round(period)) < 1e-6
    bins = round(period) if whole else int(np.clip(len(values) / 12, 4, 4 * period))
    phase = np.floor(np.arange(len(values)) / period * bins + 0.5).astype(np.intp) % bins
    counts = np.maximum(np.bincount(phase, seen, bins), 1)
    means: Array = np.bincount(phase, detrended * seen, bins) / counts
    if period / len(values) > 0.2 and bins > 64:  # so few cycles would mostly repeat the noise
        means = ndimage.uniform_filter1d(means, bins // 64 * 2 + 1, mode="wrap")
    return means[phase]


class _Periodogram:
    """The periodogram of the means of `block` steps, over its own running background."""

    def __init__(self, grid: Array, block: int) -> None:
        self.block, self.cells = block, min(len(grid) // block, _MOST_CELLS)
        table = grid[len(grid) - self.cells * block :].reshape(self.cells, block)
        counts = np.isfinite(table).sum(axis=1)
        values = np.nansum(table, axis=1) / np.where(counts > 0, counts, np.nan)
        white = _whitened(values)
        white = (white - white.mean()) * taper(len(white))
        self.size = _PADDING * fft.next_fast_len(self.cells, real=True)
        power = np.square(np.abs(fft.rfft(white, self.size)))
        coarse = power[::_PADDING]
        # Narrow at low frequencies, where the spectrum of a wandering series falls steeply.
        near, far = (ndimage.median_filter(coarse, width, mode="mirror") for width in (_NEAR, _FAR))
        background = np.where(np.arange(len(coarse)) < 40, np.maximum(near, far), far) / np.log(2)
        floor = 1e-9 * power.max() + 1e-20
        self.power = power
        self._hump = np.repeat(np.maximum(near / np.log(2) / (background + floor), 1.0), _PADDING)
        self.ratio = power / (np.repeat(background, _PADDING)[: len(power)] + floor)

    def evidence(self, period: float, orders: Array) -> float:
        """Minus the log chance that noise gives the first few harmonics this much power."""
        ratios = self._at(orders / period)
        if not len(ratios):
            return 0.0
        counts = np.unique(np.minimum(2 ** np.arange(9), len(ratios)))
        chance = gammaincc(counts, np.cumsum(ratios)[counts - 1]).min()
        return float(-np.log(chance + 1e-300) - 0.5 * np.log(len(counts)))

    def search(self, known: list[float], step: float | None) -> float | None:
        frequency = np.arange(len(self.ratio)) / (self.size * self.block)
        resolution = 1.0 / (self.cells * self.block)
        ratio, free = self.ratio, frequency >= _LEAST_CYCLES_SEARCHED * resolution
        for period in known:
            order = np.round(frequency * period)
            off = np.abs(frequency - order / period) / resolution
            off[(order > own_orders(period, [])[-1]) | (order == 0)] = np.inf
            free &= off >= 2.5
            # A season that drifts fast raises a hump around each of its lines.
            ratio = np.where(off < _NEAR, self.ratio / self._hump[: len(ratio)], ratio)
        ratio = ratio * free
        peak = int(ratio.argmax())
        if ratio[peak] < np.log(self.cells) + (1.0 if self.cells <= _SHORT else 6.0):
            return None
        period = self._fundamental(1.0 / frequency[peak], known)
        return self._rounded(self._sharpened(period), step, float(ratio[peak]))

    def _fundamental(self, period: float, known: list[float]) -> float:
        """The strongest line may be a harmonic of a longer period."""
        best, chosen = 0.0, period
        for multiple in range(2, _MOST_MULTIPLE + 1):
            longer = multiple * period
            if longer * _LEAST_CYCLES_SEARCHED > self.cells * self.block:
                break
            orders = own_orders(longer, [*known, period])[: 3 * multiple]
            # Each line counts for little alone, so that one unrelated line wins nothing.
            gain = float((np.minimum(self._at(orders / longer), 10.0) - 4.0).sum())
            if gain > max(best, 6.0 if len(orders) > 1 else 4.0):
                best, chosen = gain, longer
        return chosen

    def _sharpened(self, period: float) -> float:
        width = period / (self.cells * self.block) / _PADDING
        trials = period * (1.0 + width * np.linspace(-3.0, 3.0, 241))
        orders = np.arange(1.0, min(period / (2 * self.block), 24) // 1 + 1)
        place = np.outer(1.0 / trials, orders) * self.size * self.block
        centre = np.clip(place.round().astype(np.intp), 1, len(self.ratio) - 2)
        low, middle, high = (self.power[centre + side] for side in (-1, 0, 1))
        off, peaks = place - centre, centre[len(trials) // 2]
        height = middle + 0.5 * off * (high - low + off * (high + low - 2.0 * middle))
        weights = self.ratio[peaks] / (self.power[peaks] + 1e-300)
        weights *= self.ratio[peaks] >= min(_CLEAR_LINE, self.ratio[peaks].max(initial=0.0))
        return float(trials[(height @ weights).argmax()]) if len(orders) else period

    def _rounded(self, period: float, step: float | None, height: float) -> float:
        """A round period, if the rows cannot tell it from the one found."""
        slack = (0.04 + height**-0.5) * period * period / (self.cells * self.block)
        rounder = [unit / step for unit in (DAY, HOUR)] if step else []
        for unit in (*(unit for unit in rounder if unit >= 1), 1.0):
            if abs(round(period / unit) * unit - period) <= slack and period > 0.75 * unit:
                return max(round(period / unit) * unit, 2.0)
        return max(period, 2.0)

    def _at(self, frequencies: Array) -> Array:
        place = np.round(frequencies * self.size * self.block).astype(np.intp)
        ratios: Array = self.ratio[place[place < len(self.ratio)]]
        return ratios


def _whitened(values: Array) -> Array:
    """Each value less what the one before explains, clipped so that no spike hides a season."""
    seen = np.isfinite(values)
    if seen.sum() < 3:
        return np.zeros(len(values))
    centred = np.where(seen, values - values[seen].mean(), 0.0)
    pairs = seen[1:] & seen[:-1]
    before, after = centred[:-1] * pairs, centred[1:] * pairs
    carried = np.clip(before @ after / (before @ before + 1e-300), 0.0, 1.0)
    white = (after - carried * before) if carried > 0.2 else centred[1:]
    limit = 6.0 * np.sqrt(np.square(white).sum() / seen.sum())
    clipped: Array = np.clip(white, -limit, limit)
    return clipped
