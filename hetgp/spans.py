"""Spans of time as people write them: ``90m``, ``48h``, ``7d``, ``3M``, ``1y``."""

import re

from hetgp.tables.errors import quote
from hetgp_core import InputError
from hetgp_core.forecast.calendar.clock import DAY, YEAR

_UNITS = {"y": YEAR, "M": YEAR / 12, "d": DAY, "h": 3600.0, "m": 60.0, "s": 1.0, "ms": 1e-3}
_WORDS = {
    "year": YEAR,
    "quarter": YEAR / 4,
    "month": YEAR / 12,
    "week": 7 * DAY,
    "day": DAY,
    "hour": 3600.0,
    "minute": 60.0,
    "second": 1.0,
}
_ABBREVIATIONS = {"w": "week", "q": "quarter", "mo": "month", "min": "minute", "sec": "second"}
_SPAN = re.compile(r"\s*([0-9]{1,30}(?:\.[0-9]{1,30})?)\s*([A-Za-z]+)\s*")
_ROUNDING = 1e-4
_INTERVALS = {"mo": YEAR / 12, "w": 7 * DAY, "d": DAY, "ms": 1e-3}


def seconds_of(text: str, option: str) -> float:
    """As on a dashboard, `m` is a minute and `M` a month. A month or a year has its mean length."""
    if match := _SPAN.fullmatch(text):
        unit, lower = match[2], match[2].lower()
        word = _ABBREVIATIONS.get(lower, lower.removesuffix("s"))
        size = _UNITS.get(unit) or _UNITS.get(lower) or _WORDS.get(word)
        if size and float(match[1]) > 0:
            return float(match[1]) * size
    raise InputError(
        f"Bad {option!r}: {quote(text)} is not a span of time. Write one such as 90m, 48h, 7d, 2w, "
        "3M or 1y."
    )


def spelled(seconds: float) -> str:
    """In the largest unit that it is a whole number of, or else with decimals."""
    fitting = [
        (unit, seconds / size) for unit, size in _UNITS.items() if seconds >= size * (1 - _ROUNDING)
    ]
    for unit, count in fitting:
        if abs(count - round(count)) < _ROUNDING and count < 1000:
            return f"{round(count)}{unit}"
    unit, count = next((pair for pair in fitting if pair[0] != "M"), ("s", seconds))
    return f"{count:.6f}".rstrip("0") + unit if count < 1 else f"{count:.5g}{unit}"


def interval(text: str, option: str) -> str:
    """For Polars, in the largest unit of the calendar that it is a whole number of."""
    seconds = seconds_of(text, option)
    for unit, size in _INTERVALS.items():
        number = round(seconds / size)
        if number and abs(seconds - number * size) < _ROUNDING and seconds <= 100 * YEAR:
            return f"{number}{unit}"
    raise InputError(f"Bad {option!r}: {quote(text)} is not from a millisecond to a hundred years.")
