"""From a time to its place on the clock that seasons follow."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from hetgp_core.numerics.linalg import Array

HOUR, DAY = 3600.0, 86_400.0
WEEK, YEAR = 7 * DAY, 365.2425 * DAY
MONTH = YEAR / 12
SUNDAY = 3  # the first one, in days since 1970
_KNOWN_TIMES = (-6e10, 2.5e11)  # the years 69 to 9892: what a datetime can hold, with room to spare
_ROUND_STEPS = np.concatenate(  # what uneven rows are forecast at
    [
        np.outer([1, 60], [1, 2, 5, 10, 15, 20, 30]).ravel(),
        HOUR * np.array([1, 2, 3, 4, 6, 12, 24, 168]),
    ]
)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)  # Windows has no `fromtimestamp` before it
_FINEST_SLOT = 12  # of the usual gap
_QUARTER_HOUR = 900.0  # clocks change on one


@dataclass(frozen=True)
class Calendar:
    """What the series of one model share. Without `dated`, time is a plain number."""

    dated: bool
    timezone: str
    holidays: Array  # local dates as days since 1970, in order

    def local(self, time: Array) -> Array:
        """What the wall clock shows, in seconds since it showed 1970."""
        return time + self._offset(time) if self._shifted else time

    def universal(self, local: Array) -> Array:
        """The inverse of `local`. A time that the clock skipped moves on, and so keeps its date."""
        if not self._shifted:
            return local
        first = local - self._offset(local - self._offset(local))
        return np.maximum(first, local - self._offset(first))

    def from_holiday(self, local: Array) -> Array:
        """Days since the nearest holiday, which are negative before it."""
        day, holidays = np.floor(local / DAY), np.concatenate([[-np.inf], self.holidays, [np.inf]])
        place = np.searchsorted(holidays, day)
        since, until = day - holidays[place - 1], holidays[place] - day
        return np.asarray(np.where(since < until, since, -until))

    @property
    def _shifted(self) -> bool:
        return self.dated and self.timezone != "UTC"

    def _offset(self, time: Array) -> Array:
        """Asked of the zone at each midnight, and closely only on the days when it changes."""
        time = np.clip(time, *_KNOWN_TIMES)
        days, which = np.unique(np.floor(time / DAY), return_inverse=True)
        first, last = self._ask(days * DAY), self._ask((days + 1) * DAY)
        offset, changing = first[which], (first != last)[which]
        quarters, which = np.unique(time[changing] // _QUARTER_HOUR, return_inverse=True)
        offset[changing] = self._ask(quarters * _QUARTER_HOUR)[which]
        return offset

    def _ask(self, times: Array) -> Array:
        zone = ZoneInfo(self.timezone)
        moments = ((_EPOCH + timedelta(seconds=time)).astimezone(zone) for time in times.tolist())
        offsets = (moment.utcoffset() for moment in moments)
        return np.array([offset.total_seconds() if offset else 0.0 for offset in offsets])


@dataclass(frozen=True)
class Clock:
    """One series' axis. `steps` counts elapsed time, and `position` follows the wall clock."""

    origin: float
    step: float
    months: int = 0  # in a step, if the rows come by the calendar's months
    day_of_month: float = 0.0  # how long after the month's start; below zero, before its end

    @classmethod
    def of(cls, calendar: Calendar, time: Array, otherwise: float = 1.0) -> "Clock":
        """For times in order. The step is the commonest gap, or else the middle one."""
        distinct = time[np.append(True, np.diff(time) > 0)]
        if len(distinct) < 2:
            return cls(float(time[0]), otherwise)
        step = _usual_gap(np.diff(distinct), calendar.dated)
        if calendar.dated and step > 0.9 * DAY:
            local = calendar.local(distinct)
            step = _usual_gap(np.diff(local), dated=True)
            months = round(step / MONTH)
            if months and (day := _day_of_month(local)) is not None:
                return cls(float(time[0]), months * MONTH, months, day)
        if calendar.dated and 60.0 <= step < WEEK:
            step = _timetable_step(calendar.local(distinct[-2000:]), step)
        return cls(float(time[0]), step)

    def steps(self, time: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.clip((time - self.origin) / self.step, -1e15, 1e15)

    def position(self, calendar: Calendar, time: Array) -> Array:
        """In the time's units. By months, each month is as long as the next."""
        local = calendar.local(np.clip(time, -1e150, 1e150))
        if not self.months:
            return local
        moved = np.clip(local - self.day_of_month, *_KNOWN_TIMES)
        month = month_of(moved)
        start = month_start(month)
        return MONTH * (month + (moved - start) / (month_start(month + 1) - start))


def month_start(month: NDArray[np.int64]) -> Array:
    return month.astype("datetime64[M]").astype("datetime64[s]").astype(np.float64)


def month_of(local: Array) -> NDArray[np.int64]:
    seconds = np.floor(np.clip(local, *_KNOWN_TIMES)).astype(np.int64)
    return seconds.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)


def _day_of_month(local: Array) -> float | None:
    """The place in the month that the rows keep, give or take a weekend."""
    month = month_of(local)
    offsets = local - month_start(month), local - month_start(month + 1)
    best = min(offsets, key=lambda offset: float(np.abs(offset - np.median(offset)).mean()))
    usual = float(np.sort(best)[len(best) // 2])
    return usual if np.mean(np.abs(best - usual) <= 3 * DAY) >= 0.9 else None


def _timetable_step(local: Array, usual: float) -> float:
    """Rows on Tuesdays, Thursdays and Saturdays, or at 8, 13 and 18, lie on a grid finer than
    their usual gap. That grid's step, if the rows keep the same few slots of each week or day."""
    gaps = np.diff(local)
    if np.mean(gaps % usual == 0) > 0.9:
        return usual
    for period in (DAY, WEEK):
        cycles = len(np.unique(local // period))
        slots, counts = np.unique(np.round(local % period).astype(np.int64), return_counts=True)
        kept = counts >= max(0.6 * cycles, 2)
        if kept.sum() > 1 and counts[kept].sum() >= 0.9 * len(local):
            step = float(np.gcd.reduce(np.append(np.diff(slots[kept]), int(DAY))))
            return step if usual / _FINEST_SLOT <= step < usual else usual
    return usual


def _usual_gap(gaps: Array, dated: bool) -> float:
    ordered = np.sort(gaps)
    middle = float(ordered[(len(ordered) - 1) // 2])
    # Where most rows of a regular series are missing, a shorter gap divides the others.
    short = float(ordered[len(ordered) // 10])
    multiples = ordered / short
    if short < 0.75 * middle and np.mean(np.abs(multiples - multiples.round()) < 1e-3) > 0.95:
        return short
    if np.mean(np.abs(ordered / middle - 1.0) < 1e-6) >= 0.3:
        return middle
    near = ordered[(ordered > 0.5 * middle) & (ordered < 1.5 * middle)]
    steady = len(near) > 0.7 * len(ordered)
    mean = float(near.mean() if steady else ordered[ordered < 10 * middle].mean())
    nearest = float(
        _ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / (mean if steady else 0.8 * mean))).argmin()]
    )
    return nearest if dated and abs(np.log(nearest / mean)) < (0.03 if steady else 0.6) else mean
