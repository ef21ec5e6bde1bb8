"""Years, months, days and weeks as days since 1970, NaN where there is no such date."""

import numpy as np
import polars as pl

from hetgp.tables.values.cells import Floats, Mask, mask, to_floats

DAY = 86400
_USUAL_FIRST_YEAR = 1950


def days_of(year: Floats, month: Floats, day: Floats) -> Floats:
    sound = (year >= 1) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(sound, (year - 1970) * 12 + month - 1, 0).astype(np.int64)
    start, end = (
        (months + step).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        for step in (0, 1)
    )
    return np.where(sound & (day <= end - start), start + day - 1, np.nan)


def monday_of(year: Floats, week: Floats) -> Floats:
    """Of an ISO 8601 week. The first holds 4 January, and the last 28 December."""
    first, last = (
        days_of(year, np.full_like(year, month), np.full_like(year, day))
        for month, day in ((1, 4), (12, 28))
    )
    monday = first - (first + 3) % 7 + 7 * (week - 1)  # 1970 began on a Thursday
    return np.where((week >= 1) & (monday <= last), monday, np.nan)


def full_year(year: pl.Series, start: int | None) -> Floats:
    """Two digits stand for one of the hundred years from `start`, or from the usual one."""
    number, start = to_floats(year), start or _USUAL_FIRST_YEAR
    return np.where(_is_short(year), start + (number - start) % 100, number)


def with_century(year: Floats) -> Floats:
    return np.where(year < 100, _USUAL_FIRST_YEAR + (year - _USUAL_FIRST_YEAR) % 100, year)


def day_of_year(year: Floats, day: Floats) -> Floats:
    one = np.ones_like(year)
    start, end = days_of(year, one, one), days_of(year + 1, one, one)
    return np.where((day >= 1) & (day <= end - start), start + day - 1, np.nan)


def first_year(year: pl.Series) -> int | None:
    """Where the hundred years must start to keep these together; None if the usual ones do."""
    years = np.unique(full_year(year, None)[_is_short(year)])
    gaps = np.diff(years)
    if not len(gaps) or gaps.max() <= 50:
        return None
    return int(years[gaps.argmax()] + gaps.max() // 2) - 100


def _is_short(year: pl.Series) -> Mask:
    return mask(year.str.len_bytes() <= 2)
