"""The recent points of some series, each beside the band that was forecast for it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hetgp.watching.incidents import Run, extended, newest
from hetgp.watching.margins import NEAR_STEPS, for_bursts, for_recurring_hours
from hetgp.watching.outages import lacks_samples, overdue
from hetgp.watching.points import Floats, Integers, Mask, Points, places
from hetgp.watching.schedule import FEWEST_POINTS, Schedule
from hetgp.watching.settling import Settling
from hetgp_core.caching import cached_property

_NEVER = 0
_ROUNDING = 1e-9  # relative. A constant series must not be flagged for its last bits


@dataclass(frozen=True)
class Forecast:
    names: tuple[str, ...]
    steps: Integers
    bands: Floats  # (3, series, steps): expected, lower and upper
    level: float
    bounds: Floats | None = None  # (2, series): the least and the greatest possible value

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Of different series, at the same steps."""
        return replace(
            parts[0],
            names=tuple(name for part in parts for name in part.names),
            bands=np.concatenate([part.bands for part in parts], axis=1),
            bounds=np.hstack([part.bounds for part in parts if part.bounds is not None]),
        )


@dataclass(frozen=True)
class MonitorState:
    """It never changes: methods give a new one. Where there is no point or band, there is NaN."""

    schedule: Schedule
    names: tuple[str, ...]
    observed: Floats  # (series, past), up to the step `end`
    learned: Mask  # which of those the model has
    samples: Floats  # how many lay behind each, or 0 if unknown. NaN where the query gave nothing
    bands: Floats  # (3, series, past + ahead)
    margins: Floats  # by how much each of those differs from the model's own
    peaks: Floats  # (2, series, hours): the farthest that a point lay below and above that band
    end: int
    read: int = _NEVER  # the newest step whose points were asked for
    fitted: int = _NEVER  # the step of the last full fit
    level: float | None = None  # of the newest bands, and of those from which `peaks` count
    earlier: tuple[Run, ...] = ()  # the incidents of the points that have left the view
    settling: Settling = field(default_factory=Settling)

    @classmethod
    def empty(cls, schedule: Schedule, now: int) -> Self:
        observed = np.empty((0, schedule.past))
        bands = np.empty((3, 0, schedule.past + schedule.ahead))
        peaks = np.empty((2, 0, schedule.hours))
        return cls(
            schedule, (), observed, observed.astype(bool), observed, bands, bands, peaks, now
        )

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
    def incidents(self) -> tuple[Run, ...]:
        """The open ones first, and the newest first."""
        return tuple(run for run in self._runs(self.schedule.past) if run.is_incident)

    @cached_property
    def missing(self) -> dict[str, int]:
        """The series that should have reported and have not, each with its first silent step."""
        reported = np.isfinite(self.samples)[:, : max(self.read - self.first + 1, 0)]
        has_band = np.isfinite(self.bands[0]).any(axis=1)
        is_known = has_band | (reported.sum(axis=1) >= FEWEST_POINTS)
        rows = np.flatnonzero(is_known & ~reported[:, -1:].any(axis=1))
        silences = {self.names[row]: overdue(reported[row]) for row in rows}
        return {name: self.read + 1 - steps for name, steps in silences.items() if steps}

    def latest(self, since: int) -> tuple[Floats, NDArray[np.int8]]:
        """Each series' newest point from this step on, and its flag. NaN and 0 if it has none."""
        seen = np.isfinite(self.observed) & (self.steps[: self.schedule.past] >= since)
        last = np.arange(len(self.names)), -1 - seen[:, ::-1].argmax(axis=1)
        return np.where(seen[last], self.observed[last], np.nan), (self.anomalies * seen)[last]

    def bands_at(self, moment: float) -> Floats:
        """(3, series), at a time in steps that may lie between two of them."""
        column, share = int(moment // 1) - self.first, moment % 1
        if not 0 <= column < self.bands.shape[2] - 1:
            return np.full(self.bands.shape[:2], np.nan)
        before, after = self.bands[:, :, column], self.bands[:, :, column + 1]
        return np.where(np.isnan(before), after, before + share * (after - before))

    def points(self, chosen: Mask) -> Points:
        series, columns = np.nonzero(chosen & np.isfinite(self.observed))
        return Points(self.names, series, self.first + columns, self.observed[series, columns])

    def cells_of(self, points: Points) -> tuple[Mask, tuple[Integers, Integers]]:
        """Which of the points have a place in this state, and those places."""
        rows = places(points.names, self.names)
        inside = (rows >= 0)[points.series]
        inside &= (points.steps >= self.first) & (points.steps <= self.end)
        return inside, (rows[points.series[inside]], points.steps[inside] - self.first)

    def moved_to(self, now: int) -> Self:
        if (steps := now - self.end) <= 0:
            return self
        hours = self.schedule.hour_of(now) - self.schedule.hour_of(self.end)
        return replace(
            self._with_cells(lambda array, blank: _shifted(array, steps, blank)),
            peaks=_shifted(self.peaks, hours, np.nan),
            earlier=self._runs(min(steps, self.schedule.past)),
            end=now,
        )

    def rescheduled(self, schedule: Schedule) -> Self:
        """With another length of history, and so of the view. The step must be the same."""
        cut = self.schedule.past - schedule.past
        longer = schedule.ahead - self.schedule.ahead

        def resized(array: NDArray[Any], blank: float) -> NDArray[Any]:
            has_future = array.shape[-1] > self.schedule.past
            return _resized(array, -cut, longer * has_future, blank)

        return replace(
            self._with_cells(resized),
            schedule=schedule,
            peaks=_resized(self.peaks, schedule.hours - self.schedule.hours, 0, np.nan),
            earlier=self._runs(max(cut, 0)),
        )

    def with_points(self, points: Points, now: int, counts: Points | None = None) -> Self:
        """Take in what was read up to `now`, in place of any earlier reading of the same points.

        `counts` has the number of samples behind each answer, whether or not that was a number.
        A point that lacks samples is a gap. A series with no point left in view is dropped.
        """
        state = self.moved_to(now)._of_series(sorted({*self.names, *points.present()}))
        counts = replace(points, values=np.zeros(len(points))) if counts is None else counts
        observed, samples = state.observed.copy(), state.samples.copy()
        for array, new in ((observed, points), (samples, counts)):
            inside, cells = state.cells_of(new)
            array[cells] = new.values[inside]
        if self.schedule.window:
            lacking = np.zeros(samples.shape, dtype=bool)
            for row, reported in enumerate(np.isfinite(samples)):
                own = samples[row, reported]
                lacking[row, reported] = lacks_samples(own, self.schedule.window)
            observed[cells] = np.where(lacking[cells], np.nan, observed[cells])
        alive = np.flatnonzero(np.isfinite(observed).any(axis=1))
        # Only a full fit can fill a gap that reaches back out of view.
        fitted = self.fitted if self.read >= state.first - 1 else _NEVER
        read = max(now, self.read)
        state = replace(state, observed=observed, samples=samples, read=read, fitted=fitted)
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
        own = forecast.bands[:, known][:, :, inside]
        state = self if self.level in (None, forecast.level) else self._at_level_of(own, cells)
        peaks = state._peaks_so_far()
        due = state._margins_due(peaks, forecast.steps[inside], forecast.level)
        widened = own + due[:, rows[known]]
        if forecast.bounds is not None:
            widened = np.clip(widened, *forecast.bounds[:, known, None])
        bands, margins = state.bands.copy(), state.margins.copy()
        is_open = (forecast.steps[inside] > self.read) | np.isnan(bands[cells])
        bands[cells] = np.where(is_open, widened, bands[cells])
        margins[cells] = np.where(is_open, widened - own, margins[cells])
        return replace(state, bands=bands, margins=margins, peaks=peaks, level=forecast.level)

    def with_learned(self, points: Points) -> Self:
        learned = self.learned.copy()
        learned[self.cells_of(points)[1]] = True
        return replace(self, learned=learned)

    def _runs(self, columns: int) -> tuple[Run, ...]:
        """Up to and with so many of the oldest points in view."""
        seconds = self.schedule.step_seconds
        runs = extended(
            self.earlier,
            self.names,
            self.steps[:columns] * seconds,
            self.observed[:, :columns],
            self.bands[:, :, :columns],
            self.anomalies[:, :columns],
        )
        return newest(runs)

    def _at_level_of(self, own: Floats, cells: tuple[slice, Integers, Integers]) -> Self:
        """Count past excursions from where the edges of these bands would have been, roughly."""
        old = (self.bands - self.margins)[cells]
        growth = np.ma.masked_invalid((own - own[0]) - (old - old[0]))
        moved = np.zeros((3, len(self.names), 1))
        moved[:, cells[1][:, 0], 0] = growth.mean(axis=2).filled(0.0)
        peaks = self.peaks - np.stack([-moved[1], moved[2]])
        return replace(self, margins=self.margins - moved, peaks=peaks)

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
        rows = places(names, self.names)

        def picked(array: NDArray[Any], blank: float) -> NDArray[Any]:
            result = np.full((*array.shape[:-2], len(rows), array.shape[-1]), blank, array.dtype)
            result[..., rows >= 0, :] = array[..., rows[rows >= 0], :]
            return result

        peaks = picked(self.peaks, np.nan)
        return replace(self._with_cells(picked), names=tuple(names), peaks=peaks)

    def _with_cells(self, change: Callable[[NDArray[Any], float], NDArray[Any]]) -> Self:
        """`change` gets each array of (..., series, steps), and what stands for nothing in it."""
        return replace(
            self,
            observed=change(self.observed, np.nan),
            learned=change(self.learned, False),
            samples=change(self.samples, np.nan),
            bands=change(self.bands, np.nan),
            margins=change(self.margins, np.nan),
        )


def _shifted(array: NDArray[Any], steps: int, blank: float) -> NDArray[Any]:
    steps = min(steps, array.shape[-1])
    return _resized(array, -steps, steps, blank)


def _resized(array: NDArray[Any], before: int, after: int, blank: float) -> NDArray[Any]:
    """With so many columns added at each end, or cut off if negative."""
    kept = array[..., max(-before, 0) : array.shape[-1] + min(after, 0)]
    added = [(0, 0)] * (array.ndim - 1) + [(max(before, 0), max(after, 0))]
    return np.pad(kept, added, constant_values=blank)
