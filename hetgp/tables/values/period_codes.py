"""Months, quarters and weeks written as one number, such as 202305, 2023.05 or 05.2023."""

import re
from typing import get_args

import numpy as np

from hetgp.tables.values.cadence import runs_evenly
from hetgp.tables.values.calendar import DAY, days_of, monday_of
from hetgp.tables.values.cells import Cells, Floats, to_floats
from hetgp.tables.values.spelling import PeriodCode

CODES: tuple[PeriodCode, ...] = get_args(PeriodCode)

_YEARS = (1800, 2103)
_NAMES = {
    "m": re.compile(r"month|monat|mois|\bmes\b"),
    "q": re.compile(r"quart|qtr|trimestre"),
    "w": re.compile(r"week|woche|seman|semaine|\b(?:wk|kw)\b"),
}
_ANY_PERIOD = re.compile(r"period|\bdate\b")
_WRITTEN = re.compile(r"[12][0-9]{3}\.?[0-9]{1,2}|[0-9]{1,2}\.[12][0-9]{0,3}")


def period_code(name: str, cells: Cells) -> PeriodCode | None:
    """The form under which a column that is named for a period runs evenly, if there is one."""
    words = name.lower().replace("_", " ")
    units = [unit for unit, pattern in _NAMES.items() if pattern.search(words)]
    units = units or (list(_NAMES) if _ANY_PERIOD.search(words) else [])
    if not (units and len(cells) and _WRITTEN.fullmatch(cells.shown(int(cells.present.argmax())))):
        return None
    numbers = np.unique(as_numbers(cells)[cells.without_placeholders.present])
    readings = ((code, code_seconds(numbers, code)) for u in units for code in CODES if u in code)
    sound = (code for code, times in readings if not np.isnan(times).any() and runs_evenly(times))
    return next(sound, None)


def as_numbers(cells: Cells) -> Floats:
    """The dot is part of the code, whatever the file's decimal mark."""
    return np.fmax(cells.numbers, to_floats(cells.text))


def code_seconds(numbers: Floats, code: str) -> Floats:
    """Each period's start since 1970; NaN where a number is no such code."""
    digits = numbers * 10 ** len(code.partition(".")[2])
    digits = np.where(np.abs(digits - np.round(digits)) < 1e-6, np.round(digits), np.nan)
    if code.startswith("y"):
        year, part = np.divmod(digits, 10 if "q" in code else 100)
    else:
        part, year = np.divmod(digits, 10_000)
    year = np.where((year >= _YEARS[0]) & (year < _YEARS[1]), year, np.nan)
    if "w" in code:
        return monday_of(year, part) * DAY
    return days_of(year, 3 * part - 2 if "q" in code else part, np.ones_like(year)) * DAY
