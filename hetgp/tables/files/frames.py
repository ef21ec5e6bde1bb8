"""Tables from pandas and Polars frames, whose own types count for more than a guess."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from hetgp.tables.errors import TableError, list_names
from hetgp.tables.files.parquet import series_cells
from hetgp.tables.names import fold, match, tidy
from hetgp.tables.options import ColumnType, Limits, ReadOptions
from hetgp.tables.table import Source, Table, build_table
from hetgp.tables.values.cells import Cells, Integers
from hetgp.tables.values.periods import are_period_names, as_part_of_year

ABOUT_FILES = (
    "sheet",
    "delimiter",
    "encoding",
    "header",
    "skip_rows",
    "skip_after_header",
    "table",
)
_OF_TIMES = ("date", "datetime", "period")


def table_from_frame(
    frame: pl.DataFrame, row_numbers: Integers, options: ReadOptions, limits: Limits
) -> Table:
    for option in ABOUT_FILES:
        if getattr(options, option) is not None:
            raise TableError(f"`{option}` applies when a file is read, and this is a frame.")
    columns = [series for series in frame if not _is_opaque(series.dtype)]
    names = [series.name for series in columns]
    left_out = [name for name in frame.columns if name not in names]
    notes = (f"Left out the nested or binary columns {list_names(left_out)}.",) if left_out else ()
    options = options.model_copy(update={"types": stated_types(frame, options.types)})
    cells = [series_cells(series).trimmed() for series in columns]
    source = Source(format="frame", notes=notes)
    table = build_table(names, cells, row_numbers, source, options, limits)
    # A categorical's level NA is a level: its gaps are nulls.
    whole = (
        own if _is_category(s.dtype) else read
        for s, own, read in zip(columns, cells, table.cells, strict=True)
    )
    return replace(table, cells=tuple(whole))


def stated_types(frame: pl.DataFrame, given: dict[str, ColumnType] | None) -> dict[str, ColumnType]:
    """The types that the frame states, except where the caller gave another."""
    overruled = set(match(list(given or ()), frame.columns).values())
    stated: dict[str, ColumnType] = {
        tidy(name): "category"
        for position, (name, kind) in enumerate(frame.schema.items())
        if _is_category(kind) and position not in overruled and tidy(name)
    }
    return stated | (given or {})


def from_pandas(frame: Any, wanted: Collection[str]) -> pl.DataFrame:
    """A level of the index becomes a column if it holds times, or is among the `wanted` names.

    Beside a column for each period, as in a pivot table, its labels name the series. So they do
    beside times that only they tell apart, as after a `groupby` on a date and an item.
    """
    labels = frame.columns
    if labels.nlevels == 2 and labels.get_level_values(0).nunique() == 1:
        inner = labels.get_level_values(1)  # a pivot of one measure has it above every period
        labels = inner if are_period_names(list(map(str, inner))) else labels
    names = list(map(_name_of, labels))
    is_by_year = "year" in (fold(str(label)) for label in frame.index.names)
    has_months = is_by_year and any(map(as_part_of_year, names))
    is_wide = are_period_names(names, fewest=1) or has_months
    columns = [(name, frame.iloc[:, position]) for position, name in enumerate(names)]
    asked = set(map(fold, wanted))
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    are_times = [own.dtype.kind == "M" or own.inferred_type in _OF_TIMES for own in levels]
    is_long = len(levels) > 1 and sum(are_times) == 1 and frame.index.is_unique
    is_long = is_long and not levels[are_times.index(True)].is_unique
    for level, (values, is_time) in enumerate(zip(levels, are_times, strict=True)):
        label = frame.index.names[level]
        is_label = (is_wide or is_long) and (label is not None or values.dtype.kind not in "iu")
        unnamed = "time" if is_time else f"series_{level + 1}" if level else "series"
        name = unnamed if label is None else str(label)
        is_wanted = (
            is_time or is_label or (fold(name) in asked and (label is not None or len(levels) > 1))
        )
        if name not in names and is_wanted:
            columns.insert(len(columns) - len(frame.columns), (name, values.to_series()))
            names.append(name)
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise TableError(
            f"Several columns are named {list_names(repeated)}. Give each its own name."
        )
    return pl.DataFrame([_from_pandas(values).alias(name) for name, values in columns])


def from_columns(given: Mapping[Any, Any] | list[Any]) -> pl.DataFrame:
    """A dictionary of columns, or a list of records."""
    if not isinstance(given, Mapping):
        if not all(isinstance(record, Mapping) for record in given):
            return pl.DataFrame(given, strict=False, infer_schema_length=None)
        keys = dict.fromkeys(key for record in given for key in record)
        given = {key: [record.get(key) for record in given] for key in keys}
    return pl.DataFrame({str(k): _plain(values) for k, values in given.items()}, strict=False)


def _plain(values: Any) -> Any:
    """Polars needs pyarrow for some of pandas' columns, and knows only some kinds of time zone."""
    if hasattr(values, "to_series") and hasattr(values, "inferred_type"):
        values = values.to_series()
    if hasattr(values, "iloc"):
        return _from_pandas(values)
    if isinstance(values, list | tuple) and any(getattr(v, "tzinfo", None) for v in values[:100]):
        return _from_objects([None if value != value else value for value in values])
    return values


def _name_of(label: Any) -> str:
    return " ".join(map(str, label)).strip() if isinstance(label, tuple) else str(label)


def _from_pandas(values: Any) -> pl.Series:
    """Through NumPy, since Polars's own conversion needs pyarrow."""
    kind = values.dtype
    if kind.name == "category":
        levels = _from_pandas(kind.categories.to_series())
        if levels.dtype.is_temporal():
            return _from_pandas(values.astype(kind.categories.dtype))
        codes = pl.Series(values.cat.codes.to_numpy()).cast(pl.Int64).replace(-1, None)
        labels = pl.Series(series_cells(levels).as_written(), dtype=pl.String)
        return labels.gather(codes).cast(pl.Categorical)
    if kind.name.startswith("period"):
        return _from_pandas(values.dt.to_timestamp())
    if kind.kind in "Mm" and not kind.name.startswith(("date32", "date64")):
        if hasattr(kind, "pyarrow_dtype"):  # whose accessor lacks some of what follows
            values = values.astype(_without_arrow(kind.pyarrow_dtype))
        zone = getattr(values.dtype, "tz", None)
        naive = values.dt.tz_convert(None) if zone else values
        unit = "datetime64[us]" if kind.kind == "M" else "timedelta64[us]"
        found = pl.Series(naive.to_numpy(dtype=unit, na_value=np.array("NaT", unit)[()]))
        return found.dt.replace_time_zone("UTC") if zone else found
    if isinstance(kind, np.dtype) and kind.kind in "biuf":
        return pl.Series(values.to_numpy(dtype=np.float32 if kind == np.float16 else kind))
    return _from_objects(values.astype(object).where(values.notna(), None).tolist())


def _without_arrow(kind: Any) -> str:
    if not hasattr(kind, "tz"):
        return f"timedelta64[{kind.unit}]"
    return f"datetime64[{kind.unit}, UTC]" if kind.tz else f"datetime64[{kind.unit}]"


def _from_objects(values: list[Any]) -> pl.Series:
    plain = [value.item() if isinstance(value, np.generic) else value for value in values]
    kinds = set(map(type, plain)) - {type(None)}
    if any(issubclass(kind, list | dict | tuple | set | bytes | np.ndarray) for kind in kinds):
        return pl.Series([None] * len(plain), dtype=pl.Binary)
    if kinds <= {int, float}:
        cells = Cells.of_values(plain)
        if not cells.has_text:
            return pl.Series(cells.numbers, nan_to_null=True)
    return pl.Series([_spelled(value) for value in plain], dtype=pl.String)


def _spelled(value: Any) -> str | None:
    if isinstance(value, bool):
        return str(value).lower()
    return None if value is None else getattr(value, "isoformat", value.__str__)()


def _is_category(kind: pl.DataType) -> bool:
    return isinstance(kind, pl.Categorical | pl.Enum)


def _is_opaque(kind: pl.DataType) -> bool:
    return kind.is_nested() or kind in (pl.Binary, pl.Object)
