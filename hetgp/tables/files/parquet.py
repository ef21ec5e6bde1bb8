"""Reading Parquet."""

import numpy as np
import polars as pl

from hetgp.tables.errors import TableError, list_names
from hetgp.tables.files.parquet_size import check_unpacked_size
from hetgp.tables.options import Limits, ReadOptions
from hetgp.tables.table import Source, Table, build_table
from hetgp.tables.values.cells import Cells, to_floats
from hetgp.tables.values.zones import is_zone

_FAULTS = (
    *(ValueError, LookupError, TypeError, AttributeError, OSError),
    *(pl.exceptions.PolarsError, pl.exceptions.PanicException),
)


def read_parquet(body: bytes, source: Source, options: ReadOptions, limits: Limits) -> Table:
    try:
        check_unpacked_size(body, limits)
        scan = pl.scan_parquet(bytes(body))  # a bytearray is refused, and a BytesIO leaks
        schema = scan.collect_schema()
        limits.check_shape(scan.select(pl.len()).collect().item(), len(schema))
        names = [
            name for name, kind in schema.items() if not (kind.is_nested() or kind == pl.Binary)
        ]
        frame = scan.select(pl.nth([schema.names().index(name) for name in names])).collect()
        cells = [series_cells(series) for series in frame]
    except TableError:
        raise
    except _FAULTS as error:
        raise TableError("The Parquet file is damaged or cut short. Write it again.") from error
    # A dictionary lets a small file repeat a long text in every row.
    text_size = sum(int(column.text.str.len_bytes().cast(pl.Int64).sum()) for column in cells)
    limits.check_bytes(text_size, "Unpacked, the Parquet file is")
    if left_out := [name for name in schema if name not in names]:
        note = f"Left out the nested or binary columns {list_names(left_out)}."
        source = source.model_copy(update={"notes": (note,)})
    zones = {kind.time_zone for kind in schema.values() if isinstance(kind, pl.Datetime)} - {None}
    if len(zones) == 1 and (zone := zones.pop()) not in (None, "UTC") and is_zone(str(zone)):
        source = source.replace(timezone=zone)
    cells = [column.trimmed() for column in cells]
    return build_table(names, cells, np.arange(1, frame.height + 1), source, options, limits)


def series_cells(series: pl.Series) -> Cells:
    kind = series.dtype
    if isinstance(kind, pl.Datetime):
        utc, mark = (series.dt.convert_time_zone("UTC"), "Z") if kind.time_zone else (series, "")
        return Cells.of_text(utc.dt.to_string(f"%Y-%m-%dT%H:%M:%S%.f{mark}"))
    if isinstance(kind, pl.Duration):
        per_second = {"ms": 1e3, "us": 1e6, "ns": 1e9}[kind.time_unit]
        return Cells.of_numbers(to_floats(series.to_physical()) / per_second)
    if kind == pl.Time:
        return Cells.of_text(series.dt.to_string("%H:%M:%S%.f"))
    if kind == pl.Float32 or kind.is_decimal():
        # Through its shortest spelling, so that 2.4 is the 2.4 of a CSV file and not 2.4000001.
        return Cells.of_numbers(to_floats(series.cast(pl.String)))
    if kind.is_numeric():
        numbers = to_floats(series)
        if kind.is_float() or not (np.abs(numbers) >= 2**53).any():
            return Cells.of_numbers(numbers)
    return Cells.of_text(series.cast(pl.String))
