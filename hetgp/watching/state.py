"""The recent points of some series, each beside the band that was forecast for it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hetgp.watching.margins import NEAR_STEPS, for_bursts, for_recurring_hours
from hetgp.watching.points import Floats, Integers, Mask, Points, places
from hetgp.watching.schedule import Schedule
from hetgp_core.caching import cached_property

_NEVER = 0
_ROUNDING = 1e-9  # relative. A constant series must not be flagged for its last bits


@dataclass(frozen=True)
class Forecast:
    names: tuple[str, ...]
    steps: Integers
    bands: Floats  # (3, series, steps): expected, lower and upper
    level: float


@dataclass(frozen=True)
class MonitorState:
    """It never changes: methods give a new one. Where there is no point or band, there is NaN."""

    schedule: Schedule
    names: tuple[str, ...]
    observed: Floats  # (series, past), up to the step `end`
    learned: Mask  # which of those the model has
    bands: Floats  # (3, series, past + ahead)
    margins: Floats  # by how much each of those differs from the model's own
    peaks: Floats  # (2, series, hours): the farthest that a point lay below and above that band
    end: int
    read: int = _NEVER  # the newest step whose points were asked for
    fitted: int = _NEVER  # the step of the last full fit

    @classmethod
    def empty(cls, schedule: Schedule, now: int) -> Self:
        observed = np.empty((0, schedule.past))
        bands = np.empty((3, 0, schedule.past + schedule.ahead))
        peaks = np.empty((2, 0, schedule.hours))
        return cls(schedule, (), observed, observed.astype(bool), bands, bands, peaks, now)

    @property
    def first(self) -> int:
        return self.end - self.schedule.past + 1

    @property
    def steps(self) -> Integers:
        """Of the bands."""
        return self.first + np.arange(self.bands.shape[2])

    @cached_property
    def anomalies(self) -> NDArray[np.int8]:
        """For each point, 1 above its band, -1 below it, and otherwise 0."""
        _, lower, upper = self.bands[:, :, : self.schedule.past]
        slack = _ROUNDING * np.abs(self.observed)
        above, below = self.observed - slack > upper, self.observed + slack < lower
        return np.where(above, 1, np.where(below, -1, 0)).astype(np.int8)

    @cached_property
    def shown(self) -> Floats:
        """`bands`, but no margin takes a series that is never negative below zero."""
        expected, lower, upper = self.bands
        has_been_negative = (self.observed < 0).any(axis=1, keepdims=True)
        stops_at_zero = (lower >= self.margins[1]) & ~has_been_negative
        return np.stack([expected, np.where(stops_at_zero, np.maximum(lower, 0.0), lower), upper])

    def latest(self, since: int) -> tuple[Floats, NDArray[np.int8]]:
        """Each series' newest point from this step on, and its flag. NaN and 0 if it has none."""
        seen = np.isfinite(self.observed) & (self.steps[: self.schedule.past] >= since)
        newest = np.arange(len(self.names)), -1 - seen[:, ::-1].argmax(axis=1)
        return np.where(seen[newest], self.observed[newest], np.nan), (self.anomalies * seen)[
            newest
        ]

    def bands_at(self, moment: float) -> Floats:
        """(3, series), at a time in steps that may lie between two of them."""
        column, share = int(moment // 1) - self.first, moment % 1
        if not 0 <= column < self.bands.shape[2] - 1:
            return np.full(self.bands.shape[:2], np.nan)
        before, after = self.shown[:, :, column], self.shown[:, :, column + 1]
        return np.where(np.isnan(before), after, before + share * (after - before))

    def points(self, chosen: Mask) -> Points:
        series, columns = np.nonzero(chosen & np.isfinite(self.observed))
        return Points(self.names, series, self.first + columns, self.observed[series, columns])

    def cells_of(self, points: Points) -> tuple[Mask, tuple[Integers, Integers]]:
        """Which of the points have a place in this state, and those places."""
        rows, columns = points.places_in(self.names), points.steps - self.first
        inside = (rows >= 0) & (columns >= 0) & (columns < self.schedule.past)
        return inside, (rows[inside], columns[inside])

    def moved_to(self, now: int) -> Self:
        steps = max(now - self.end, 0)
        hours = self.schedule.hour_of(self.end + steps) - self.schedule.hour_of(self.end)
        return replace(
            self,
            observed=_shifted(self.observed, steps, np.nan),
            learned=_shifted(self.learned, steps, False),
            bands=_shifted(self.bands, steps, np.nan),
            margins=_shifted(self.margins, steps, np.nan),
            peaks=_shifted(self.peaks, hours, np.nan),
            end=self.end + steps,
        )

    def with_points(self, points: Points, now: int) -> Self:
        """Take in what was read up to `now`. A series with no point left in view is dropped."""
        state = self.moved_to(now)._of_series(sorted({*self.names, *points.present()}))
        inside, cells = state.cells_of(points)
        observed = state.observed.copy()
        observed[cells] = np.where(
            np.isnan(observed[cells]), points.values[inside], observed[cells]
        )
        alive = np.flatnonzero(np.isfinite(observed).any(axis=1))
        # Only a full fit can fill a gap that reaches back out of view.
        fitted = self.fitted if self.read >= state.first - 1 else _NEVER
        state = replace(state, observed=observed, read=max(now, self.read), fitted=fitted)
        return state._of_series([state.names[row] for row in alive])

    def of_the_latest(self, count: int) -> Self:
        """At most this many series. Those that have been silent for longest give way."""
        silence = np.isfinite(self.observed)[:, ::-1].argmax(axis=1)
        rows = np.sort(np.argsort(silence, kind="stable")[:count])
        return self._of_series([self.names[row] for row in rows])

    def with_forecast(self, forecast: Forecast) -> Self:
        """A point that has been judged keeps the band that judged it."""
        rows, columns = places(forecast.names, self.names), forecast.steps - self.first
        known, inside = rows >= 0, (columns >= 0) & (columns < self.bands.shape[2])
        cells = slice(None), rows[known, None], columns[inside]
        bands, margins = self.bands.copy(), self.margins.copy()
        is_open = (forecast.steps[inside] > self.read) | np.isnan(bands[cells])
        peaks = self._peaks_so_far()
        margin = self._margins_due(peaks, forecast.steps[inside], forecast.level)[:, rows[known]]
        widened = forecast.bands[:, known][:, :, inside] + margin
        bands[cells] = np.where(is_open, widened, bands[cells])
        margins[cells] = np.where(is_open, margin, margins[cells])
        return replace(self, bands=bands, margins=margins, peaks=peaks)

    def with_learned(self, points: Points) -> Self:
        learned = self.learned.copy()
        learned[self.cells_of(points)[1]] = True
        return replace(self, learned=learned)

    @cached_property
    def _excess(self) -> Floats:
        """(2, series, past): how far each point lay below and above the model's own band."""
        _, lower, upper = (self.bands - self.margins)[:, :, : self.schedule.past]
        return np.stack([lower - self.observed, self.observed - upper])

    def _hours_of(self, steps: Integers) -> Integers:
        """As columns of `peaks`."""
        return (
            self.schedule.hour_of(steps) - self.schedule.hour_of(self.end) + self.schedule.hours - 1
        )

    def _peaks_so_far(self) -> Floats:
        hours, starts = np.unique(
            self._hours_of(self.steps[: self.schedule.past]), return_index=True
        )
        newest, kept = np.fmax.reduceat(self._excess, starts, axis=2), hours >= 0
        peaks = self.peaks.copy()
        peaks[:, :, hours[kept]] = np.fmax(peaks[:, :, hours[kept]], newest[:, :, kept])
        return peaks

    def _margins_due(self, peaks: Floats, steps: Integers, level: float) -> Floats:
        """(3, series, steps): by the points in view, by the last two weeks, and by the hour."""
        in_view = np.isfinite(self._excess[0]).sum(axis=1)
        an_hour = max(3600 // self.schedule.step_seconds, 1)
        remembered = np.isfinite(peaks[0]).sum(axis=1) * an_hour
        sides = []
        for excess, own in zip(self._excess, peaks, strict=True):
            bursts = np.maximum(
                for_bursts(excess, in_view, level, NEAR_STEPS),
                for_bursts(own, remembered, level, -(-self.schedule.step_seconds // 3600)),
            )
            sides.append(
                np.maximum(bursts[:, None], for_recurring_hours(own, self._hours_of(steps)))
            )
        return np.stack([np.zeros_like(sides[0]), -sides[0], sides[1]])

    def _of_series(self, names: list[str]) -> Self:
        if tuple(names) == self.names:
            return self
        rows = places(names, self.names)  # -1 picks the blank row that is added at the end
        blank = ((0, 1), (0, 0))
        return replace(
            self,
            names=tuple(names),
            observed=np.pad(self.observed, blank, constant_values=np.nan)[rows],
            learned=np.pad(self.learned, blank)[rows],
            bands=np.pad(self.bands, ((0, 0), *blank), constant_values=np.nan)[:, rows],
            margins=np.pad(self.margins, ((0, 0), *blank), constant_values=np.nan)[:, rows],
            peaks=np.pad(self.peaks, ((0, 0), *blank), constant_values=np.nan)[:, rows],
        )


def _shifted(array: NDArray[Any], steps: int, blank: float) -> NDArray[Any]:
    kept, shifted = array[..., steps:], np.full_like(array, blank)
    shifted[..., : kept.shape[-1]] = kept
    return shifted
