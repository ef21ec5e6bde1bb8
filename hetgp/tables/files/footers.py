"""Rows below the header that are not data."""

import re
from collections.abc import Callable

import numpy as np

from hetgp.tables.files.header import is_value
from hetgp.tables.values.cells import MISSING, Cells, Integers, mask

_TOTAL = re.compile(
    r"(grand |sub)?totals?|sum|summe|gesamt|totaal|totale|average|mean|合計|合计", re.IGNORECASE
)
_FOOTER_LINES = 10


def find_non_data(
    columns: list[Cells], body: Integers, header: list[list[str]], *, keep_gaps: bool
) -> dict[str, Integers]:
    """Their positions, by what they are. `header` is the names, then the rows that describe them.

    With `keep_gaps`, a nearly empty row is not a footer.
    """
    found = {}
    finders: dict[str, Callable[[list[Cells], Integers], Integers]] = {
        "comments": _comments,
        "a repeat of the header": lambda columns, body: _repeats(columns, body, header),
        "a footer": lambda columns, body: body[:0] if keep_gaps else _footer(columns, body),
        "a row of totals": _totals,
    }
    for what, finder in finders.items():
        if len(body) and 0 < len(rows := finder(columns, body)) < len(body):
            found[what] = rows
            body = np.setdiff1d(body, rows, assume_unique=True)
    return found


def _comments(columns: list[Cells], body: Integers) -> Integers:
    first = columns[0].text.gather(body)
    comments = mask(first.str.contains(r"^(?:#(?:[\s#]|$)|//\s|```)"))
    # Without its space, #red may be a category: it is a comment only among numbers or dates.
    if _holds_values(columns[0], body):
        comments = comments | mask(first.str.contains("^#[A-Za-z][a-z]"))
    return body[comments]


def _repeats(columns: list[Cells], body: Integers, header: list[list[str]]) -> Integers:
    found = _rows_of(header[0], columns, body, fewest=2)
    for cells in header[1:] if len(found) else ():
        found = np.union1d(found, _rows_of(cells, columns, body, fewest=1))
    return found


def _rows_of(names: list[str], columns: list[Cells], body: Integers, fewest: int) -> Integers:
    named = [(name, column) for name, column in zip(names, columns, strict=True) if name]
    if len(named) < fewest or any(is_value(name) for name, _ in named[:2]):
        return body[:0]
    for name, column in named:
        if len(body):
            body = body[mask(column.text.gather(body) == name)]
    return body


def _footer(columns: list[Cells], body: Integers) -> Integers:
    """Closing lines of words alone, under a first column of numbers or dates."""
    if len(columns) < 2 or not _holds_values(columns[0], body):
        return body[:0]
    start = len(body)
    while start > max(len(body) - _FOOTER_LINES, 0):
        row = int(body[start - 1])
        cell = columns[0].shown(row)
        if cell in MISSING or is_value(cell) or any(column.present[row] for column in columns[1:]):
            break
        start -= 1
    return body[start:]


def _totals(columns: list[Cells], body: Integers) -> Integers:
    for column in columns if len(body) > 2 and len(columns) > 1 else ():
        label = column.text[int(body[-1])]
        is_total = label and _TOTAL.fullmatch(label.rstrip(": "))
        if is_total and (column.text.gather(body) == label).sum() == 1:
            return body[-1:]
    return body[:0]


def _holds_values(column: Cells, body: Integers) -> bool:
    cells = column.take(body[:20]).as_written()
    return 2 * sum(map(is_value, cells)) > len(cells)
