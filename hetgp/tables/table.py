"""A table: named cells as the file had them, and the types they were given."""

import io
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import polars as pl

from hetgp.tables import names as naming
from hetgp.tables.errors import TableError, quote
from hetgp.tables.options import ColumnType, DateOrder, DecimalMark, Limits, ReadOptions
from hetgp.tables.values.cells import MISSING, Cells, Integers
from hetgp.tables.values.column import Column, guess_column, guess_type, is_index, read_column
from hetgp.tables.values.numerals import decimal_shown
from hetgp.tables.values.spelling import Hints, Spelling, Stored

_MAGIC = b"hetgp-table\n"
_MAX_NAME_LENGTH = 500


class Source(Stored):
    """What the reader found out about the file as a whole."""

    format: str
    header: bool = True  # false when the columns can only be told by position
    compression: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    notes: tuple[str, ...] = ()


class Overrides(Stored):
    """The options that act on cells, and so can still be given after the file was read."""

    types: dict[str, ColumnType] | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None


class _Manifest(Stored):
    version: Literal[1]
    names: tuple[str, ...]
    source: Source
    overrides: Overrides
    spellings: tuple[tuple[Spelling, bool], ...]


@dataclass(frozen=True, eq=False)
class Table:
    written_names: tuple[str, ...]  # empty where the file gave none
    cells: tuple[Cells, ...]
    row_numbers: Integers
    source: Source
    overrides: Overrides = field(default_factory=Overrides)
    # A stored table keeps its types and index flags, whatever a later release would guess.
    settled: tuple[tuple[Spelling, bool], ...] | None = None
    # By position, columns as they came, where reading changed them: NA to a gap, or true to text.
    verbatim: Mapping[int, Sequence[Any] | Cells] = field(default_factory=dict)

    @property
    def rows(self) -> int:
        return len(self.row_numbers)

    @cached_property
    def names(self) -> list[str]:
        return [name or f"column_{i}" for i, name in enumerate(self.written_names, start=1)]

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        given = self.overrides.types or {}
        types = {naming.find(name, self.names, "In `types`,"): given[name] for name in given}
        return tuple(self._type_column(i, types.get(i)) for i in range(len(self.cells)))

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        remarks = (str(c.problem) if c.problem else c.remark() for c in self.columns)
        return (*self.source.notes, *filter(None, remarks))

    def typed(self) -> Self:
        """Guess the types now, so that no later attribute access does heavy work."""
        _ = self.warnings
        return self

    def read_as(self, position: int, known: Spelling, *, learning: bool = False) -> Column:
        """One column under a type from elsewhere, such as a model's."""
        name, cells = self.names[position], self.cells[position]
        return read_column(name, cells, known, self._hints, self.row_numbers, learning=learning)

    def as_sent(self, name: str) -> tuple[str, list[Any]]:
        """A column's own name and its values, untouched by any reading of them."""
        position = naming.find(name, self.names, "In `keep`,")
        sent = self.verbatim.get(position, self.cells[position])
        return self.names[position], sent.to_list() if isinstance(sent, Cells) else list(sent)

    def with_options(self, options: ReadOptions) -> Self:
        if not (options.types or options.decimal or options.date_order):
            return self
        overrides = Overrides(
            types={**(self.overrides.types or {}), **(options.types or {})},
            decimal=options.decimal or self.overrides.decimal,
            date_order=options.date_order or self.overrides.date_order,
        )
        if overrides.model_dump(exclude_none=True) == self.overrides.model_dump(exclude_none=True):
            return self
        return replace(self, overrides=overrides, settled=None).typed()

    def describe(self, preview: int = 5) -> dict[str, Any]:
        guessed = self.source.model_dump(exclude_none=True, exclude={"notes"})
        for option in ("decimal", "date_order"):
            found = {getattr(column.spelling, option) for column in self.columns} - {None}
            if len(found) == 1:
                guessed[option] = found.pop()
        if self.source.encoding:
            guessed.setdefault("decimal", self.overrides.decimal or ".")
        return {
            "rows": self.rows,
            "columns": [column.describe() for column in self.columns],
            "guessed": guessed,
            "preview": [
                {column.name: column.value(row) for column in self.columns}
                for row in range(min(preview, self.rows))
            ],
            "warnings": list(self.warnings),
        }

    def to_bytes(self) -> bytes:
        """A magic line, a line of JSON, then the cells as Parquet."""
        manifest = _Manifest(
            version=1,
            names=self.written_names,
            source=self.source,
            overrides=self.overrides,
            spellings=tuple((column.spelling, column.is_index) for column in self.columns),
        )
        series = {"rows": pl.Series(self.row_numbers)}
        for position, cells in enumerate(self.cells):
            if cells.has_text:
                series[f"text{position}"] = cells.text
            if not cells.has_text or not np.isnan(cells.numbers).all():
                series[f"numbers{position}"] = pl.Series(np.ascontiguousarray(cells.numbers))
        body = io.BytesIO()
        pl.DataFrame(series).write_parquet(body, compression_level=1, statistics=False)
        return b"".join((_MAGIC, manifest.model_dump_json().encode(), b"\n", body.getvalue()))

    @classmethod
    def from_bytes(cls, blob: bytes) -> Self:
        """Open what `to_bytes` wrote. It is for the service's own storage, not for uploads."""
        head, _, body = bytes(blob).removeprefix(_MAGIC).partition(b"\n")
        try:
            manifest = _Manifest.model_validate_json(head)
            frame = pl.read_parquet(io.BytesIO(body))
            cells = tuple(_stored_cells(frame, i) for i in range(len(manifest.names)))
            rows = frame["rows"].to_numpy()
        except (ValueError, OSError, pl.exceptions.PolarsError) as error:
            raise TableError(
                "The stored data set is damaged, or was written by a newer release."
            ) from error
        return cls(
            manifest.names, cells, rows, manifest.source, manifest.overrides, manifest.spellings
        ).typed()

    def _type_column(self, position: int, given: ColumnType | None) -> Column:
        if self.settled:
            spelling, index = self.settled[position]
            return replace(self.read_as(position, spelling, learning=True), is_index=index)
        if given:
            return self.read_as(position, Spelling(type=given), learning=True)
        name, cells = self.names[position], self.cells[position]
        column = guess_column(name, cells, self._hints, self.row_numbers)
        index = self.source.header and is_index(column, self.written_names[position], position)
        return replace(column, is_index=index)

    @property
    def _hints(self) -> Hints:
        return Hints(
            decimal=self.overrides.decimal,
            date_order=self.overrides.date_order,
            semicolons=self.source.delimiter == ";",
            decimal_elsewhere=lambda: self._decimal,
        )

    @cached_property
    def _decimal(self) -> DecimalMark | None:
        """The decimal mark on which all columns that show one agree."""
        written = (c.text for c in self.cells if c.has_text and guess_type(c) == "number")
        marks = {decimal_shown(text.drop_nulls().head(10_000)) for text in written} - {None}
        return marks.pop() if len(marks) == 1 else None


def build_table(
    names: list[str],
    cells: list[Cells],
    row_numbers: Integers,
    source: Source,
    options: ReadOptions,
    limits: Limits,
) -> Table:
    """Where every format ends. The cells come trimmed."""
    limits.check_shape(len(row_numbers), len(names))
    if not names or not len(row_numbers):
        raise TableError("The table has no rows of data.")
    overrides = Overrides(
        types=options.types, decimal=options.decimal, date_order=options.date_order
    )
    if long := [name for name in names if len(name) > _MAX_NAME_LENGTH]:
        raise TableError(
            f"The column name {quote(long[0])} is longer than {_MAX_NAME_LENGTH} characters."
        )
    tidied = tuple(naming.tidy(name) for name in names)
    read = tuple(column.without(MISSING) for column in cells)
    verbatim = {i: column for i, column in enumerate(cells) if column is not read[i]}
    table = Table(tidied, read, row_numbers, source, overrides, verbatim=verbatim)
    name, times = Counter(table.names).most_common(1)[0]
    if times > 1:
        raise TableError(
            f"{times} columns are named {quote(name)}. Give each its own name, "
            "or set `skip_rows` if that row is not the header.",
            column=name,
        )
    return table


def _stored_cells(frame: pl.DataFrame, position: int) -> Cells:
    text = frame.get_column(f"text{position}", default=None)
    if text is None:
        return Cells.of_numbers(frame[f"numbers{position}"].to_numpy())
    numbers = frame.get_column(f"numbers{position}", default=None)
    return Cells.of_text(text) if numbers is None else Cells(text, numbers.to_numpy())
