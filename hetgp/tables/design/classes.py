"""A target with two values, such as yes and no, as 0 and 1."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from hetgp.tables.design.scalars import as_number, loose_label
from hetgp.tables.errors import CellError, TableError, list_names, quote
from hetgp.tables.values.cells import Cells, Floats, Integers, to_floats
from hetgp.tables.values.column import Column, locate
from hetgp.tables.values.numerals import looks_like_limit, looks_like_number
from hetgp.tables.values.reading import FALSE, TRUE, WAY_ON
from hetgp.tables.values.spelling import Spelling

Classes = tuple[str, str]  # the value that is 0, and the one that is 1

_YES = {*TRUE, "1", "positive", "pos", "present", "success", "ja", "oui", "si", "sí"}
_NO = {*FALSE, "0", "negative", "neg", "absent", "none", "nein", "non"}
_NEGATION = re.compile(r"(?:no|not|non|did not|un|in)[-_ ]?")
_MOST_SPELLINGS = 50


def two_values(column: Column, *, is_asked_for: bool) -> list[str] | None:
    """The target's two values, if it has them. Numbers count as such only if that is asked for."""
    if column.spelling.type not in ("boolean", "category", "text") and not is_asked_for:
        return None
    values = _distinct(column.cells)
    if len(values) > 2:
        values = _distinct(column.cells.without_placeholders)
    are_numbers = [looks_like_number(value) or looks_like_limit(value) for value in values]
    if len(values) == 2 and (is_asked_for or not all(are_numbers)):
        return values
    has = (
        f"{quote(column.name)} has {'only ' * (len(values) == 1)}{list_names(values, 5) or 'none'}"
    )
    if is_asked_for:
        raise TableError(
            f"A yes or no target has two values, and {has}. Recode it, or leave out `positive` "
            "and `likelihood`.",
            column=column.name,
        )
    if values and not any(are_numbers):
        raise TableError(
            f"The target must hold numbers, or two values such as yes and no, and {has}. For the "
            "chance of one value, make a column that says whether each row has it.",
            column=column.name,
        )
    return None


def in_order(values: list[str], column: Column, positive: str | None) -> tuple[Classes, list[str]]:
    """The classes, and a note if it took a guess that the words themselves do not settle."""
    first, second = values
    if positive is not None:
        if (code := _code(positive, (first, second))) is None:
            raise TableError(
                f"`positive` is {quote(positive)}, but the values of {quote(column.name)} are "
                f"{list_names(values)}.",
                column=column.name,
            )
        return (values[1 - code], values[code]), []
    for classes in ((first, second), (second, first)):
        if _affirms(*map(loose_label, classes)):
            return classes, []
    # The event of interest is usually the rarer one.
    is_second = _codes(column.cells, (first, second))
    classes = (first, second) if np.nanmean(is_second) <= 0.5 else (second, first)
    return classes, [
        f"`mean` is the chance that {quote(column.name)} is {quote(classes[1])}. "
        f"For that of {quote(classes[0])}, set `positive`."
    ]


def as_outcomes(column: Column, classes: Classes, known: Spelling, rows: Integers) -> Column:
    """`known` holds the user's rules for bad cells."""
    outcomes = _codes(column.cells, classes)
    faulty = column.cells.without_placeholders.present & np.isnan(outcomes)
    notes: tuple[str, ...] = ()
    if faulty.any():
        complaint = f"is neither {quote(classes[0])} nor {quote(classes[1])}."
        advice = WAY_ON if known.on_bad_cell == "error" else "Such cells were taken as missing."
        fault = CellError(int(faulty.argmax()), f"{complaint} {advice}")
        error = locate(fault, column.name, column.cells, rows)
        if known.on_bad_cell == "error":
            raise error
        notes = (str(error),)
    numbers = Spelling(missing_values=known.missing_values, on_bad_cell=known.on_bad_cell)
    return replace(column, spelling=numbers, values=outcomes, problem=None, notes=notes)


def _distinct(cells: Cells) -> list[str]:
    """One spelling of each value: Yes, YES and y are the same."""
    found: dict[str, str] = {}
    for label in cells.labels.drop_nulls().unique(maintain_order=True).head(_MOST_SPELLINGS):
        found.setdefault(_meaning(label), label)
    return sorted(found.values())


def _meaning(label: str) -> str:
    word = loose_label(label)
    return "1" if word in TRUE else "0" if word in FALSE else word


def _code(label: str, classes: Classes) -> int | None:
    meanings = list(map(_meaning, classes))
    return meanings.index(meaning) if (meaning := _meaning(label)) in meanings else None


def _codes(cells: Cells, classes: Classes) -> Floats:
    codes = {label: _code(label, classes) for label in cells.labels.drop_nulls().unique()}
    return to_floats(cells.labels.replace_strict(codes, default=None, return_dtype=pl.Float64))


def _affirms(no: str, yes: str) -> bool:
    low, high = as_number(no), as_number(yes)
    if low is not None and high is not None:
        return low < high
    is_worded = yes in _YES or (no in _NO and len(no) > 1)  # F may be for female
    return is_worded or bool(_NEGATION.fullmatch(no.removesuffix(yes)))
