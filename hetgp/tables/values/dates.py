"""Dates and times written as text. The result is seconds since 1970 UTC."""

import re

import numpy as np
import polars as pl

from hetgp.tables.errors import CellError, refuse_first
from hetgp.tables.options import DateOrder
from hetgp.tables.values.calendar import days_of, first_year, full_year, monday_of
from hetgp.tables.values.cells import Floats, mask, not_null, to_floats
from hetgp.tables.values.spelling import Spelling
from hetgp.tables.values.zones import to_utc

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
# Hours east of UTC. Abbreviations with two meanings (CST, IST, BST) are left out.
_ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9},
    **{"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
_MONTH = "|".join(sorted(_MONTHS, key=len, reverse=True))
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_TIME = (
    r"(?:(?P<gap>t|,? +| at |[_:])(?P<hour>[0-9]{1,2})"
    r"(?:(?P<colon>[:.h])?(?P<minute>[0-9]{2})"
    r"(?:[:.]?(?P<second>[0-9]{2})(?:[.,](?P<fraction>[0-9]+))?)?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?"
    rf" ?(?P<zone>{'|'.join(_ZONES)})?"
    r"(?:(?P<east>[+-])(?P<zone_hour>[0-9]{1,2}?)(?::?(?P<zone_minute>[0-9]{2}))?)?"
    r"(?:\[[a-z_/+-]+\])?)?$"
)
_YEAR = "[0-9]{4}|[0-9]{2}"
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
        rf"(?P<name>{_MONTH})\.?[-/ ](?P<year>[0-9]{{4}})",
        rf"(?P<year>[12][0-9]{{3}})[-/ ](?P<name>{_MONTH})\.?",
        r"(?P<year>[12][0-9]{3})[- ]?m(?P<month>0?[1-9]|1[0-2])",
        r"(?P<year>[12][0-9]{3})[-/ ]?q(?P<quarter>[1-4])",
        r"q(?P<quarter>[1-4])[-/ ](?P<year>[12][0-9]{3})",
        r"(?P<year>[12][0-9]{3})[- ]?w(?P<week>[0-5][0-9])",
    )
)
_PLAIN_UTC = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9]{2}:[0-9]{2}:[0-5][0-9](?:\.[0-9]+)?Z?$"
_COMPILED = tuple(re.compile(pattern) for pattern in _PATTERNS)
_FIELDS = sorted({name for pattern in _COMPILED for name in pattern.groupindex})
_ORDERS: dict[DateOrder, tuple[str, str, str]] = {
    "dmy": ("last", "middle", "first"),
    "mdy": ("last", "first", "middle"),
    "ymd": ("first", "middle", "last"),
}


def looks_like_date(cell: str) -> bool:
    if not 6 <= len(cell) <= 80 or cell.isdigit():
        return False
    cell = " ".join(cell.lower().split())
    found = next(filter(None, (pattern.match(cell) for pattern in _COMPILED)), None)
    if found is None:
        return False
    parts = found.groupdict()
    # After a blank, 10 and 10.25 are numbers and not times.
    is_time = parts.get("colon") in (":", "h") or parts.get("half") or parts.get("second")
    return " " not in (parts.get("gap") or "") or bool(is_time)


def read_dates(text: pl.Series, known: Spelling, *, learning: bool) -> tuple[Floats, Spelling]:
    """The instants, and `known` with what these cells settled."""
    if (plain := _read_plain_utc(text)) is not None:
        if known.timezone:
            plain = to_utc(plain, ~mask(text.str.ends_with("Z")), known.timezone)
        return plain, known.model_copy(update={"offsets": False})
    present, parts = not_null(text), _dissect(text)
    clock = _clock(parts)
    is_dated = not_null(parts["year"]) | not_null(parts["first"])
    refuse_first(present & (~is_dated | np.isnan(clock)), NOT_A_TIME)
    order = known.date_order
    if parts["first"].is_not_null().any():
        parts, order = _settle_order(parts, order)
    start = first_year(parts["year"]) if learning else known.first_year
    days = _days(parts, start)
    refuse_first(present & np.isnan(days), NOT_A_TIME)
    offset = _offset(parts)
    refuse_first(np.abs(offset) > 18 * 3600, NOT_A_TIME)
    has_offsets = bool((np.abs(offset) > 0).any())
    if has_offsets and not known.timezone:
        refuse_first(
            present & np.isnan(offset),
            "has no UTC offset, but other cells have one. Give every time its offset, or none.",
        )
    fraction = to_floats("0." + parts["fraction"].fill_null("0"))
    settled = {"date_order": order, "offsets": has_offsets, "first_year": start}
    seconds = days * 86400 + clock - np.nan_to_num(offset) + fraction
    return to_utc(seconds, np.isnan(offset), known.timezone), known.model_copy(update=settled)


def days_from_digits(numbers: Floats) -> Floats:
    """Days since 1970 for dates such as 20240331; NaN for any other number."""
    numbers = np.where((numbers >= 1e7) & (numbers < 1e8), numbers, np.nan)
    numbers = np.where(numbers % 1 == 0, numbers, np.nan)
    return days_of(numbers // 10000, numbers // 100 % 100, numbers % 100)


def _read_plain_utc(text: pl.Series) -> Floats | None:
    """The commonest spelling, read several times faster. None if any cell is another."""
    if not text.str.contains(_PLAIN_UTC).all():
        return None
    whole = text.str.slice(0, 19).str.replace(" ", "T", literal=True)
    moments = whole.str.to_datetime("%Y-%m-%dT%H:%M:%S", time_unit="ms", strict=False, cache=False)
    if moments.null_count() > text.null_count():
        return None
    fraction = to_floats(text.str.slice(19).str.strip_suffix("Z"))
    return to_floats(moments.to_physical()) / 1000 + np.nan_to_num(fraction)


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


def _offset(parts: pl.DataFrame) -> Floats:
    """Seconds east of UTC; NaN where the cell does not say."""
    named = to_floats(parts["zone"].replace_strict(_ZONES, default=None, return_dtype=pl.Int32))
    size = 3600 * to_floats(parts["zone_hour"]) + 60 * to_floats(
        parts["zone_minute"].fill_null("0")
    )
    written = np.where(mask(parts["east"] == "-"), -size, size)
    return np.where(np.isnan(written), 3600 * named, written)


def _settle_order(
    parts: pl.DataFrame, given: DateOrder | None
) -> tuple[pl.DataFrame, DateOrder | None]:
    """The parts with year, month and day filled in, and the order if only one fits."""
    loose = not_null(parts["first"])
    orders: list[DateOrder] = [given] if given else ["dmy", "mdy"]
    if not given and (parts["mark"] == "-").any() and (parts["last"].str.len_bytes() == 2).all():
        orders.append("ymd")
    readings = {}
    for order in orders:
        year, month, day = (parts[field] for field in _ORDERS[order])
        readings[order] = days_of(full_year(year, None), to_floats(month), to_floats(day))
    faults = {order: loose & np.isnan(days) for order, days in readings.items()}
    best = min(orders, key=lambda order: int(faults[order].sum()))
    refuse_first(
        faults[best],
        f"is not a date in the column's order, {best}. Correct it, or set `date_order`.",
    )
    rivals = [order for order in orders if order != best and not faults[order].any()]
    for rival in rivals:
        differs = loose & (readings[rival] != readings[best])
        if differs.any():
            raise CellError(
                int(differs.argmax()),
                "is ambiguous: no date in the column shows which part is the day. "
                f"Set `date_order` to {' or '.join([best, *rivals])}.",
            )
    fields = zip(("year", "month", "day"), _ORDERS[best], strict=True)
    return parts.with_columns(pl.coalesce(*pair) for pair in fields), None if rivals else best
