"""Predictions as flat rows, in JSON or CSV, for dashboards, spreadsheets and the command line."""

import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from hetgp.tables import Encoding, Inputs
from hetgp_core import Prediction

Floats = NDArray[np.float64]
Column = Floats | Sequence[Any]

# Spreadsheets also start a cell after a semicolon, a tab or a line break, depending on locale.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])")
_PLAIN_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?")


def rows(encoding: Encoding, inputs: Inputs, outputs: Mapping[str, Column]) -> dict[str, Column]:
    """A row for each row asked, nulls included: the inputs, the kept columns, then the outputs."""
    return beside(decoded(encoding, inputs) | inputs.kept, outputs)


def decoded(encoding: Encoding, inputs: Inputs) -> dict[str, Column]:
    given = encoding.decode(inputs.x)
    columns = {name: with_gaps(values, inputs.complete) for name, values in given.items()}
    sizes = {
        c.name: inputs.expand(inputs.sizes[r])
        for r, c in encoding.sizes.items()
        if r in inputs.sizes
    }
    return {**columns, **inputs.unseen, **sizes}


def curve(prediction: Prediction, level: float) -> dict[str, Floats]:
    """The columns of the feed and of a forecast. New ones go last, for readers that count."""
    return {
        "mean": prediction.mean,
        **bands(prediction, level),
        "noise_sd": prediction.noise_sd,
        "signal_sd": prediction.signal_sd,
        "median": prediction.median,
    }


def bands(prediction: Prediction, level: float) -> dict[str, Floats]:
    lower, upper = prediction.interval(level)
    latent_lower, latent_upper = prediction.latent_interval(level)
    return {
        "lower": lower,
        "upper": upper,
        "latent_lower": latent_lower,
        "latent_upper": latent_upper,
    }


def beside(inputs: Mapping[str, Column], outputs: Mapping[str, Column]) -> dict[str, Column]:
    """Inputs, then outputs. An input called ``mean`` becomes ``input_mean``, and so on."""
    columns: dict[str, Column] = {}
    for name, values in inputs.items():
        free = name
        while free in outputs or (free != name and (free in inputs or free in columns)):
            free = f"input_{free}"
        columns[free] = values
    return columns | dict(outputs)


def to_json(columns: Mapping[str, Column]) -> bytes:
    """A list of records. NaN and infinity become null."""
    buffer = io.BytesIO()
    pl.DataFrame({name: series(values) for name, values in columns.items()}).write_json(buffer)
    return buffer.getvalue()


def to_csv(columns: Mapping[str, Column], *, header: bool = True) -> bytes:
    """UTF-8. Missing values are empty, and no text can act as a formula."""
    names = pl.DataFrame([[as_text(name) for name in columns]], orient="row")
    body = pl.DataFrame(
        {str(index): _as_text(series(values)) for index, values in enumerate(columns.values())}
    )
    buffer = io.BytesIO()
    if header:
        names.write_csv(buffer, include_header=False)
    body.write_csv(buffer, include_header=False)
    return buffer.getvalue()


def pieces(batches: Iterable[Mapping[str, Column]], *, as_json: bool) -> Iterator[bytes]:
    """One list of records or one CSV file, a batch of rows at a time. No batch is empty."""
    for number, columns in enumerate(batches):
        if as_json:
            yield (b"," if number else b"[") + to_json(columns)[1:-1]
        else:
            yield to_csv(columns, header=not number)
    if as_json:
        yield b"]"


def as_text(cell: str) -> str:
    """Put the apostrophe that spreadsheets know before anything that would start a formula."""
    return cell if _PLAIN_NUMBER.fullmatch(cell) else _FORMULA.sub(r"\1'", cell)


def _as_text(cells: pl.Series) -> pl.Series:
    if cells.dtype != pl.String:
        return cells
    unsafe = {cell: safe for cell in cells.drop_nulls().unique() if (safe := as_text(cell)) != cell}
    return cells.replace(unsafe) if unsafe else cells


def series(values: Column) -> pl.Series:
    if isinstance(values, np.ndarray) and values.dtype.kind == "f":
        return pl.Series(np.where(np.isfinite(values), values, np.nan), nan_to_null=True)
    return pl.Series(values, strict=False)


def with_gaps(values: Sequence[Any], complete: NDArray[np.bool_]) -> Sequence[Any]:
    if len(values) == len(complete):
        return values
    remaining = iter(values)
    return [next(remaining) if present else None for present in complete]
