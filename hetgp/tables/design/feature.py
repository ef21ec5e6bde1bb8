"""One input of a model: how its values become encoded columns, and back."""

import math
from typing import Any, Self

import numpy as np
import polars as pl
from pydantic import model_validator

from hetgp.tables.design.scalars import as_number, loose_label, plain_value
from hetgp.tables.errors import CellError, TableError, list_names, quote
from hetgp.tables.options import ValueType
from hetgp.tables.values.cells import (
    MISSING,
    Cells,
    Floats,
    Integers,
    Mask,
    not_null,
    to_floats,
)
from hetgp.tables.values.column import Column, locate
from hetgp.tables.values.epochs import SPELLED, to_seconds
from hetgp.tables.values.reading import WAY_ON, read_column
from hetgp.tables.values.spelling import Hints, Spelling, Stored
from hetgp.tables.values.times import (
    EARLIEST,
    LATEST,
    from_milliseconds,
    parse_rfc_3339,
    to_rfc_3339,
)
from hetgp_core.caching import cached_property

UNSEEN = -1.0  # the code of a level that the fit never saw


class Feature(Stored):
    """A `coded` category is one column of positions among its levels.

    For the paper's model each level has a 0/1 column, but the first has none if there were two.
    """

    name: str
    spelling: Spelling = Spelling()
    columns: tuple[int, ...]
    categories: tuple[str, ...] = ()
    typical: float | None = None  # a time within the data, to tell seconds from milliseconds
    coded: bool = False
    naive: bool = False  # whether its times came with no zone, as a frame of results then has them
    unit: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.type == "text" or not self.name or not self.columns:
            raise ValueError("a feature needs a name, a usable type and a column")
        if self.type != "category":
            if len(self.columns) != 1 or self.categories:
                raise ValueError(f"a {self.type} has one column and no categories")
        elif len(self._codes) != len(self.categories) or not (
            len(self.columns) == 1 if self.coded else self._baseline in (0, 1)
        ):
            raise ValueError("the categories must be distinct, and match the columns")
        return self

    @property
    def type(self) -> ValueType:
        return self.spelling.type

    @property
    def is_continuous(self) -> bool:
        return self.type in ("number", "timestamp")

    @property
    def input_names(self) -> list[str]:
        if self.type != "category" or self.coded:
            return [self.name]
        return [f"{self.name}={category}" for category in self.categories[self._baseline :]]

    def levels(self) -> Floats:
        """Each value of a category or a boolean, as a row of this feature's columns."""
        if self.type == "boolean" or self.coded:
            return np.arange(len(self.categories) or 2, dtype=np.float64)[:, None]
        return np.eye(len(self.categories))[:, self._baseline :]

    def encode_value(self, value: object) -> Floats:
        """One value as this feature's columns. For a time, a number is epoch milliseconds."""
        count = as_number(value) if self.type == "timestamp" else None
        if count is not None and not self._spells_a_time(count):
            seconds = from_milliseconds(count, self.typical or 1.7e9)
            if not EARLIEST <= seconds <= LATEST:
                raise TableError(f"{quote(value)} is not a time.", column=self.name)
            return np.array([seconds])
        if isinstance(value, list | dict):
            raise TableError(f"Give one value for {quote(self.name)}.", column=self.name)
        rows = np.ones(1, np.int64)
        cells = Cells.of_values([value]).trimmed().without(MISSING.difference(self.categories))
        known, hints = self.spelling.but(span=None, on_bad_cell="error"), Hints(near=self.typical)
        column = read_column(self.name, cells, known, hints, rows, learning=False)
        try:
            column.check()
            if not column.present[0]:
                raise TableError(f"Give a value for {quote(self.name)}.")
            encoded: Floats = self.encode(column, rows, np.ones(1, np.bool_))[0]
        except TableError as error:
            message = str(error).replace(", row 1:", ":", 1).removesuffix(f" {WAY_ON}")
            raise TableError(message, column=self.name) from None
        return encoded

    def encode(
        self, column: Column, rows: Integers, keep: Mask, *, takes_unseen: bool = False
    ) -> Floats:
        """The kept rows as a (rows, columns) block, with NaN where a value is missing."""
        if self.type != "category":
            return column.floats()[keep, None]
        labels = column.cells.labels
        codes = {label: self.code(label) for label in labels.drop_nulls().unique().head(10_000)}
        known = {label: code for label, code in codes.items() if code is not None} | self._codes
        found = labels.replace_strict(known, default=None, return_dtype=pl.Int64)
        unseen = keep & column.present & ~not_null(found)
        if unseen.any() and not takes_unseen:
            complaint = (
                f"is not a category the model knows. Those are {list_names(self.categories)}."
            )
            raise locate(CellError(int(unseen.argmax()), complaint), self.name, column.cells, rows)
        if self.coded:
            return np.where(unseen, UNSEEN, to_floats(found))[keep, None]
        levels = np.arange(self._baseline, len(self.categories))
        return np.asarray(to_floats(found)[keep, None] == levels, dtype=np.float64)

    def encode_plain(self, value: object, row: list[float], *, only_row: bool) -> bool:
        """Put a cleanly written value into `row`. False if it needs the full reader."""
        known = self.spelling
        kind = known.type
        if known.missing_values and kind != "number":
            return False
        if kind == "category":
            code = self._codes.get(value) if isinstance(value, str) else None
            if code is not None and self.coded:
                row[self.columns[0]] = code
            elif code is not None and code >= self._baseline:
                row[self.columns[code - self._baseline]] = 1.0
            return code is not None
        if kind == "timestamp":
            parsed = parse_rfc_3339(value) if isinstance(value, str) else None
            # Offsets must be on all rows or none, and a missing one may need a warning.
            is_utc = only_row and not (
                known.offsets or known.timezone or known.offset or known.parts
            )
            if parsed is None or not (parsed[1] or is_utc):
                return False
            number: float | None = parsed[0]
        elif kind == "boolean":
            number = float(value) if isinstance(value, bool) else None
        else:
            number = plain_value(value, known)
        if number is not None:
            row[self.columns[0]] = number
        return number is not None

    def decode(self, x: Floats) -> list[Any]:
        """This feature's value in each encoded row; None for a gap or an unseen level."""
        block = np.asarray(x, dtype=np.float64)[:, list(self.columns)]
        if self.type == "category" and not self.coded:
            if self._baseline:
                block = np.column_stack([1 - block.sum(axis=1), block])
            return [self.categories[code] for code in block.argmax(axis=1)]
        return [None if math.isnan(value) else self._shown(value) for value in block[:, 0].tolist()]

    def _shown(self, value: float) -> Any:
        if self.type == "category":
            return self.categories[int(value)] if 0 <= value < len(self.categories) else None
        if self.type == "timestamp":
            return to_rfc_3339(value)
        return value >= 0.5 if self.type == "boolean" else value

    def code(self, label: str) -> int | None:
        """A category's position. `NIGHT` finds `night`, and 1 finds `01`, if only one fits."""
        code = self._codes.get(label)
        return code if code is not None else self._loose_codes.get(loose_label(label))

    @property
    def aliases(self) -> list[str]:
        return self.spelling.aliases

    def _spells_a_time(self, number: float) -> bool:
        form = self.spelling.epoch
        if form is None or form not in SPELLED:
            return False
        return not np.isnan(to_seconds(np.array([number]), form)[0])

    @cached_property
    def _baseline(self) -> int:
        return len(self.categories) - len(self.columns)

    @cached_property
    def _codes(self) -> dict[str, int]:
        return {category: code for code, category in enumerate(self.categories)}

    @cached_property
    def _loose_codes(self) -> dict[str, int | None]:
        codes: dict[str, int | None] = {}
        for code, category in enumerate(self.categories):
            key = loose_label(category)
            codes[key] = None if key in codes else code
        return codes
