"""A table as the service stores it: a magic line, a line of JSON, then the cells as Parquet."""

import io
from collections.abc import Sequence
from typing import Literal

import numpy as np
import polars as pl

from hetgp.tables.errors import TableError
from hetgp.tables.source import Overrides, Source
from hetgp.tables.values.cells import Cells, Integers
from hetgp.tables.values.spelling import Spelling, Stored

_MAGIC = b"hetgp-table\n"


class Manifest(Stored):
    version: Literal[1]
    names: tuple[str, ...]
    source: Source
    overrides: Overrides
    spellings: tuple[tuple[Spelling, bool], ...]
    joined: tuple[Spelling, ...] | None = None  # None from the first release, which joined none


def pack(manifest: Manifest, columns: Sequence[Cells], row_numbers: Integers) -> bytes:
    series = {"rows": pl.Series(row_numbers)}
    for position, cells in enumerate(columns):
        if cells.has_text:
            series[f"text{position}"] = cells.text
        if not cells.has_text or not np.isnan(cells.numbers).all():
            series[f"numbers{position}"] = pl.Series(np.ascontiguousarray(cells.numbers))
    body = io.BytesIO()
    pl.DataFrame(series).write_parquet(body, compression_level=1, statistics=False)
    return b"".join((_MAGIC, manifest.model_dump_json().encode(), b"\n", body.getvalue()))


def unpack(blob: bytes) -> tuple[Manifest, tuple[Cells, ...], Integers]:
    head, _, body = bytes(blob).removeprefix(_MAGIC).partition(b"\n")
    try:
        manifest = Manifest.model_validate_json(head)
        frame = pl.read_parquet(body)  # from a BytesIO, Polars leaks an object at each read
        cells = tuple(_stored_cells(frame, i) for i in range(len(manifest.names)))
        return manifest, cells, frame["rows"].to_numpy()
    except (ValueError, OSError, pl.exceptions.PolarsError) as error:
        raise TableError(
            "The stored data set is damaged, or was written by a newer release."
        ) from error


def _stored_cells(frame: pl.DataFrame, position: int) -> Cells:
    text = frame.get_column(f"text{position}", default=None)
    if text is None:
        return Cells.of_numbers(frame[f"numbers{position}"].to_numpy())
    numbers = frame.get_column(f"numbers{position}", default=None)
    return Cells.of_text(text) if numbers is None else Cells(text, numbers.to_numpy())
