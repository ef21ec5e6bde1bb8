"""Years, quarters, months and weeks: as names of columns, and mixed in one column."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from hetgp.tables.values.calendar import with_century
from hetgp.tables.values.cells import Cells, Floats, Mask
from hetgp.tables.values.dates import looks_like_date, month_number, periods_of

LENGTH_NAMES = {365.0: "years", 90.0: "quarters", 28.0: "months", 7.0: "weeks"}

# As R, Stata, the FAO and the IMF make a name of a year, and as the World Bank tags one.
_DECORATED = re.compile(r"(?:[XYF]|YR|[FC]Y ?)?([12][0-9]{3})(?:\.0| \[YR[0-9]{4}\])?", re.I)
# A footnote, or a mark for actual, estimated, forecast, budgeted, planned or revised figures.
_MARKED = re.compile(
    r"(.*[0-9]) ?(?:\*+|\([^()]{1,12}\)|\[[a-z0-9 ]{1,8}\])|(.*[0-9]{4}) ?[AEFBPR]", re.I
)
_SHORT_YEAR = re.compile(r"[FC]Y ?'?([0-9]{2})", re.IGNORECASE)
_OF_A_FISCAL_YEAR = re.compile(r"(Q[1-4])[- ]?FY ?([0-9]{2,4})|FY ?([0-9]{2,4})[- ]?(Q[1-4])", re.I)
_SPLIT_YEAR = re.compile(
    r"(?:FY ?)?([12][0-9]{3})[-/\u2013](?:[12][0-9])?([0-9]{2})", re.IGNORECASE
)
_STEMMED = re.compile(r"([^0-9]+?)[ _.]?([12][0-9]{3}.*)")
_MANGLED = re.compile(r"X?([12][0-9]{3})[._ ]?(0[1-9]|1[0-2])(?:[._ ]?([0-3][0-9]))?")
_YEAR = re.compile(r"1[5-9][0-9]{2}|2[01][0-9]{2}")
_QUARTER = re.compile(r"(?:q|qtr ?)([1-4])", re.IGNORECASE)


def as_period(name: str) -> str | None:
    """A column's name as the reader of dates takes it, if it is a date or a longer period."""
    if year := _DECORATED.fullmatch(name):
        return year[1] if _YEAR.fullmatch(year[1]) else None
    if (digits := _MANGLED.fullmatch(name)) and _YEAR.fullmatch(digits[1]):
        return "-".join(filter(None, digits.groups()))
    if looks_like_date(name):
        return name
    if short := _SHORT_YEAR.fullmatch(name):
        return str(int(with_century(np.array(float(short[1])))))
    if fiscal := _OF_A_FISCAL_YEAR.fullmatch(name):
        return as_period(f"{fiscal[1] or fiscal[4]} {fiscal[2] or fiscal[3]}")
    marked = _MARKED.fullmatch(name)
    return as_period(marked[1] or marked[2]) if marked else _first_year(name)


def periods_among(names: Sequence[str]) -> list[str | None]:
    """As `as_period`, for a table that is known to be wide, where the names explain each other.

    2010-11 beside 2011-12 is a year. Failing plain names, `sales_2021` and `sales_2022` serve.
    """
    periods = [as_period(name) for name in names]
    years = [_first_year(name) for name in names]
    if sum(map(bool, years)) > 1 and all(y or not p for y, p in zip(years, periods, strict=True)):
        return years
    if any(periods):
        return periods
    stemmed = [_STEMMED.fullmatch(name) for name in names]
    periods = [found and as_period(found[2]) for found in stemmed]
    stems = {found[1] for found, period in zip(stemmed, periods, strict=True) if found and period}
    return periods if len(stems) == 1 else [None] * len(names)


def _first_year(name: str) -> str | None:
    """Of a financial or school year, such as 2021/22."""
    split = _SPLIT_YEAR.fullmatch(name)
    return split[1] if split and (int(split[1]) + 1) % 100 == int(split[2]) else None


def as_part_of_year(name: str) -> str | None:
    """A month or a quarter with no year, as what would follow the year: `-03` or `-Q1`."""
    if month := month_number(name):
        return f"-{month:02}"
    return f"-Q{quarter[1]}" if (quarter := _QUARTER.fullmatch(name)) else None


def are_period_names(names: Sequence[str], fewest: int = 2) -> bool:
    """Whether some of these are distinct periods. Bare years must also run evenly."""
    periods = [period for name in names if (period := as_period(name))]
    if len(periods) < fewest or len(set(periods)) < len(periods):
        return False
    if any(name.isdigit() and not as_period(name) for name in names):
        return False  # such as wavelengths
    if not all(map(str.isdigit, periods)):
        return True
    steps = np.diff([int(year) for year in periods])
    is_ordered = (steps > 0).all() or (steps < 0).all()
    return bool(is_ordered and 2 * np.isin(np.abs(steps), (1, 2, 5, 10)).sum() >= len(steps))


def longer_periods(cells: Cells) -> tuple[Mask, str] | None:
    """In a column that mixes lengths of period, which cells are not of the shortest; and its name.

    Such cells are totals or averages of the others.
    """
    if not cells.has_text or not _may_be_mixed(cells):
        return None
    labels = cells.labels
    distinct = labels.drop_nulls().unique()
    lengths = periods_of(distinct)[1]
    if np.isnan(lengths).mean() > 0.1 or len(np.unique(lengths[~np.isnan(lengths)])) < 2:
        return None
    shortest = float(np.nanmin(lengths))
    if (lengths == shortest).sum() < 2:
        return None
    longer = labels.is_in(distinct.filter(lengths > shortest).to_list())
    return longer.fill_null(False).to_numpy(), LENGTH_NAMES[shortest]


def lengths_of(periods: Sequence[str]) -> Floats:
    """In days. A date is one day."""
    return np.nan_to_num(periods_of(pl.Series(periods, dtype=pl.String))[1], nan=1.0)


def _may_be_mixed(cells: Cells) -> bool:
    """A cheap test, since nearly all columns hold no periods at all."""
    places = {place % len(cells) for place in (0, 1, len(cells) // 2, -2, -1)}
    sample = filter(None, (cells.text[place] for place in places))
    return any(_is_coarse(cell) and looks_like_date(cell) for cell in sample)


def _is_coarse(date: str) -> bool:
    """A day takes three numbers, or two and the month's name."""
    return len(re.findall(r"[0-9]+|[^\W0-9_]{3,}", date)) < 3
