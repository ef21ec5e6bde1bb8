"""Giving a column its type."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from hetgp.tables.options import ValueType
from hetgp.tables.values.cells import Cells, Integers
from hetgp.tables.values.column import Column
from hetgp.tables.values.dates import lack_years, looks_like_date
from hetgp.tables.values.epochs import counts_time
from hetgp.tables.values.multipliers import has_multipliers, split_multipliers
from hetgp.tables.values.numerals import looks_like_limit, looks_like_number, split_limits
from hetgp.tables.values.reading import FALSE, TRUE, WAY_ON, read_column
from hetgp.tables.values.spelling import Hints, Spelling

_SAMPLE_SIZE = 300
_INDEX_NAME = re.compile(r"unnamed: ?\d+|__index_level_\d+__|\.\.\.1|row\.?names|", re.IGNORECASE)
_COUNTER_NAME = re.compile(r"index|level_0|id|row", re.IGNORECASE)
_RECORD_NAME = re.compile(
    r"#|n[or]\.|record|(?:rec|record|scan|sequence)[ _.]?(?:#|no\.?|nr\.?|nbr|num|number)|scan",
    re.IGNORECASE,
)


def as_time_if_counted(column: Column, as_time: Spelling, hints: Hints, rows: Integers) -> Column:
    """A column of numbers as times, if they spell or count them."""
    numbers = column.bare_numbers
    if numbers is None or not counts_time(column.name, numbers, hints):
        return column
    known = as_time.but(codes=column.spelling.codes)
    times = read_column(column.name, column.cells, known, hints, rows, learning=True)
    is_faulty = times.problem and WAY_ON in str(times.problem)  # an ambiguity is asked about
    return column if is_faulty else replace(times, notes=column.notes)


def guess_type(cells: Cells, name: str = "") -> ValueType:
    """The type of most cells, so that a stray word is a fault and does not make a category."""
    if cells.are_plain_numbers:
        return "number"
    filled = cells.without_placeholders
    # With a limit among them, as in <50K, these are the names of brackets.
    if has_multipliers(filled, name) and split_limits(filled)[1] is None:
        filled = Cells(split_multipliers(filled.text)[0], filled.numbers)
    sample = _sample(filled)
    if not sample:
        return "category"
    distinct = set(sample)
    dates = {cell for cell in distinct if looks_like_date(cell)}
    dates = set() if dates and lack_years(filled.text) else dates
    numbers = {cell for cell in distinct - dates if looks_like_number(cell)}
    # Among measurements <0.05 is a number, while <1, 1, 2 and >20 may be a survey's answers.
    if any("." in cell or "," in cell for cell in numbers):
        numbers |= set(filter(looks_like_limit, distinct))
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
    """Whether this is a row label or a logger's record counter. A time index is an input."""
    if column.spelling.type == "timestamp":
        return False
    if _INDEX_NAME.fullmatch(written_name):
        return position == 0 or written_name != ""
    is_record = names_a_record(written_name)
    if not (is_record or _COUNTER_NAME.fullmatch(written_name)):
        return False
    if column.values is None or (column.values % 1 != 0).any():
        return False
    if is_record and len(column.values) > 1:  # which skips lost rows, and may start again
        steps = np.diff(column.values)
        is_plain = written_name in ("#", "RECORD") and (steps > 0).all()
        if is_plain or max(np.mean(steps == 1), np.mean(steps == -1)) > 0.5:
            return True
    return len(column.values) > 2 and bool((np.diff(np.sort(column.values)) == 1).all())


def names_a_record(name: str) -> bool:
    return bool(_RECORD_NAME.fullmatch(name))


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
    return words <= {*TRUE, *FALSE} and letters in (set(), {"t", "f"}, {"y", "n"})
