"""Giving a column its type."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from hetgp.tables.errors import CellError, TableError, quote, refuse_first
from hetgp.tables.options import ColumnType
from hetgp.tables.values.cells import Cells, Floats, Integers, Mask, not_null, to_floats
from hetgp.tables.values.dates import looks_like_date
from hetgp.tables.values.numerals import CLOCK_UNIT, looks_like_number, read_numbers
from hetgp.tables.values.spelling import Hints, Spelling
from hetgp.tables.values.times import counts_time, may_be_excel_dates, read_times, to_rfc_3339

_TRUE = ("true", "yes", "on", "t", "y", "wahr", "vrai", "verdadero")
_FALSE = ("false", "no", "off", "f", "n", "falsch", "faux", "falso")
_TRUTH = {**dict.fromkeys((*_TRUE, "1", "1.0"), 1.0), **dict.fromkeys((*_FALSE, "0", "0.0"), 0.0)}
_SAMPLE_SIZE = 300
_PREVIEW_LENGTH = 200
_INDEX_NAME = re.compile(r"unnamed: ?\d+|__index_level_\d+__|\.\.\.1|row\.?names|", re.IGNORECASE)
_COUNTER_NAME = re.compile(r"index|level_0|id|row|#", re.IGNORECASE)
_EPOCH_WORDS = {
    "s": "seconds since 1970",
    "ms": "milliseconds since 1970",
    "us": "microseconds since 1970",
    "ns": "nanoseconds since 1970",
    "excel": "Excel dates",
    "yyyymmdd": "dates written yyyymmdd",
}


@dataclass(frozen=True)
class Column:
    name: str
    cells: Cells
    spelling: Spelling
    values: Floats | None = None  # of numbers, times and booleans; NaN where missing
    problem: TableError | None = None  # raised only when the column is used
    is_index: bool = False

    @property
    def present(self) -> Mask:
        return self.cells.present if self.values is None else ~np.isnan(self.values)

    @property
    def kind(self) -> str:
        return (
            "empty" if not self.present.any() else "index" if self.is_index else self.spelling.type
        )

    @property
    def bare_numbers(self) -> Floats | None:
        """The values, if they are numbers with no unit."""
        return self.values if self.spelling.type == "number" and not self.spelling.unit else None

    def check(self) -> None:
        if self.problem:
            raise TableError(str(self.problem), column=self.name, row=self.problem.row)

    def floats(self) -> Floats:
        self.check()
        assert self.values is not None
        return self.values

    def describe(self) -> dict[str, Any]:
        return {
            "name": self.name,
            **self.spelling.model_dump(exclude_defaults=True),
            "type": self.kind,
            "missing": int((~self.present).sum()),
            "problem": str(self.problem) if self.problem else None,
        }

    def value(self, position: int) -> float | str | bool | None:
        """One cell as it was understood, or as it was written if the column has a problem."""
        if self.values is None:
            return self.cells.shown(position)[:_PREVIEW_LENGTH] or None
        value = float(self.values[position])
        if np.isnan(value):
            return None
        if self.spelling.type == "timestamp":
            return to_rfc_3339(value)
        return bool(value) if self.spelling.type == "boolean" else value

    def remark(self) -> str | None:
        """What a user should know about a reading that they may not expect."""
        subject = f"Column {quote(self.name)}"
        if self.spelling.unit == "%":
            return f"{subject} holds percentages, read as fractions: 12% is 0.12."
        if self.spelling.unit == CLOCK_UNIT:
            return f"{subject} holds clock times, read as seconds: 1:30 is 5400."
        if start := self.spelling.first_year:
            return (
                f"{subject} has two-digit years, read as {start} to {start + 99}. "
                "If that is wrong, write them in full."
            )
        if self.spelling.epoch:
            return (
                f"{subject} was read as {_EPOCH_WORDS[self.spelling.epoch]}. "
                "If it holds plain numbers, set its type with `types`."
            )
        if self.bare_numbers is not None and may_be_excel_dates(self.name, self.bare_numbers):
            return (
                f"{subject} was read as plain numbers. "
                "If they are Excel dates, set its type to timestamp with `types`."
            )
        return None


def read_column(
    name: str, cells: Cells, known: Spelling, hints: Hints, rows: Integers, *, learning: bool
) -> Column:
    """Read cells as a given type. A faulty cell becomes the column's `problem`."""
    try:
        if known.type == "number":
            values, known = read_numbers(cells, known, hints, learning=learning)
        elif known.type == "timestamp":
            values, known = read_times(cells, known, hints, learning=learning)
        elif known.type == "boolean":
            values = _read_booleans(cells)
        else:
            return Column(name, cells, known)
    except CellError as fault:
        return Column(name, cells, known, problem=locate(fault, name, cells, rows))
    return Column(name, cells, known, values)


def guess_column(name: str, cells: Cells, hints: Hints, rows: Integers) -> Column:
    spelling = Spelling(type=guess_type(cells))
    column = read_column(name, cells, spelling, hints, rows, learning=True)
    if column.bare_numbers is not None and counts_time(name, column.bare_numbers):
        times = read_column(name, cells, Spelling(type="timestamp"), hints, rows, learning=True)
        return column if times.problem else times
    return column


def guess_type(cells: Cells) -> ColumnType:
    """The type of most cells, so that a stray word is a fault and does not make a category."""
    if cells.are_plain_numbers:
        return "number"
    filled = cells.without_placeholders
    sample = _sample(filled)
    if not sample:
        return "category"
    distinct = set(sample)
    dates = {cell for cell in distinct if looks_like_date(cell)}
    numbers = {cell for cell in distinct - dates if looks_like_number(cell)}
    values = dates | numbers
    words = distinct - values
    if 2 * sum(cell in values for cell in sample) >= len(sample) or len(values) > 4 + len(words):
        dated = sum(cell in dates for cell in sample)
        return "timestamp" if dated > sum(cell in numbers for cell in sample) else "number"
    labels = cells.labels.drop_nulls()
    if _are_booleans(labels.unique()):
        return "boolean"
    levels = labels.n_unique()
    id_like = levels == len(labels) > 2 or (levels > 20 and 2 * levels > len(labels))
    remarks = 2 * len(labels) < len(cells)  # as an input, they would cost most of the rows
    return "text" if id_like or remarks else "category"


def is_index(column: Column, written_name: str, position: int) -> bool:
    """Whether this is the row label that pandas or R wrote. A time index is kept as an input."""
    if column.spelling.type == "timestamp":
        return False
    if _INDEX_NAME.fullmatch(written_name):
        return position == 0 or written_name != ""
    if not _COUNTER_NAME.fullmatch(written_name) or column.values is None:
        return False
    ordered = np.sort(column.values)
    return len(ordered) > 2 and bool((ordered % 1 == 0).all() and (np.diff(ordered) == 1).all())


def locate(fault: CellError, name: str, cells: Cells, rows: Integers) -> TableError:
    row = int(rows[fault.position])
    cell = quote(cells.shown(fault.position))
    return TableError(f"Column {quote(name)}, row {row}: {cell} {fault}", column=name, row=row)


def _sample(cells: Cells) -> list[str]:
    positions = np.flatnonzero(cells.present)
    if len(positions) > _SAMPLE_SIZE:  # at random, since a stride could fall in step with the data
        positions = np.random.default_rng(0).choice(positions, _SAMPLE_SIZE, replace=False)
    return cells.take(positions).as_written()


def _are_booleans(labels: pl.Series) -> bool:
    if len(labels) > 12:
        return False
    words = {label.lower() for label in labels}
    # One letter alone is as likely a category: F for female, N for north.
    letters = {word for word in words if len(word) == 1}
    return words <= {*_TRUE, *_FALSE} and letters in (set(), {"t", "f"}, {"y", "n"})


def _read_booleans(cells: Cells) -> Floats:
    labels = cells.without_placeholders.labels.str.to_lowercase()
    values = to_floats(labels.replace_strict(_TRUTH, default=None, return_dtype=pl.Float64))
    refuse_first(not_null(labels) & np.isnan(values), "is not true or false. Correct it.")
    return values
