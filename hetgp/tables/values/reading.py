"""Reading cells as a known type, with the user's rules for missing and bad cells."""

from dataclasses import replace

import numpy as np
import polars as pl

from hetgp.tables.errors import CellError, count, list_rows, quote, refuse_first
from hetgp.tables.values.cells import Cells, Floats, Integers, Mask, mask, not_null, to_floats
from hetgp.tables.values.column import Column, locate
from hetgp.tables.values.numerals import NOT_A_NUMBER, looks_like_limit, read_numbers, split_limits
from hetgp.tables.values.spelling import Hints, Spelling
from hetgp.tables.values.times import read_times

TRUE = ("true", "yes", "on", "t", "y", "wahr", "vrai", "verdadero")
FALSE = ("false", "no", "off", "f", "n", "falsch", "faux", "falso")
WAY_ON = (
    "To take such cells as missing, list them in `missing_values` or set `on_bad_cell` to missing."
)

_TRUTH = {**dict.fromkeys((*TRUE, "1", "1.0"), 1.0), **dict.fromkeys((*FALSE, "0", "0.0"), 0.0)}


def read_column(
    name: str,
    cells: Cells,
    known: Spelling,
    hints: Hints,
    rows: Integers,
    *,
    learning: bool,
    takes_limits: bool = False,
) -> Column:
    """Read cells as a given type. A faulty cell becomes the column's `problem`, or else a gap.

    Only a target `takes_limits`, such as <0.05.
    """
    cells = written = without_missing(cells, known)
    if known.type in ("category", "text"):
        return Column(name, cells, known)
    cells, sides = split_limits(cells) if takes_limits else (cells, None)
    bad = np.zeros(len(cells), np.bool_)
    while True:
        try:
            values, known = _read(cells, known, hints, learning)
            break
        except CellError as fault:
            lost = None if fault.faulty is None else fault.faulty & cells.present
            if known.on_bad_cell == "error" or lost is None or not lost.any():
                problem = locate(_with_advice(fault, written), name, written, rows)
                return Column(name, written, known, problem=problem)
            cells, bad = cells.emptied(lost), bad | lost
    notes = [_bad_cell_note(name, written, bad, rows)] if bad.any() else []
    column = Column(name, written.emptied(bad), known, values, sides=sides, notes=tuple(notes))
    if known.type != "number":
        return column
    if given := listed_numbers(known):
        column = replace(column, values=np.where(np.isin(values, given), np.nan, values))
    column = column.without_codes(known.codes, rows)
    return column.with_codes_found(rows, known.span) if known.span else column


def without_missing(cells: Cells, known: Spelling) -> Cells:
    """Without what the user listed in `missing_values`, in any case or spelling of a number."""
    numbers = listed_numbers(known) + (known.codes if known.type == "timestamp" else ())
    if not (known.missing_values or numbers):
        return cells
    words = [word.lower() for word in known.missing_values]
    listed = mask(cells.text.str.to_lowercase().is_in(words)) | np.isin(cells.numbers, numbers)
    if known.type != "number":  # whose 1.000 may be a thousand
        listed |= np.isin(to_floats(cells.text), numbers)
    return cells.emptied(listed)


def listed_numbers(known: Spelling) -> tuple[float, ...]:
    if not known.missing_values:
        return ()
    numbers = to_floats(pl.Series(known.missing_values))
    return tuple(numbers[~np.isnan(numbers)].tolist())


def _read(cells: Cells, known: Spelling, hints: Hints, learning: bool) -> tuple[Floats, Spelling]:
    if known.type == "number":
        return read_numbers(cells, known, hints, learning=learning)
    if known.type == "timestamp":
        return read_times(cells, known, hints, learning=learning)
    return _read_booleans(cells), known


def _with_advice(fault: CellError, cells: Cells) -> CellError:
    if fault.faulty is None:
        return fault
    complaint = str(fault)
    if looks_like_limit(cells.shown(fault.position)) and complaint == NOT_A_NUMBER:
        complaint = (
            "is not a number but a limit, which only the target may hold. "
            "Correct it to a number, such as half of a detection limit, to use it as an input."
        )
    return CellError(fault.position, f"{complaint} {WAY_ON}")


def _bad_cell_note(name: str, cells: Cells, bad: Mask, rows: Integers) -> str:
    return (
        f"Column {quote(name)}: took {count(int(bad.sum()), 'bad cell')} as missing, "
        f"such as {quote(cells.shown(int(bad.argmax())))} ({list_rows(rows[bad])})."
    )


def _read_booleans(cells: Cells) -> Floats:
    labels = cells.without_placeholders.labels.str.to_lowercase()
    values = to_floats(labels.replace_strict(_TRUTH, default=None, return_dtype=pl.Float64))
    refuse_first(not_null(labels) & np.isnan(values), "is not true or false. Correct it.")
    return values
