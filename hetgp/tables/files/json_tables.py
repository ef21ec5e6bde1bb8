"""Tables from parsed JSON: records, columns, pandas' forms, and bare `x` and `y`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hetgp.tables.errors import CellError, TableError, count, quote
from hetgp.tables.names import fold
from hetgp.tables.options import Limits, ReadOptions
from hetgp.tables.table import Source, Table, build_table
from hetgp.tables.values.cells import Cells

Columns = list[tuple[str, Sequence[Any]]]

_FORMS = 'a list of records, [{"t": 1, "y": 2}], or an object of columns, {"t": [1], "y": [2]}'


def is_pandas_form(data: dict[str, Any]) -> bool:
    """Whether `data` is pandas' split or table form, and nothing more."""
    keys = data.keys()
    split = {"columns", "data"} <= keys <= {"columns", "data", "index", "name"}
    return (split or keys == {"schema", "data"}) and isinstance(data["data"], list)


def from_data(data: Any, options: ReadOptions, limits: Limits, source: Source) -> Table:
    if isinstance(data, dict):
        columns = _from_object(data, limits)
    elif not isinstance(data, list):
        raise TableError(f"The data must be {_FORMS}.")
    elif data and isinstance(data[0], dict):
        columns = _from_records(data, limits)
    else:
        has_header = options.header if options.header is not None else _starts_with_names(data)
        if has_header and data and isinstance(data[0], list):
            columns = _from_split(data[0], data[1:], limits)
        else:
            columns = [("", values) for values in _transpose(data, "The data", limits)]
            source = source.model_copy(update={"header": False})
    return _build(columns, source, options, limits)


def from_arrays(x: Any, y: Any, options: ReadOptions, limits: Limits) -> Table:
    x, y = (value if isinstance(value, list | dict | None) else [value] for value in (x, y))
    if not x:
        raise TableError("`x` is empty. Give a list of values, or a list of rows.")
    named = isinstance(x, dict) or isinstance(x[0], dict)
    if named:
        columns = _from_object(x, limits) if isinstance(x, dict) else _from_records(x, limits)
    else:
        inputs = _transpose(x, "`x`", limits)
        columns = [("x" if len(inputs) == 1 else f"x{i}", v) for i, v in enumerate(inputs)]
    if y is not None:
        columns.append(("y", as_list(y, "y", len(columns[0][1]) if columns else 0)))
    source = Source(format="json" if named else "arrays", header=named)
    return _build(columns, source, options, limits)


def as_list(values: Any, name: str, rows: int) -> Sequence[Any]:
    """One value a row, from a list or a list of one-item rows."""
    values = values if isinstance(values, list | tuple) else [values]
    if len(values) != rows:
        raise TableError(
            f"`{name}` has {count(len(values), 'value')} for {count(rows, 'row')} of inputs. "
            "Give one for each row.",
            column=name,
        )
    if values and isinstance(values[0], list):
        return [row[0] if isinstance(row, list) and len(row) == 1 else row for row in values]
    return list(values)


def to_cells(name: str, values: Sequence[Any]) -> Cells:
    try:
        return Cells.of_values(values).trimmed()
    except CellError as fault:
        row = fault.position + 1
        raise TableError(f"Column {quote(name)}, row {row} {fault}", column=name, row=row) from None


def _build(columns: Columns, source: Source, options: ReadOptions, limits: Limits) -> Table:
    rows = len(columns[0][1]) if columns else 0
    limits.check_shape(rows, len(columns))
    cells = [to_cells(name or f"column_{i}", v) for i, (name, v) in enumerate(columns, start=1)]
    names = [name for name, _ in columns]
    table = build_table(names, cells, np.arange(1, rows + 1), source, options, limits)
    return replace(table, verbatim={i: values for i, (_, values) in enumerate(columns)})


def _from_object(data: dict[str, Any], limits: Limits) -> Columns:
    limits.check_shape(columns=len(data) if not _is_by_index(data) else 0)
    if is_pandas_form(data):
        if "schema" in data:
            return _from_records(data["data"], limits)
        return _from_split(data["columns"], data["data"], limits)
    values = list(data.values())
    if _is_by_index(data):
        return _from_records(values, limits)
    if values and all(isinstance(value, dict) for value in values):  # pandas' default form
        limits.check_shape(max(map(len, values)), len(values))
        labels = dict.fromkeys(label for column in values for label in column)
        limits.check_shape(len(labels), len(values))
        return [(name, [column.get(label) for label in labels]) for name, column in data.items()]
    lists = {name: value for name, value in data.items() if isinstance(value, list)}
    if not lists:
        return _from_records([data], limits)
    first, longest = max(lists.items(), key=lambda item: len(item[1]))
    if len(lists) == 1 and longest and isinstance(longest[0], dict):  # {"results": [...]}
        return _from_records(longest, limits)
    for name, value in data.items():
        if name not in lists or len(value) != len(longest):
            has = count(len(value), "value") if name in lists else "no list of values"
            raise TableError(
                f"Column {quote(name)} has {has}, but {quote(first)} has {len(longest):,}. "
                "Give every column one value a row.",
                column=name,
            )
    return list(lists.items())


def _is_by_index(data: dict[str, Any]) -> bool:
    """pandas' index form: records under their row numbers."""
    first = next(iter(data.values()), None)
    if not isinstance(first, dict) or all(key.isdigit() for key in first):
        return False
    return all(key.isdigit() for key in data)


def _from_records(records: list[Any], limits: Limits) -> Columns:
    limits.check_shape(len(records))
    keys: dict[str, Any] = {}
    for row, record in enumerate(records, start=1):
        if not isinstance(record, dict):
            raise TableError(f"Row {row} is not an object. The data must be {_FORMS}.", row=row)
        keys.update(record)
        if len(keys) > limits.max_columns:
            break
    limits.check_shape(len(records), len(keys))
    columns: dict[str, list[Any]] = {}
    spellings: dict[str, str] = {}
    for key in keys:
        values = [record.get(key) for record in records]
        twin = spellings.setdefault(fold(key), key)
        if twin != key and not any(key in record and twin in record for record in records):
            # One column, which some records spell another way.
            columns[twin] = [
                b if a is None else a for a, b in zip(columns[twin], values, strict=True)
            ]
        else:
            columns[key] = values
    return list(columns.items())


def _from_split(names: Any, rows: list[Any], limits: Limits) -> Columns:
    if not isinstance(names, list) or any(isinstance(name, list | dict) for name in names):
        raise TableError("`columns` must be a list of names.")
    columns = _transpose(rows, "The data", limits)
    if rows and len(columns) != len(names):
        raise TableError(
            f"There are {count(len(names), 'column name')}, "
            f"but the rows have {count(len(columns), 'value')} each."
        )
    return [
        ("" if n is None else str(n), values) for n, values in zip(names, columns, strict=False)
    ]


def _starts_with_names(rows: list[Any]) -> bool:
    if len(rows) < 2 or not isinstance(rows[0], list) or not isinstance(rows[1], list):
        return False
    return all(isinstance(cell, str) for cell in rows[0]) and any(
        isinstance(cell, int | float) for cell in rows[1]
    )


def _transpose(rows: list[Any], subject: str, limits: Limits) -> list[Sequence[Any]]:
    limits.check_shape(len(rows))
    if not rows or not isinstance(rows[0], list):
        return [rows]
    width = len(rows[0])
    limits.check_shape(len(rows), width)
    for number, row in enumerate(rows, start=1):
        if not isinstance(row, list) or len(row) != width or not width:
            has = count(len(row), "value") if isinstance(row, list) else "no list of values"
            expected = f", but row 1 has {width:,}" if number > 1 else ""
            raise TableError(f"{subject} has {has} in row {number}{expected}.", row=number)
    return [[row[position] for row in rows] for position in range(width)]
