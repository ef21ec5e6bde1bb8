"""One time from several columns: a date and a time of day, or a year, a month, a day and so on."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from hetgp.tables.errors import CellError, TableError
from hetgp.tables.values.calendar import DAY, day_of_year, days_of, monday_of, with_century
from hetgp.tables.values.cells import Cells, Floats, Integers, Mask, mask, to_floats
from hetgp.tables.values.column import Column, locate
from hetgp.tables.values.dates import number_in_year, read_times_of_day
from hetgp.tables.values.epochs import clock_from_digits
from hetgp.tables.values.reading import WAY_ON, read_column, without_missing
from hetgp.tables.values.spelling import Hints, Part, Spelling
from hetgp.tables.values.zones import ZONES

Sources = Mapping[Part, tuple[str, Cells]]

# A zone has a column of its own in the files of the US Geological Survey, so CST is American.
_US_ZONES = ZONES | {"cst": -6, "cdt": -5, "akst": -9, "akdt": -8, "hst": -10, "ast": -4}
_SECONDS: dict[Part, tuple[int, int]] = {"hour": (3600, 24), "minute": (60, 59), "second": (1, 60)}
OF_A_YEAR: tuple[Part, ...] = ("month", "week", "quarter")
_PAIRS: dict[Part, int] = {"hhmm": 2, "hhmmss": 3}


def read_joined(
    name: str, sources: Sources, known: Spelling, hints: Hints, rows: Integers, *, learning: bool
) -> Column:
    reader = _Parts(sources, known, hints, rows)
    try:
        clock, offsets = reader.clock()
        cells = sources["date"][1] if "date" in sources else reader.dates()
    except TableError as problem:
        return Column(name, next(iter(sources.values()))[1], known, problem=problem)
    if clock is not None:
        # A date that lacks its time of day is no time, unless it holds one itself.
        cells = cells.emptied(np.isnan(clock) & ~has_time_of_day(cells))
        clock = np.nan_to_num(clock)
    hints = replace(hints, clock=clock, offsets=offsets)
    column = read_column(name, cells, known, hints, rows, learning=learning)
    has_offsets = offsets is not None and bool((np.abs(offsets) > 0).any())
    settled = column.spelling.but(offsets=column.spelling.offsets or has_offsets)
    return replace(column, spelling=settled, notes=(*column.notes, *reader.notes))


def has_time_of_day(cells: Cells) -> Mask:
    return mask(cells.text.str.contains(":") & ~cells.text.str.contains(r"[T ]00:00(:00[.0]*)?Z?$"))


class _Parts:
    def __init__(self, sources: Sources, known: Spelling, hints: Hints, rows: Integers) -> None:
        self.sources, self.hints, self.rows = sources, hints, rows
        self.rules = Spelling(missing_values=known.missing_values, on_bad_cell=known.on_bad_cell)
        self.notes: list[str] = []

    def dates(self) -> Cells:
        """The year, month and day as ISO 8601 text."""
        year = with_century(self._whole("year", 9999))
        last: Part = "day" if "day" in self.sources else "month"
        if "day_of_year" in self.sources:
            last = "day_of_year"
            day = self._whole(last, 366)
            days = day_of_year(year, day)
        elif "week" in self.sources:
            last = "week"
            days = monday_of(year, day := self._whole(last, 53))
        elif "quarter" in self.sources:
            last = "quarter"
            days = days_of(year, 3 * (day := self._whole(last, 4)) - 2, np.ones_like(year))
        else:
            month = self._whole("month", 12)
            day = self._whole("day", 31) if last == "day" else np.ones_like(year)
            days, day = days_of(year, month, day), day + 0 * month
        self._check(last, ~np.isnan(year + day) & np.isnan(days), "makes no date")
        dates = pl.Series(days, nan_to_null=True).cast(pl.Int32).cast(pl.Date)
        return Cells.of_text(dates.cast(pl.String))

    def clock(self) -> tuple[Floats | None, Floats | None]:
        """Seconds since midnight, and east of UTC."""
        terms, offsets = [], None
        for part in self.sources:
            if part in _SECONDS:
                size, most = _SECONDS[part]
                numbers = self._numbers(part)
                faulty = (numbers < 0) | (numbers * size > min((most + 1) * size - 1e-9, DAY))
                self._check(part, faulty, f"is no {part} of a clock")
                terms.append(np.where(faulty, np.nan, size * numbers))
            elif part in _PAIRS:
                numbers = self._numbers(part)
                terms.append(clock_from_digits(numbers, _PAIRS[part]))
                self._check(part, ~np.isnan(numbers) & np.isnan(terms[-1]), f"is not {part}")
            elif part == "clock":
                cells = self._cells(part)
                seconds, offsets = read_times_of_day(cells.text)
                self._check(part, cells.present & np.isnan(seconds), "is not a time such as 14:30")
                terms.append(seconds)
            elif part == "zone":
                cells = self._cells(part)
                words = cells.text.str.to_lowercase()
                hours = words.replace_strict(_US_ZONES, default=None, return_dtype=pl.Int32)
                offsets = 3600 * to_floats(hours)
                unknown = cells.present & np.isnan(offsets)
                self._check(part, unknown, "is not a time zone that is known here")
        return np.sum(terms, axis=0) if terms else None, offsets

    def _cells(self, part: Part) -> Cells:
        return without_missing(self.sources[part][1], self.rules).without_placeholders

    def _numbers(self, part: Part) -> Floats:
        name, cells = self.sources[part]
        if part in OF_A_YEAR and cells.has_text:
            cells = Cells(number_in_year(cells.text, part), cells.numbers)
        column = read_column(name, cells, self.rules, self.hints, self.rows, learning=False)
        self.notes += column.notes
        return column.floats()

    def _whole(self, part: Part, most: int) -> Floats:
        numbers = self._numbers(part)
        faulty = (numbers % 1 > 0) | (numbers < 0) | (numbers > most)
        self._check(part, faulty, f"is no {part.replace('_', ' ')}")
        return np.where(faulty, np.nan, numbers)

    def _check(self, part: Part, faulty: Mask, complaint: str) -> None:
        if faulty.any():
            name, cells = self.sources[part]
            is_refused = self.rules.on_bad_cell == "error"
            advice = f"Correct it. {WAY_ON}" if is_refused else "Such cells were taken as missing."
            fault = CellError(int(faulty.argmax()), f"{complaint}. {advice}")
            error = locate(fault, name, cells, self.rows)
            if is_refused:
                raise error
            self.notes.append(str(error))
