"""The ways in which a day can recur. Each rule gives every day a code, or -1."""

import numpy as np

from hetgp_core.numerics.linalg import Array, Indices

HOLIDAY_REACH = 3  # days on each side
_EASTER_REACH = 50, 61  # from Carnival to Corpus Christi
# Each rule, and how many codes it has. Their order is part of the series file.
RULES = {
    "day of the month": 31,
    "day from the month's end": 3,
    "first or last working day of the month": 2,
    "weekday of the month": 35,
    "date": 372,
    "weekday of the year": 420,
    "day after a weekday of the year": 420,
    "last weekday of a month of the year": 84,
    "day from Easter": sum(_EASTER_REACH),
    "day from a holiday": 2 * HOLIDAY_REACH,
    "day from the quarter's end": 6,
    "first or last working day of the quarter": 2,
}
MONTHLY_RULES = 4  # the first ones
RUNS = [list(RULES).index(rule) for rule in ("date", "day from Easter")]  # next code, next day


def day_codes(day: Array, from_holiday: Array) -> Indices:
    """(rules, days). `day` counts local dates from 1970, and `from_holiday` from the nearest."""
    date = np.clip(day, -690_000, 2_900_000).astype(np.int64)
    year, month, of_month, to_end, weekday = _parts(date)
    is_working, easter = weekday < 5, date - _easter(year) + _EASTER_REACH[0]
    is_first = is_working & ((of_month == 0) | ((weekday == 0) & (of_month < 3)))
    is_last = is_working & ((to_end == 0) | ((weekday == 4) & (to_end < 3)))
    near = np.where(from_holiday > 0, from_holiday - 1, from_holiday) + HOLIDAY_REACH
    begins, ends = month % 3 == 0, month % 3 == 2
    codes = [
        of_month,
        np.where(to_end < 3, to_end, -1),
        np.where(is_first, 0, np.where(is_last, 1, -1)),
        _nth_weekday(date) % 35,
        31 * month + of_month,
        _nth_weekday(date),
        _nth_weekday(date - 1),
        np.where(to_end < 7, 7 * month + weekday, -1),
        np.where((easter >= 0) & (easter < sum(_EASTER_REACH)), easter, -1),
        np.where((from_holiday != 0) & (np.abs(from_holiday) <= HOLIDAY_REACH), near, -1),
        np.where(ends & (to_end < 3), to_end, np.where(begins & (of_month < 3), 3 + of_month, -1)),
        np.where(is_first & begins, 0, np.where(is_last & ends, 1, -1)),
    ]
    return np.array(codes, dtype=np.intp)


def _parts(date: Indices) -> tuple[Indices, ...]:
    """The year; and from 0 the month, its day, the days to its end and the weekday from Monday."""
    months = date.astype("datetime64[D]").astype("datetime64[M]")
    first, following = (
        own.astype("datetime64[D]").astype(np.int64) for own in (months, months + 1)
    )
    year, month = np.divmod(months.astype(np.int64), 12)
    return year + 1970, month, date - first, following - 1 - date, (date + 3) % 7


def _nth_weekday(date: Indices) -> Indices:
    """Such as the fourth Thursday of November."""
    _, month, of_month, _, weekday = _parts(date)
    return np.asarray(35 * month + 7 * (of_month // 7) + weekday)


def _easter(year: Indices) -> Indices:
    """By Gauss's rule for the Gregorian calendar, as days since 1970."""
    century = year // 100
    lunar = 15 + century - century // 4 - (13 + 8 * century) // 25
    full_moon = (19 * (year % 19) + lunar) % 30
    full_moon -= (full_moon + year % 19 // 11) // 29
    march = (
        ((year - 1970) * 12 + 2).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    )
    moon = march + 20 + full_moon
    return np.asarray(moon + 7 - (moon + 4) % 7)
