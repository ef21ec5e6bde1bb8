"""Which part of a date such as 23.05.08 is the day, which the month and which the year."""

import re
import time

import numpy as np
import polars as pl

from hetgp.tables.errors import CellError, refuse_first
from hetgp.tables.options import DateOrder
from hetgp.tables.values.cadence import most_even, runs_evenly
from hetgp.tables.values.calendar import DAY, days_of, full_year
from hetgp.tables.values.cells import Floats, not_null, to_floats
from hetgp.tables.values.spelling import Spelling

# Where the year, the month and the day stand.
_PLACES: dict[DateOrder, tuple[str, str, str]] = {
    "dmy": ("last", "middle", "first"),
    "mdy": ("last", "first", "middle"),
    "ymd": ("first", "middle", "last"),
}
_FORMATS: dict[DateOrder, re.Pattern[str]] = {
    "dmy": re.compile(r"\bdd[-/.]mm[-/.]yy", re.IGNORECASE),
    "mdy": re.compile(r"\bmm[-/.]dd[-/.]yy", re.IGNORECASE),
    "ymd": re.compile(r"(?<!y)yy[-/.]mm[-/.]dd", re.IGNORECASE),
}


def order_in(name: str) -> DateOrder | None:
    """From a name or a unit that spells the format, such as `Date (MM/DD/YYYY)`."""
    return next((order for order, form in _FORMATS.items() if form.search(name)), None)


def settle_order(
    parts: pl.DataFrame, clock: Floats, known: Spelling, near: float | None
) -> tuple[pl.DataFrame, Spelling]:
    """The parts with year, month and day filled in, and `known` with the order if one fits."""
    loose = not_null(parts["first"])
    orders: list[DateOrder] = [known.date_order] if known.date_order else ["dmy", "mdy"]
    if not known.date_order and (parts["last"].str.len_bytes() == 2).all():
        orders.append("ymd")
    readings = _read(parts, orders, clock)
    faults = {order: loose & np.isnan(times) for order, times in readings.items()}
    sound = {order: readings[order] for order in orders if not faults[order].any()}
    # With dots or slashes the year seldom comes first, so that order needs evidence.
    is_rare = len(orders) == 3 and not (parts["mark"] == "-").any()
    assumed = False
    if len(sound) > 1 and (even := most_even(sound)):
        assumed = not (is_rare and sound.keys() == {even, "ymd"} and even != "ymd")
        orders = [even]
    elif is_rare and sound.keys() == {"ymd"}:
        # Or else one slip, such as 31.02.24, would turn every other date around.
        most_fail = 2 * min(faults["dmy"].sum(), faults["mdy"].sum()) > loose.sum()
        orders = orders if most_fail or runs_evenly(sound["ymd"]) else orders[:2]
    elif is_rare and "ymd" in sound:
        usual, year_first = next(iter(sound.values())), sound["ymd"]
        assumed = _span(year_first) <= _span(usual)
        orders = orders if assumed and _is_nearer(year_first, usual, near) else orders[:2]
    elif is_rare:
        orders = orders[:2]
    best = min(orders, key=lambda order: int(faults[order].sum()))
    refuse_first(
        faults[best],
        f"is not a date in the column's order, {best}. Correct it, or set `date_order`.",
    )
    rivals = [order for order in orders if order != best and order in sound]
    for rival in rivals:
        differs = loose & (readings[rival] != readings[best])
        if differs.any():
            raise CellError(
                int(differs.argmax()),
                "is ambiguous: no date in the column shows which part is the day. "
                f"Set `date_order` to {' or '.join([best, *rivals])}.",
            )
    fields = zip(("year", "month", "day"), _PLACES[best], strict=True)
    settled = known.but(
        date_order=None if rivals else best,
        order_assumed=known.order_assumed or (assumed and not rivals),
    )
    return parts.with_columns(pl.coalesce(*pair) for pair in fields), settled


def _read(parts: pl.DataFrame, orders: list[DateOrder], clock: Floats) -> dict[DateOrder, Floats]:
    places = [_PLACES[order] for order in orders]
    years = {field: full_year(parts[field], None) for field in {place[0] for place in places}}
    numbers = {field: to_floats(parts[field]) for field in {f for p in places for f in p[1:]}}
    return {
        order: days_of(years[year], numbers[month], numbers[day]) * DAY + clock
        for order, (year, month, day) in zip(orders, places, strict=True)
    }


def _span(times: Floats) -> float:
    return float(np.nanmax(times) - np.nanmin(times))


def _is_nearer(times: Floats, others: Floats, near: float | None) -> bool:
    """To a model's own times; or else to today, which no log can be later than."""
    last, other = float(np.nanmax(times)), float(np.nanmax(others))
    if near is not None:
        return abs(last - near) < abs(other - near)
    today = time.time() + DAY
    return last <= today and not last <= other <= today
