"""Dates and times written as text. The result is seconds since 1970 UTC."""

import re

import numpy as np
import polars as pl

from hetgp.tables.errors import CellError, refuse_first
from hetgp.tables.values.cadence import evenness, runs_evenly
from hetgp.tables.values.calendar import DAY, days_of, first_year, full_year, monday_of
from hetgp.tables.values.cells import (
    MANY,
    Floats,
    Integers,
    Mask,
    mask,
    not_null,
    read_plain_times,
    to_floats,
)
from hetgp.tables.values.orders import settle_order
from hetgp.tables.values.spelling import Hints, Spelling
from hetgp.tables.values.zones import ZONES, to_utc

NOT_A_TIME = (
    "is not a date or time. Write it like 2024-03-31T14:30:00Z, empty the cell, "
    "or set the column's type with `types`."
)

# English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTH_NAMES = (
    "january januar jänner janvier janv enero gennaio janeiro januari",
    "february februar février févr febrero febbraio fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet juil julio luglio julho",
    "august août agosto augustus",
    "september sept septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
_MONTHS = {
    spelling: number
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for spelling in (name, name[:3])
    if spelling != "jui"
}
_MONTH = "|".join(sorted(_MONTHS, key=len, reverse=True))
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_TIME = (
    r"(?:(?P<gap>t|,? +| at |[_:])(?P<hour>[0-9]{1,2})"
    r"(?:(?P<colon>[:.h])?(?P<minute>[0-9]{2})"
    r"(?:[:.]?(?P<second>[0-9]{2})(?:[.,:](?P<fraction>[0-9]+))?)?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
    rf" ?(?P<zone>{'|'.join(ZONES)})?"
    r"(?:(?P<east>[+-])(?P<zone_hour>[0-9]{1,2}?)(?::?(?P<zone_minute>[0-9]{2}))?)?"
    r"(?:\[[a-z_/+-]+\])?)?$"
)
_YEAR = "[0-9]{4}|[0-9]{2}"
_BEFORE_SHORT_YEAR = "(?:[-/ ]| ?['\u2019])"
_MONTH_AND_TWO_DIGITS = rf"(?i)^(?:{_MONTH})\.?[-/ ]?[0-9]{{2}}$"
_DIGITS_AND_MONTH = rf"(?i)^[0-9]{{1,2}}-(?:{_MONTH})$"
_DIGITS_AND_CLOCK = "^[0-9./-]+[T ][0-9]{1,2}:"
_A_DIGIT = re.compile("[0-9]")
# Python and Polars both read these patterns, against lower-case text. The first match wins.
_PATTERNS = tuple(
    f"^{_WEEKDAY}{date}{_TIME}"
    for date in (
        r"(?P<year>[0-9]{4})[-/.年] ?(?P<month>[0-9]{1,2})[-/.月] ?(?P<day>[0-9]{1,2})[日.]?",
        r"(?P<first>[0-9]{1,2})(?P<mark>[-/.]) ?(?P<middle>[0-9]{1,2})[-/.] ?"
        rf"(?P<last>{_YEAR})",
        rf"(?P<day>[0-9]{{1,2}})(?:st|nd|rd|th|\.)?(?: de |[-/ ])?(?P<name>{_MONTH})\.?"
        rf"(?: de |, |[-/ ])?(?P<year>{_YEAR})",
        rf"(?P<name>{_MONTH})\.?[-/ ](?P<day>[0-9]{{1,2}})(?:st|nd|rd|th)?(?:, ?|[-/ ])"
        rf"(?P<year>{_YEAR})",
        rf"(?P<year>[0-9]{{4}})[-/ ](?P<name>{_MONTH})[-/ ](?P<day>[0-9]{{1,2}})",
        r"(?P<year>(?:19|20)[0-9]{2})(?P<month>[01][0-9])(?P<day>[0-3][0-9])",
    )
) + tuple(
    f"^{period}$"
    for period in (
        r"(?P<year>[12][0-9]{3})[-/](?P<month>0[1-9]|1[0-2])",
        r"(?P<month>0?[1-9]|1[0-2])/(?P<year>[12][0-9]{3})",
        rf"(?P<name>{_MONTH})\.?[-/ ]?(?P<year>[0-9]{{4}})",
        rf"(?P<name>{_MONTH})\.?{_BEFORE_SHORT_YEAR}?(?P<year>[0-9]{{2}})",
        rf"(?P<year>[12][0-9]{{3}})[-/ ](?P<name>{_MONTH})\.?",
        rf"(?P<year>[0-9]{{2}})-(?P<name>{_MONTH})",
        r"(?P<year>[12][0-9]{3})[- ]?m(?P<month>0?[1-9]|1[0-2])",
        r"(?P<year>[12][0-9]{3})[-/ ]?q(?P<quarter>[1-4])",
        r"q(?P<quarter>[1-4])[-/ ](?P<year>[12][0-9]{3})",
        rf"q(?P<quarter>[1-4]){_BEFORE_SHORT_YEAR}(?P<year>[0-9]{{2}})",
        r"(?P<quarter>[1-4])q ?(?P<year>[12][0-9]{3}|[0-9]{2})",
        r"(?P<year>[12][0-9]{3})[- ]?w(?P<week>[0-5]?[0-9])",
        r"w(?P<week>[0-5]?[0-9])[-/ ](?P<year>[12][0-9]{3})",
    )
)
_COMPILED = tuple(re.compile(pattern) for pattern in _PATTERNS)
_FIELDS = sorted({name for pattern in _COMPILED for name in pattern.groupindex})
_OF_A_DATE = ("year", "quarter", "month", "name", "week", "day", "first", "mark", "middle", "last")


def looks_like_date(cell: str) -> bool:
    if not 4 <= len(cell) <= 80 or cell.isdigit() or not _A_DIGIT.search(cell):
        return False
    cell = " ".join(cell.lower().split())
    found = next(filter(None, (pattern.match(cell) for pattern in _COMPILED)), None)
    if found is None:
        return False
    parts = found.groupdict()
    # After a blank, 10 and 10.25 are numbers and not times.
    is_time = parts.get("colon") in (":", "h") or parts.get("half") or parts.get("second")
    return " " not in (parts.get("gap") or "") or bool(is_time)


def read_dates(
    text: pl.Series, known: Spelling, hints: Hints, *, learning: bool
) -> tuple[Floats, Spelling]:
    """The instants, and `known` with what these cells settled."""
    if (plain := read_plain_times(text)) is not None:
        return from_plain_times(*plain, known, hints)
    present, (parts, clock, fraction, offset) = not_null(text), _dates_and_times(text)
    is_dated = not_null(parts["year"]) | not_null(parts["first"])
    refuse_first(present & (~is_dated | np.isnan(clock)), NOT_A_TIME)
    if parts["first"].is_not_null().any():
        of_day = clock if hints.clock is None else clock + hints.clock
        parts, known = settle_order(parts, of_day, known, hints.near)
    if learning and lack_years(text):
        raise CellError(int(present.argmax()), "is a day with no year. Write the year too.")
    start = first_year(parts["year"]) if learning else known.first_year
    days = _days(parts, start)
    refuse_first(present & np.isnan(days), NOT_A_TIME)
    refuse_first(np.abs(offset) > 18 * 3600, NOT_A_TIME)
    has_offsets = bool((np.abs(offset) > 0).any())
    if has_offsets and not known.timezone and known.offset is None:
        refuse_first(
            present & np.isnan(offset),
            "has no UTC offset, but other cells have one. Give every time its offset, or none.",
        )
    seconds = days * 86400 + clock - np.nan_to_num(offset) + fraction
    settled = known.but(offsets=has_offsets, first_year=start)
    return to_instants(seconds, np.isnan(offset), known, hints), settled


def lack_years(text: pl.Series) -> bool:
    """Whether these, such as Jan-20 or 20-Jan, are days. Excel writes January 2020 both ways."""
    first = next(iter(text.drop_nulls().head(1)), "")
    pattern = _MONTH_AND_TWO_DIGITS if first[:1].isalpha() else _DIGITS_AND_MONTH
    if not (re.match(pattern, first) and text.str.contains(pattern).all()):
        return False
    parts = _dissect(text.drop_nulls().unique())
    months = _days(parts, None)
    # A sheet also makes 10-Dec of the range 10-12, so that form must show itself to be months.
    if pattern == _DIGITS_AND_MONTH and (np.isnan(months).any() or not runs_evenly(months)):
        return True
    days = _days(parts.with_columns(day="year", year=pl.lit("2000")), None)
    if np.isnan(days).any() or len(days) < 2:
        return False
    if parts["name"].n_unique() == 1:  # the same month of a few years, or else its days
        return len(days) > 12
    return evenness(days) > evenness(months)


def month_number(name: str) -> int | None:
    return _MONTHS.get(name.lower().removesuffix("."))


def number_in_year(text: pl.Series, period: str) -> pl.Series:
    """With digits for a month's name, and for such as Q1, M01 or Week 5. Other cells stay."""
    distinct = text.drop_nulls().unique()
    numbered = re.compile(rf"(?:{period}|{period[0]}|qtr|wk|kw)\.? ?([0-9]{{1,2}})", re.IGNORECASE)

    def number(cell: str) -> str:
        if found := numbered.fullmatch(cell):
            return found[1]
        return str((period == "month" and month_number(cell)) or cell)

    return text.replace(distinct, [number(cell) for cell in distinct]) if len(distinct) else text


def periods_of(text: pl.Series) -> tuple[Floats, Floats]:
    """Each cell's first day since 1970, and its usual length in days: NaN if it names no period.

    A period is a year, a quarter, a month or a week.
    """
    parts = _dissect(text)
    years = to_floats(text.str.extract("^([12][0-9]{3})$"))
    starts = np.fmax(
        _days(parts, first_year(parts["year"])), days_of(years, years * 0 + 1, years * 0 + 1)
    )
    is_month = not_null(parts["year"]) & ~not_null(parts["day"])
    kinds = [~np.isnan(years), not_null(parts["quarter"]), not_null(parts["week"]), is_month]
    lengths = np.select(kinds, [365.0, 90.0, 7.0, 28.0], np.nan)
    return np.where(np.isnan(lengths), np.nan, starts), lengths


def read_times_of_day(text: pl.Series) -> tuple[Floats, Floats]:
    """Seconds since midnight and east of UTC. Each is NaN where the cell does not give it."""
    distinct = text.drop_nulls().unique()
    if distinct.is_empty():
        return np.full(len(text), np.nan), np.full(len(text), np.nan)
    # Davis writes 2:30p, and a sheet may put its day zero before a time.
    plain = distinct.str.replace(r"(?i)([0-9] ?[ap])$", "${1}m")
    parts = _dissect("2000-01-01 " + plain.str.replace("^(?:1899-12-3[01]|1900-01-01)[T ]", ""))
    seconds = _clock(parts) + _fraction(parts)
    seconds = np.where(not_null(parts["hour"]), seconds, np.nan)
    found, offsets = (
        to_floats(text.replace_strict(distinct, values, default=None, return_dtype=pl.Float64))
        for values in (pl.Series(seconds), pl.Series(_offset(parts)))
    )
    return found, offsets


def to_instants(seconds: Floats, is_local: Mask, known: Spelling, hints: Hints) -> Floats:
    """With the time of day that another column holds, and with local times moved to UTC."""
    if hints.clock is not None:
        seconds = np.where(seconds % DAY == 0, seconds + hints.clock, seconds)
    for offset in (hints.offsets, known.offset):
        if offset is not None:
            is_stated = is_local & ~np.isnan(offset)
            seconds, is_local = (
                np.where(is_stated, seconds - offset, seconds),
                is_local & ~is_stated,
            )
    return to_utc(seconds, is_local, known.timezone)


def from_plain_times(
    seconds: Floats, is_local: Mask, known: Spelling, hints: Hints
) -> tuple[Floats, Spelling]:
    if known.timezone or known.offset or known.parts:
        seconds = to_instants(seconds, is_local, known, hints)
    return seconds, known.model_copy(update={"offsets": False})


def _dates_and_times(text: pl.Series) -> tuple[pl.DataFrame, Floats, Floats, Floats]:
    """The dates' fields; the seconds since midnight, their fractions, and the UTC offsets.

    A long column repeats its dates, and its times of day, so each is dissected only once.
    """
    if len(text) < MANY:
        parts = _dissect(text)
        return parts, _clock(parts), _fraction(parts), _offset(parts)
    if text.str.contains(_DIGITS_AND_CLOCK).all():
        halves = text.str.replace("[T ]", " ").str.splitn(" ", 2).struct.unnest()
        (days, of_date), (clocks, of_time) = map(_distinct, halves.iter_columns())
        dates, times = _dissect(days + " 0:00"), _dissect("2000-01-01 " + clocks)
        clock = np.where(not_null(times["hour"]), _clock(times), np.nan)
    else:
        distinct, of_date = _distinct(text)
        dates = times = _dissect(distinct)
        clock, of_time = _clock(times), of_date
    unused = text.clear(len(text))  # one for all, since even a null takes 16 bytes
    fields = dates.select(_OF_A_DATE).iter_columns()
    parts = pl.DataFrame({f.name: f.gather(of_date) if f.count() else unused for f in fields})
    return parts, clock[of_time], _fraction(times)[of_time], _offset(times)[of_time]


def _distinct(text: pl.Series) -> tuple[pl.Series, Integers]:
    """The distinct cells, and each cell's position among them."""
    distinct = text.unique()
    return distinct, text.replace_strict(distinct, np.arange(len(distinct))).to_numpy()


def _dissect(text: pl.Series) -> pl.DataFrame:
    left = text.str.to_lowercase().str.replace_all(r"\s+", " ").str.replace("\u2212", "-")
    fields = dict.fromkeys(_FIELDS, text.clear(len(text)))
    for pattern in _PATTERNS:
        matched = left.str.contains(pattern)
        if matched.any():
            for found in left.str.extract_groups(pattern).struct.unnest():
                fields[found.name] = found.zip_with(found.is_not_null(), fields[found.name])
            left = left.set(matched, None)
        if left.null_count() == len(left):
            break
    return pl.DataFrame(fields)


def _days(parts: pl.DataFrame, start: int | None) -> Floats:
    """A week, month or quarter is its first day."""
    year = full_year(parts["year"], start)
    named = parts["name"].replace_strict(_MONTHS, default=None, return_dtype=pl.Int32)
    month = np.fmax(to_floats(parts["month"]), to_floats(named))
    month = np.fmax(month, 3 * to_floats(parts["quarter"]) - 2)
    days = days_of(year, month, to_floats(parts["day"].fill_null("1")))
    if parts["week"].is_not_null().any():
        return np.fmax(days, monday_of(year, to_floats(parts["week"])))
    return days


def _clock(parts: pl.DataFrame) -> Floats:
    hour, minute, second = (
        to_floats(parts[field].fill_null("0")) for field in ("hour", "minute", "second")
    )
    twelve_hour = not_null(parts["half"])
    sound = (minute < 60) & (second <= 60) & ~(twelve_hour & (hour > 12))
    is_time = twelve_hour | mask(parts["colon"].is_in([":", "h"]) | parts["second"].is_not_null())
    sound &= is_time | ~mask(parts["gap"].str.contains(" "))
    hour = np.where(twelve_hour, hour % 12 + 12 * mask(parts["half"] == "p"), hour)
    seconds = 3600 * hour + 60 * minute + second
    return np.where(sound & (seconds <= 86400), seconds, np.nan)


def _fraction(parts: pl.DataFrame) -> Floats:
    return to_floats("0." + parts["fraction"].fill_null("0"))


def _offset(parts: pl.DataFrame) -> Floats:
    """Seconds east of UTC; NaN where the cell does not say."""
    named = to_floats(parts["zone"].replace_strict(ZONES, default=None, return_dtype=pl.Int32))
    size = 3600 * to_floats(parts["zone_hour"]) + 60 * to_floats(
        parts["zone_minute"].fill_null("0")
    )
    written = np.where(mask(parts["east"] == "-"), -size, size)
    return np.where(np.isnan(written), 3600 * named, written)
