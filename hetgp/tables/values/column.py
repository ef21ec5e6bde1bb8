"""Giving a column its type."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hetgp.tables.errors import (
    CellError,
    TableError,
    count,
    list_names,
    list_rows,
    quote,
)
from hetgp.tables.values.cells import (
    Cells,
    Floats,
    Integers,
    Mask,
    Sides,
    number_label,
)
from hetgp.tables.values.codes import find_codes
from hetgp.tables.values.epochs import may_be_excel_dates
from hetgp.tables.values.numerals import (
    CLOCK_UNIT,
)
from hetgp.tables.values.spelling import Spelling
from hetgp.tables.values.times import to_rfc_3339

_PREVIEW_LENGTH = 200
_NOT_DESCRIBED = {"order_assumed", "missing_values", "on_bad_cell", "span", "parts", "codes"}
_EPOCH_WORDS = {
    "s": "seconds since 1970",
    "ms": "milliseconds since 1970",
    "us": "microseconds since 1970",
    "ns": "nanoseconds since 1970",
    "excel": "Excel dates",
    "yyyy": "years",
}


@dataclass(frozen=True)
class Column:
    name: str
    cells: Cells
    spelling: Spelling
    values: Floats | None = None  # of numbers, times and booleans; NaN where missing
    problem: TableError | None = None  # raised only when the column is used
    is_index: bool = False
    stated_unit: str | None = None  # from a row below the names
    sides: Sides | None = None  # of a target's limits
    notes: tuple[str, ...] = ()  # on cells that were, or might have been, taken as missing

    @property
    def present(self) -> Mask:
        return self.cells.present if self.values is None else ~np.isnan(self.values)

    @property
    def kind(self) -> str:
        return (
            "empty" if not self.present.any() else "index" if self.is_index else self.spelling.type
        )

    @property
    def bare_numbers(self) -> Floats | None:
        """The values, if they are numbers with no unit."""
        return self.values if self.spelling.type == "number" and not self.spelling.unit else None

    @property
    def unit(self) -> str | None:
        """Of the values as they were read: not of 12%, which is 0.12, nor of 1:30."""
        if self.spelling.type != "number" or self.is_index or self.spelling.unit == "%":
            return None
        return "s" if self.spelling.unit == CLOCK_UNIT else self.spelling.unit or self.stated_unit

    def without_codes(self, codes: Sequence[float], rows: Integers) -> Self:
        if self.values is None or not codes:
            return self
        values, notes = self.values, list(self.notes)
        for code in codes:
            if (coded := values == code).any():
                values = np.where(coded, np.nan, values)
                notes.append(
                    f"Column {quote(self.name)}: took {number_label(code)} for a code that means "
                    f"missing, in {count(int(coded.sum()), 'row')} ({list_rows(rows[coded])}). "
                    "If it is a real value, set `missing_values` to []."
                )
        known = self.spelling.but(codes=tuple(sorted({*self.spelling.codes, *codes})))
        return replace(self, spelling=known, values=values, notes=tuple(notes))

    def with_codes_found(
        self, rows: Integers, span: tuple[float, float] | None = None, *, only_warn: bool = False
    ) -> Self:
        if (
            self.values is None
            or self.spelling.type != "number"
            or self.spelling.unit == CLOCK_UNIT
        ):
            return self
        exact = self.values if self.sides is None else self.values[self.sides == 0]
        found, doubtful = find_codes(exact, f"{self.name} {self.unit or ''}", span)
        if only_warn:
            found, doubtful = (), found + doubtful
        notes = (
            f"Column {quote(self.name)}: kept {number_label(code)} as a value, in "
            f"{count(int((exact == code).sum()), 'row')}. "
            "If it means missing, list it in `missing_values`."
            for code in doubtful
        )
        return replace(self, notes=(*self.notes, *notes)).without_codes(found, rows)

    def censored(self, keep: Mask) -> Sides | None:
        """Of the kept rows; None if none of them holds a limit."""
        sides = None if self.sides is None else self.sides * self.present
        return None if sides is None or not sides[keep].any() else sides[keep]

    def check(self) -> None:
        if self.problem:
            raise TableError(str(self.problem), column=self.name, row=self.problem.row)

    def floats(self) -> Floats:
        self.check()
        assert self.values is not None
        return self.values

    def describe(self) -> dict[str, Any]:
        found = {
            "unit": self.spelling.unit or self.unit,
            "missing_values": list(self.spelling.codes),
            "joined_from": self.spelling.sources,
        }
        return {
            "name": self.name,
            **self.spelling.model_dump(exclude_defaults=True, exclude=_NOT_DESCRIBED),
            **{key: value for key, value in found.items() if value},
            "type": self.kind,
            "missing": int((~self.present).sum()),
            "problem": str(self.problem) if self.problem else None,
        }

    def value(self, position: int) -> float | str | bool | None:
        """One cell as it was understood, or as it was written if the column has a problem."""
        if self.values is None:
            return self.cells.shown(position)[:_PREVIEW_LENGTH] or None
        value = float(self.values[position])
        if np.isnan(value):
            return None
        if self.spelling.type == "timestamp":
            return to_rfc_3339(value)
        return bool(value) if self.spelling.type == "boolean" else value

    def remarks(self) -> list[str]:
        """What a user should know about a reading that they may not expect."""
        subject, known = f"Column {quote(self.name)}", self.spelling
        found = [*self.notes, self.remark()]
        if known.parts:
            found.append(
                f"Joined {list_names(known.sources)} into one time, {quote(self.name)}. "
                f"To keep them apart, set the type of {quote(known.sources[-1])} with `types`."
            )
        if known.order_assumed:
            found.append(
                f"{subject} was read in the order {known.date_order}, which suits its dates best. "
                "If that is wrong, set `date_order`."
            )
        return [remark for remark in found if remark]

    def remark(self) -> str | None:
        """On how the values are written."""
        subject = f"Column {quote(self.name)}"
        if self.spelling.unit == "%":
            return f"{subject} holds percentages, read as fractions: 12% is 0.12."
        if self.spelling.multipliers:
            return f"{subject} has amounts such as 1.5K or 2M, read as 1,500 and 2,000,000."
        if self.spelling.unit == CLOCK_UNIT:
            return f"{subject} holds clock times, read as seconds: 1:30 is 5400."
        if start := self.spelling.first_year:
            return (
                f"{subject} has two-digit years, read as {start} to {start + 99}. "
                "If that is wrong, write them in full."
            )
        if epoch := self.spelling.epoch:
            return (
                f"{subject} was read as {_EPOCH_WORDS.get(epoch, f'dates written {epoch}')}. "
                "If it holds plain numbers, set its type with `types`."
            )
        numbers = None if self.is_index else self.bare_numbers
        if numbers is not None and may_be_excel_dates(self.name, numbers):
            return (
                f"{subject} was read as plain numbers. "
                "If they are Excel dates, set its type to timestamp with `types`."
            )
        return None


def locate(fault: CellError, name: str, cells: Cells, rows: Integers) -> TableError:
    row = int(rows[fault.position])
    cell = quote(cells.shown(fault.position))
    return TableError(f"Column {quote(name)}, row {row}: {cell} {fault}", column=name, row=row)
