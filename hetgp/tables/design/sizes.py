"""The columns that say how much each row has seen: its exposure, and its weight."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np

from hetgp.tables.errors import CellError, count, list_rows, quote
from hetgp.tables.values.cells import Integers
from hetgp.tables.values.column import Column, locate
from hetgp.tables.values.spelling import Spelling, Stored

Role = Literal["exposure", "weights"]
Sizes = Mapping[Role, Column]


class SizeColumn(Stored):
    name: str
    spelling: Spelling = Spelling()


def above_zero(column: Column, role: Role, rows: Integers) -> Column:
    """A row that has seen nothing says nothing, so a zero becomes a gap."""
    values = column.floats()
    if (values < 0).any():
        fault = CellError(int((values < 0).argmax()), f"is negative, which `{role}` cannot be.")
        raise locate(fault, column.name, column.cells, rows)
    if not (is_zero := values == 0).any():
        return column
    note = (
        f"Column {quote(column.name)} is 0 in {count(int(is_zero.sum()), 'row')} "
        f"({list_rows(rows[is_zero])}). `{role}` must be above 0, so these count as missing."
    )
    return replace(column, values=np.where(is_zero, np.nan, values), notes=(*column.notes, note))
