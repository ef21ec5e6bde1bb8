"""The times at which a series' next rows are due."""

import numpy as np

from hetgp_core.errors import InputError
from hetgp_core.forecast.calendar.clock import (
    DAY,
    HOUR,
    MONTH,
    WEEK,
    Calendar,
    Clock,
    month_start,
)
from hetgp_core.forecast.calendar.days import MONTHLY_RULES, day_codes
from hetgp_core.numerics.linalg import Array, Mask

_RECENT_WEEKS = 26
_KEPT_HOURS = 0.6  # of the slots that are ever open, the share with a row, if hours are kept
_FINEST_SLOT = 60.0
_RULED_ROWS, _MOST_RULED = 48, 12_000  # rows that show the rules; and that may follow them


def next_times(
    calendar: Calendar, clock: Clock, time: Array, count: int | None, span: float | None
) -> Array:
    """A span gives at least one time."""
    hours, last = _Hours(calendar, clock, time), float(time[-1])
    steps = count or int((span or 0.0) / clock.step) + 2
    while True:
        due = _regular(calendar, clock, time, steps)
        due = due[hours.are_open(due)]
        if len(due) >= (count or 1):
            break
        steps = 2 * steps + 8
    if calendar.dated and due[(count or 1) - 1] > _LAST_DATE:
        raise InputError("That horizon ends after the year 9000. Ask for a shorter one.")
    if count:
        return due[:count]
    # Months and days differ in length, so a span may end a little short of its last step.
    slack = 0.11 * MONTH if clock.months else min(0.05 * clock.step, 3600.0)
    return due[: max(int(np.searchsorted(due, last + (span or 0.0) + slack)), 1)]


_LAST_DATE = 2.2e11


def _regular(calendar: Calendar, clock: Clock, time: Array, count: int) -> Array:
    ahead, last = np.arange(1, count + 1), float(time[-1])
    if not calendar.dated:
        return last + clock.step * ahead
    if (due := _by_monthly_rules(calendar, clock, time, count)) is not None:
        return due
    if clock.months:
        month = round(float(clock.position(calendar, np.array([last]))[0]) / MONTH)
        months = np.minimum(month + clock.months * ahead, 100_000)
        start, day = month_start(months), clock.day_of_month
        days = (month_start(months + 1) - start) / DAY
        return calendar.universal(start + day - DAY * np.maximum(day // DAY + 1 - days, 0))
    if clock.step <= HOUR or not _keeps_the_wall_clock(calendar, clock, last):
        return last + clock.step * ahead
    local = calendar.local(time[-3:])
    start = local[-1]
    if (
        len(local) == 3
        and (local[1] - local[0]) % clock.step == 0
        and (start - local[1]) % clock.step == HOUR
    ):
        start -= HOUR  # the last row's own time was skipped by the clock
    return calendar.universal(start + clock.step * ahead)


def _by_monthly_rules(calendar: Calendar, clock: Clock, time: Array, count: int) -> Array | None:
    """For rows on, say, each 15th and month's end, last working day or third Friday."""
    if not WEEK < clock.step < 1.5 * MONTH or len(time) < 8 or count > _MOST_RULED:
        return None
    days, of_day = np.divmod(calendar.local(time[-_RULED_ROWS:]), DAY)
    if np.ptp(of_day) or np.ptp(days) > 40 * _RULED_ROWS:
        return None
    every = np.arange(days[0], days[-1] + 36 * (count + 12))
    is_past, has_row = every <= days[-1], np.isin(every, days)
    is_due = np.zeros(len(every), dtype=bool)
    for codes in day_codes(every, np.full(len(every), np.inf))[:MONTHLY_RULES]:
        for code in np.unique(codes[has_row & ~is_due & (codes >= 0)]).tolist():
            own = codes == code
            # A 31st is no rule, since it skips months.
            if has_row[own & is_past].all() and np.diff(every[own]).max(initial=0.0) <= 35:
                is_due |= own & (np.sum(own & is_past) >= 3)
    if (has_row & ~is_due).any():
        return None
    return calendar.universal(DAY * every[is_due & ~is_past][:count] + of_day[0])


def _keeps_the_wall_clock(calendar: Calendar, clock: Clock, last: float) -> bool:
    """Whether rows some hours or days apart follow clock changes. They do unless shown not to."""
    ends = np.array([clock.origin, last])
    by_wall, by_elapsed = (np.diff(t)[0] % clock.step for t in (calendar.local(ends), ends))
    return bool(
        by_wall == 0
        or by_elapsed != 0
        or calendar.local(ends[1:] - 1.0)[0] < calendar.local(ends[1:])[0] - 2.0
    )


class _Hours:
    """The slots of the week or the day in which rows come, if there are some in which none do."""

    def __init__(self, calendar: Calendar, clock: Clock, time: Array) -> None:
        self._calendar, self._slot = calendar, max(clock.step, _FINEST_SLOT)
        self._open, self._skips_holidays = np.ones(1, dtype=bool), False
        if not calendar.dated or clock.step > DAY or DAY % self._slot:
            return
        local = calendar.local(time[np.searchsorted(time, time[-1] - _RECENT_WEEKS * WEEK) :])
        self._anchor = float(local[-1])
        slots = np.unique(self._slots(local))
        for period, cycles in ((WEEK, 1.5), (DAY, 2.2)):
            size = round(period / self._slot)
            if -slots[0] >= cycles * size and size > 1:
                self._open = _open_slots(slots, size, round(DAY / self._slot))
                break
        every = np.arange(slots[0], 1) if len(calendar.holidays) else slots[:0]
        every = every[self._open[every % len(self._open)]]
        on_holidays = every[calendar.from_holiday(self._anchor + self._slot * every) == 0]
        self._skips_holidays = bool(len(on_holidays)) and np.isin(on_holidays, slots).mean() < 0.2

    def are_open(self, time: Array) -> Mask:
        if self._open.all() and not self._skips_holidays:
            return np.ones(len(time), dtype=bool)
        local = self._calendar.local(time)
        closed = (self._calendar.from_holiday(local) == 0) & self._skips_holidays
        result: Mask = self._open[self._slots(local) % len(self._open)] & ~closed
        return result

    def _slots(self, local: Array) -> np.ndarray:
        return np.round((local - self._anchor) / self._slot).astype(np.int64)


def _open_slots(slots: np.ndarray, size: int, in_a_day: int) -> Mask:
    """A slot that was always empty is closed, unless rows go missing often enough to explain it."""
    seen = np.bincount(slots % size, minlength=size)
    chances = np.bincount(np.arange(slots[0], 1) % size, minlength=size)
    used: Mask = seen > 0.15 * chances
    filled = seen[used].sum() / max(chances[used].sum(), 1)
    missing = 1.0 - seen.sum() / chances.sum()
    by_chance = missing ** chances.min() * size
    closed = size - int(used.sum())
    real = filled >= _KEPT_HOURS and closed > min(1.3 * by_chance, by_chance + 4 * by_chance**0.5)
    return used if real and closed >= 0.02 * in_a_day else np.ones(size, dtype=bool)
