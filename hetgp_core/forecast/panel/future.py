"""The rows that are due after a panel's newest one. All its series get the same stretch of time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hetgp_core.caching import cached_property
from hetgp_core.errors import InputError
from hetgp_core.forecast.calendar.clock import MONTH, WEEK, Clock
from hetgp_core.forecast.calendar.schedule import next_times
from hetgp_core.forecast.panel.panel import Key, Panel
from hetgp_core.numerics.linalg import Array

STOPPED = (
    "stopped reporting long before the others. A forecast takes such a series to go on, over the "
    "others' dates, and totals include it."
)

_YOUNG_ROWS = 16  # so few rows do not show on which days or hours a series reports
_SAME_STEP = 0.1
# A series has stopped once it has missed this many steps, and twice its longest recent gap.
_MISSED_STEPS, _MISSED_LONG_STEPS, _RECENT_ROWS = 7.5, 3.5, 100
_LISTED_STEPS = 100_000  # of the time since a series stopped; more are skipped in whole weeks


@dataclass(frozen=True)
class Schedule:
    """When some series of a panel are due. `held` fixes columns of their rows."""

    panel: Panel
    keys: Sequence[Key]
    held: dict[int, float]

    @classmethod
    def of(cls, panel: Panel, held: dict[int, float]) -> Self:
        """If `held` picks no series, of one that the fit never saw."""
        return cls(panel, panel.picked(held) or [(-1,) * len(panel.roles.by)], held)

    def batches(self, size: int) -> Iterator[Self]:
        for start in range(0, len(self.keys), size):
            yield replace(self, keys=self.keys[start : start + size])

    @cached_property
    def step(self) -> float:
        """The middle one of the series' steps."""
        return sorted(self._clock(key).step for key in self.keys)[len(self.keys) // 2]

    def first(self) -> float:
        return min(float(self._after_latest(*source, 1, None)[0]) for source in self._usual())

    def end(self, count: int | None, span: float | None) -> float:
        """The first time beyond a horizon. Of series with different opening days, the busiest
        has `count` steps before it.
        """
        if count:
            ends = (self._after_latest(*own, count + 1, None)[count] for own in self._usual())
            return float(min(ends))
        last = max(self._after_latest(*own, None, span)[-1] for own in self._usual())
        return float(np.nextafter(max(last, self.panel.latest + (span or 0.0)), np.inf))

    def last_before(self, end: float) -> float:
        lasts = [float(due[-1]) for due in self._due(end).values()]
        return max((last for last in lasts if last < end), default=min(lasts))

    def size(self, span: float) -> float:
        """About how many rows so long a time has."""
        return sum(span / self._clock(key).step for key in self.keys)

    def rows(self, end: float) -> Array:
        """After the panel's newest row, and before `end`. Each series has one at least."""
        due = self._due(end)
        return self._rows([due[name] for name in self._names])

    def own_rows(self, count: int | None, span: float | None) -> Array:
        """After each series' own last row."""
        calendar = self.panel.settings.calendar
        own = ((self._clock(key), self._times(key)) for key in self.keys)
        return self._rows([next_times(calendar, *source, count, span) for source in own])

    def late_rows(self, start: float) -> Array:
        """From `start` to the panel's newest row: those that series still reporting have yet to."""
        panel, due = self.panel, []
        for key in self.keys:
            time, missed = self._times(key), np.empty(0)
            if time[-1] < panel.latest and not has_stopped(panel, key):
                clock, span = self._clock(key), panel.latest - time[-1]
                missed = next_times(panel.settings.calendar, clock, time, None, span)
            due.append(missed[(missed >= start) & (missed <= panel.latest)])
        return self._rows(due)

    def observed(self, start: float) -> tuple[Array, Array]:
        """Rows and targets from `start` on. Those of one time and series are averaged."""
        panel, times, values = self.panel, [], []
        for key in self.keys:
            rows = panel.members.get(key, np.empty(0, np.intp))
            rows = rows[np.searchsorted(panel.rows.x[rows, panel.roles.time], start) :]
            distinct, which = np.unique(panel.rows.x[rows, panel.roles.time], return_inverse=True)
            times.append(distinct)
            values.append(np.bincount(which, panel.rows.y[rows]) / np.bincount(which))
        return self._rows(times), np.concatenate(values)

    def with_plan(self, x: Array, planned: Array) -> Array:
        """The planned values take the place of those that are held."""
        roles, blank = self.panel.roles, x.copy()
        for place, column in enumerate(roles.by):
            codes = planned[:, column]
            planned = planned[np.isnan(codes) | np.isin(codes, [key[place] for key in self.keys])]
        blank[:, roles.regressors] = np.nan
        filled = self.panel.with_plan(blank, planned)
        return np.where(np.isnan(filled), x, filled)

    @property
    def follows_own_rows(self) -> bool:
        """A model stored by a release forecasts each series from that series' last row."""
        return _is_of_a_release(self.panel)

    def warnings(self) -> list[str]:
        return stopped_warnings(self.panel, self.keys)

    def _rows(self, due: Sequence[Array]) -> Array:
        roles = self.panel.roles
        x = np.full((sum(map(len, due)), len(roles.kinds)), np.nan)
        x[:, list(roles.by)] = np.repeat(np.array(self.keys), list(map(len, due)), axis=0)
        x[:, list(self.held)] = list(self.held.values())
        x[:, roles.time] = np.concatenate(due)
        return x

    def _due(self, end: float) -> dict[Key, Array]:
        due = {}
        for name, (clock, time) in self._sources.items():
            later = self._after_latest(clock, time, None, end - self.panel.latest)
            due[name] = later[: max(int(np.searchsorted(later, end)), 1)]
        return due

    def _usual(self) -> list[tuple[Clock, Array]]:
        usual = [own for own in self._sources.values() if _are_close(own[0].step, self.step)]
        return usual or list(self._sources.values())

    @cached_property
    def _names(self) -> list[Key]:
        """For each series, the first that has the same times: most panels have few schedules."""
        first: dict[tuple[Clock, int], Key] = {}
        guides = map(self._guide, self.keys)
        return [
            first.setdefault((self._clock(key), hash(self._times(key).tobytes())), key)
            for key in guides
        ]

    @cached_property
    def _sources(self) -> dict[Key, tuple[Clock, Array]]:
        return {key: (self._clock(key), self._times(key)) for key in set(self._names)}

    def _guide(self, key: Key) -> Key:
        """A young series is due when the longest one is, if so far it has been."""
        if len(self.panel.members.get(key, ())) >= _YOUNG_ROWS:
            return key
        longest, time = self._longest, self._times(key)
        follows = len(time) < 3 or _are_close(self._clock(key).step, self._clock(longest).step)
        return longest if follows and np.isin(time, self._times(longest)).all() else key

    @cached_property
    def _longest(self) -> Key:
        series = self.panel.series
        return max(series, key=lambda key: (series[key].report.rows, series[key].last_time))

    def _known(self, key: Key) -> Key:
        """A series never seen follows the times of the latest one."""
        series = self.panel.series
        return key if key in series else max(series, key=lambda key: series[key].last_time)

    def _clock(self, key: Key) -> Clock:
        return self.panel.series[self._known(key)].prior.clock

    def _times(self, key: Key) -> Array:
        rows = self.panel.members[self._known(key)]
        return np.asarray(self.panel.rows.x[rows, self.panel.roles.time])

    def _after_latest(
        self, clock: Clock, time: Array, count: int | None, span: float | None
    ) -> Array:
        calendar, latest = self.panel.settings.calendar, self.panel.latest
        if latest - time[-1] > _LISTED_STEPS * clock.step:
            unit = WEEK if WEEK % clock.step == 0 else clock.step
            time = time + (latest - time[-1]) // unit * unit
        missed = 0
        if (gap := latest - time[-1]) > 0:
            missed = int(np.sum(next_times(calendar, clock, time, None, gap) <= latest))
        if span is not None:
            due = next_times(calendar, clock, time, None, gap + span)[missed:]
            if len(due):
                return due
        return next_times(calendar, clock, time, missed + (count or 1), None)[missed:]


def future_rows(
    panel: Panel, count: int | None, span: float | None, held: dict[int, float], most: int
) -> Array:
    if (count is None) == (span is None) or not (count if span is None else span) > 0:  # type: ignore[operator]
        raise InputError("horizon must be a count of steps or a span of time, and above zero.")
    schedule = Schedule.of(panel, held)
    series = len(schedule.keys)
    check_size(count * series if count else schedule.size(span or 0.0), series, most)
    if schedule.follows_own_rows:
        return schedule.own_rows(count, span)
    return schedule.rows(schedule.end(count, span))


def check_size(rows: float, series: int, most: int) -> None:
    if rows > most:
        raise InputError(
            f"That horizon makes {min(rows, 1e300):,.0f} rows of {series:,} series, and the "
            f"limit is {most:,}. Ask for a shorter horizon, or for fewer series."
        )


def has_stopped(panel: Panel, key: Key) -> bool:
    if (posterior := panel.series.get(key)) is None:
        return False
    step, silent = posterior.prior.clock.step, panel.latest - posterior.last_time
    is_long = panel.settings.calendar.dated and step > 0.9 * MONTH
    if silent <= step * (_MISSED_LONG_STEPS if is_long else _MISSED_STEPS):
        return False
    recent = panel.rows.x[panel.members[key][-_RECENT_ROWS:], panel.roles.time]
    return bool(silent > 2 * np.diff(recent).max(initial=0.0))


def stopped_warnings(panel: Panel, keys: Sequence[Key]) -> list[str]:
    stopped = [] if _is_of_a_release(panel) else [key for key in keys if has_stopped(panel, key)]
    return [f"{panel.roles.name(stopped)} {STOPPED}"] if stopped else []


def _is_of_a_release(panel: Panel) -> bool:
    return panel.settings.step is None


def _are_close(step: float, other: float) -> bool:
    return abs(step - other) <= _SAME_STEP * other
