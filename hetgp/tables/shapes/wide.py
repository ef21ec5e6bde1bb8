"""A table with a column for each period, as one with a row for each series and period."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from hetgp.tables import names
from hetgp.tables.errors import TableError, count, list_names, list_rows, quote
from hetgp.tables.options import ColumnType, Limits
from hetgp.tables.table import Table
from hetgp.tables.values.cells import Cells, Floats, Integers, Mask, mask
from hetgp.tables.values.periods import (
    are_period_names,
    as_part_of_year,
    lengths_of,
    periods_among,
)
from hetgp.tables.values.spelling import Spelling

TIME, VALUE = "time", "value"

_BLANK = "(blank)"  # as a pivot table labels it
_TOTAL = "(?:grand |sub[- ]?)?totals?|sum|summe|gesamt|insgesamt|totaal|totale|合計|合计"
_SUMMARY = re.compile(rf"\b(?:{_TOTAL}|average|avg|mean|ytd)\b", re.IGNORECASE)
_MAY_BE_A_TOTAL = rf"(?i)\b(?:{_TOTAL}|all|overall|world|combined)\b|^\(blank\)$"
_EUROSTAT, _ITS_FLAGS = re.compile(r"\\time", re.IGNORECASE), r"^([-0-9.:]+) [a-z@]{1,4}$"
_ROUNDING = 0.005  # by which a total may differ from the sum of its rounded parts
_MOST_TOTALS = 2000


def looks_wide(table: Table) -> bool:
    return are_period_names(table.names) or len(_parts_of_a_year(table)) > 3


def advice(table: Table) -> str:
    periods = [table.names[position] for position in _period_columns(table)]
    return (
        f"The table has a column for each period ({list_names(periods, 2)}). "
        "To fit each row as a series, set `layout` to wide."
    )


def to_long(
    table: Table, target: str, by: Sequence[str] | None, limits: Limits, *, time: str = TIME
) -> Table:
    """Its columns are `time`, `target` and then the keys: those in `by`, or all that can be."""
    notes = list(table.source.notes)
    written = _period_columns(table)
    periods = _shortest(table, written, notes)
    year = _year_column(table) if _parts_of_a_year(table) else None
    keys = _key_columns(table, periods, year, by, notes)
    if clash := names.match([time, target], [table.names[key] for key in keys]):
        raise TableError(
            f"With `layout` wide the rows get a column {quote(next(iter(clash)))}, and the table "
            "has one already. Rename it, or give the values another name in `target`."
        )
    values = _end_to_end([table.cells[position] for position in periods])
    if _EUROSTAT.search(table.names[0]):
        values = _without_flags(values, notes)
    is_filled = values.without_placeholders.present.reshape(len(periods), table.rows)
    rows = np.flatnonzero(is_filled.any(axis=0))
    if not len(rows):
        raise TableError("The columns of periods hold no values.")
    labels = {table.names[key]: table.cells[key].labels.gather(rows) for key in keys}
    labels = _without_blanks(labels, notes)
    is_total = _totals(table, list(labels.values()), periods, rows)
    if is_total.any():
        numbers = list_rows(table.row_numbers[rows[is_total]])
        notes.append(f"Left out {count(int(is_total.sum()), 'row')} of totals ({numbers}).")
    rows = rows[~is_total]
    labels = {name: column.filter(~is_total) for name, column in labels.items()}
    years = [] if year is None else [table.cells[year].labels.gather(rows)]
    _refuse_repeats([*labels.values(), *years], table.row_numbers[rows])
    row, period = np.nonzero(is_filled[:, rows].T)
    limits.check_shape(len(row), len(labels) + 2)
    times = pl.Series([_as_date(written[position]) for position in periods]).gather(period)
    times = years[0].gather(row) + times if years else times
    blanks = len(rows) * len(periods) - len(row)
    notes.append(
        f"Took {count(len(periods), 'column')} as periods, from {quote(table.names[periods[0]])} "
        f"to {quote(table.names[periods[-1]])}."
        + (f" They have {count(blanks, 'gap')}." if blanks else "")
    )
    types: dict[str, ColumnType] = {time: "timestamp", **dict.fromkeys(labels, "category")}
    return Table(
        (time, target, *labels),
        (
            Cells.of_text(times),
            values.take(period * table.rows + rows[row]),
            *(Cells.of_text(column.gather(row)) for column in labels.values()),
        ),
        table.row_numbers[rows[row]],
        table.source.replace(notes=tuple(notes), units=(), skipped=(), skip_after_header=None),
        table.overrides.replace(types=types, layout=None),
    )


def _period_columns(table: Table) -> dict[int, str]:
    """Each one's period by its position; or its part of the row's year."""
    named = enumerate(periods_among(table.names))
    return _parts_of_a_year(table) or {position: period for position, period in named if period}


def _parts_of_a_year(table: Table) -> dict[int, str]:
    """Columns such as Jan to Dec, in a table with a row for each year."""
    if _year_column(table) is None:
        return {}
    return {i: part for i, name in enumerate(table.names) if (part := as_part_of_year(name))}


def _year_column(table: Table) -> int | None:
    return next((i for i, name in enumerate(table.names) if names.fold(name) == "year"), None)


def _as_date(period: str) -> str:
    """As the reader of dates takes it. A year is its first month."""
    return f"{period}-01" if period.isdigit() else period


def _shortest(table: Table, periods: dict[int, str], notes: list[str]) -> list[int]:
    """A year or a quarter among months is their total."""
    if not periods:
        raise TableError(
            "`layout` is wide, but no column is named for a period such as 2023, 2023-01, Jan-23, "
            f"2023 Q1 or 2023-W05. The columns are {list_names(table.names)}."
        )
    written = [table.names[position] for position in periods]
    lengths = lengths_of([f"2000{p}" if p.startswith("-") else p for p in periods.values()])
    if longer := [name for name, n in zip(written, lengths, strict=True) if n > lengths.min()]:
        notes.append(f"Left out {list_names(longer)}, as totals over the shorter periods.")
    return [position for position, n in zip(periods, lengths, strict=True) if n == lengths.min()]


def _key_columns(
    table: Table, periods: list[int], year: int | None, by: Sequence[str] | None, notes: list[str]
) -> list[int]:
    """Numbers after the first period are worked out from the periods: totals, shares, changes."""
    timed = {*_period_columns(table), year}
    others = [
        position
        for position, cells in enumerate(table.cells)
        if position not in timed and cells.present.any()
    ]
    stated = names.match(list(table.overrides.types or ()), table.names)
    types = {position: (table.overrides.types or {})[name] for name, position in stated.items()}

    def is_label(position: int) -> bool:
        if types.get(position) in ("category", "text"):
            return types[position] == "category"
        column = table.columns[position]
        is_derived = position > periods[0] or _SUMMARY.search(column.name.replace("_", " "))
        return column.spelling.type != "number" or not is_derived

    if by is None:
        keys = list(filter(is_label, others))
        named = [k for k in keys if not table.columns[k].is_index or table.cells[k].has_text]
        named = [k for k in named if table.written_names[k] or table.columns[k].values is None]
        # Remarks after the periods change from one export to the next, and name no series.
        first = [k for k in named if k < periods[0] or k in types]
        for fewer in (first, named):
            if fewer and _are_distinct([table.cells[k].labels for k in fewer]):
                keys = fewer
                break
    else:
        keys = [names.find(name, table.names, "In `by`,") for name in by]
    if left_out := [table.names[position] for position in others if position not in keys]:
        why = "as totals or other details of a row" if by is None else "which `by` does not name"
        notes.append(f"Left out {list_names(left_out)}, {why}.")
    return keys


def _without_flags(values: Cells, notes: list[str]) -> Cells:
    """Eurostat writes `6.2 p` for a provisional value."""
    if flagged := int(values.text.str.contains(_ITS_FLAGS).sum()):
        notes.append(f"Ignored the flags, such as p for provisional, on {count(flagged, 'value')}.")
    return Cells(values.text.str.replace(_ITS_FLAGS, "${1}"), values.numbers)


def _without_blanks(labels: dict[str, pl.Series], notes: list[str]) -> dict[str, pl.Series]:
    """A pivot table, or a merged cell, gives a group's label on its first row only."""
    filled = {}
    for place, (name, column) in enumerate(labels.items(), start=1):
        given = column.drop_nulls()
        is_outline = place < len(labels) and column[0] is not None
        if len(given) < len(column) and is_outline and not (given == given.shift()).any():
            notes.append(f"Took each blank in {quote(name)} for the label above it.")
            column = column.forward_fill()
        filled[name] = column.fill_null(_BLANK)
    return filled


def _totals(table: Table, labels: list[pl.Series], periods: list[int], rows: Integers) -> Mask:
    """Rows that say Total; and those that hint at it, as World does, and are the sum of others."""
    is_total, is_hinted = np.zeros((2, len(rows)), np.bool_)
    for column in labels:
        if column.n_unique() > 1:
            is_total |= mask(column.str.contains(rf"(?i)^(?:{_TOTAL}):?$"))
            is_hinted |= mask(column.str.contains(_MAY_BE_A_TOTAL))
    if (is_hinted & ~is_total).any():
        read = (table.read_as(position, Spelling(), learning=True) for position in periods)
        columns = [column.values[rows] for column in read if column.values is not None]
        values = np.nan_to_num(np.reshape(columns, (len(columns), len(rows))).T)
        is_total |= _are_sums(values, is_hinted)
    return is_total & ~is_total.all()


def _are_sums(values: Floats, is_hinted: Mask) -> Mask:
    """Of the plain rows: all of them, or those up to the next hinted row above or below."""
    sums = np.vstack([np.zeros(values.shape[1]), np.cumsum(values * ~is_hinted[:, None], axis=0)])
    hinted = np.flatnonzero(is_hinted)
    edges = [-1, *hinted, len(values)]
    found = np.zeros(len(values), np.bool_)
    for before, row, after in zip(edges, hinted[:_MOST_TOTALS], edges[2:], strict=False):
        parts = (sums[-1], sums[row] - sums[before + 1], sums[after] - sums[row])
        matches = (np.allclose(values[row], part, rtol=_ROUNDING) for part in parts)
        found[row] = values[row].any() and any(matches)
    return found


def _are_distinct(labels: list[pl.Series]) -> bool:
    return not _repeated(labels).any()


def _repeated(labels: list[pl.Series]) -> Mask:
    return mask(pl.DataFrame({str(i): column for i, column in enumerate(labels)}).is_duplicated())


def _refuse_repeats(labels: list[pl.Series], row_numbers: Integers) -> None:
    repeated = row_numbers[_repeated(labels)] if labels else row_numbers
    if len(repeated) > 1:
        raise TableError(
            "With `layout` wide each row is a series, and nothing tells some apart "
            f"({list_rows(repeated)}). Give each its own label, in a column that `by` includes.",
            row=int(repeated[0]),
        )


def _end_to_end(columns: list[Cells]) -> Cells:
    text = pl.concat([column.text for column in columns])
    return Cells(text, np.concatenate([column.numbers for column in columns]))
