"""A table: named cells as the file had them, and the types they were given."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from hetgp.tables import names as naming
from hetgp.tables import storage
from hetgp.tables.errors import TableError, count, list_rows, quote
from hetgp.tables.options import ColumnType, DecimalMark, Limits, ReadOptions
from hetgp.tables.source import Overrides, Source
from hetgp.tables.values.cells import MISSING, Cells, Integers
from hetgp.tables.values.column import Column
from hetgp.tables.values.guessing import as_time_if_counted, guess_type, is_index
from hetgp.tables.values.joining import read_joined
from hetgp.tables.values.multipliers import has_multipliers
from hetgp.tables.values.numerals import decimal_shown
from hetgp.tables.values.orders import order_in
from hetgp.tables.values.period_codes import period_code
from hetgp.tables.values.periods import longer_periods
from hetgp.tables.values.reading import read_column, without_missing
from hetgp.tables.values.spelling import Hints, Spelling
from hetgp.tables.values.time_parts import Places, find_parts
from hetgp.tables.values.zones import offset_in
from hetgp_core.caching import cached_property

__all__ = ["Source", "Table", "build_table"]

_MAX_NAME_LENGTH = 500


@dataclass(frozen=True, eq=False)
class Table:
    written_names: tuple[str, ...]  # empty where the file gave none
    cells: tuple[Cells, ...]
    row_numbers: Integers
    source: Source
    overrides: Overrides = field(default_factory=Overrides)
    # A stored table keeps its types and index flags, whatever a later release would guess.
    settled: tuple[tuple[Spelling, bool], ...] | None = None
    settled_joins: tuple[Spelling, ...] | None = None
    # By position, the stored types that new options leave alone. The others are guessed anew.
    retained: Mapping[int, tuple[Spelling, bool]] = field(default_factory=dict)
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
        """One for each of `names`, each read on its own."""
        return tuple(self._type_column(i, self._stated.get(i)) for i in range(len(self.cells)))

    @cached_property
    def joined(self) -> tuple[Column, ...]:
        """The times that several columns give together."""
        if self.settled:
            stored = ((known, {p: self.names.index(n) for p, n in known.parts})
                      for known in self.settled_joins or ())  # fmt: skip
            return tuple(self._join(places, known) for known, places in stored)
        apart = [i for i, kind in self._stated.items() if kind != "timestamp"]
        return tuple(map(self._join, find_parts(self.columns, apart, self._join)))

    def whole_columns(self, apart: Collection[str | None] = ()) -> list[Column]:
        """With each joined time in the place of its parts, unless one is to be kept `apart`."""
        times = [time for time in self.joined if not set(time.spelling.sources) & set(apart)]
        whole = {name: time for time in times for name in time.spelling.sources}
        listed = (whole.get(column.name, column) for column in self.columns)
        return list({column.name: column for column in listed}.values())

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        remarks = ([str(c.problem)] if c.problem else c.remarks() for c in self.whole_columns())
        return (*self.source.notes, *(remark for listed in remarks for remark in listed))

    @property
    def finds_codes(self) -> bool:
        """A table from the first release keeps its -999 as a number, as it was then read."""
        is_old = self.settled is not None and self.settled_joins is None
        return not is_old and self.overrides.missing_values != ()

    def typed(self) -> Self:
        """Guess the types now, so that no later attribute access does heavy work."""
        _ = self.warnings
        return self

    def read_as(
        self,
        position: int,
        known: Spelling,
        *,
        learning: bool = False,
        near: float | None = None,
        takes_limits: bool = False,
    ) -> Column:
        """One column under a type from elsewhere, such as a model's."""
        column = read_column(
            self.names[position],
            self.cells[position],
            self.overrides.applied_to(known),
            self._hints(near),
            self.row_numbers,
            learning=learning,
            takes_limits=takes_limits,
        )
        return replace(column, stated_unit=self._unit(position)) if self.source.units else column

    def read_joined(
        self, name: str, places: Places, known: Spelling, *, near: float | None = None
    ) -> Column:
        """One time from the columns at `places`. `near` is given for a model's new rows."""
        sources = {part: (self.names[i], self.cells[i]) for part, i in places.items()}
        known, hints = self.overrides.applied_to(known), self._hints(near)
        return read_joined(name, sources, known, hints, self.row_numbers, learning=near is None)

    def read_afresh(self, position: int, kind: ColumnType, *, takes_limits: bool = False) -> Column:
        """One column as a given type, with all else about it still to be found."""
        known = Spelling(type="timestamp", epoch="s") if kind == "epoch" else Spelling(type=kind)
        if kind == "timestamp":
            code = period_code(self.names[position], self.cells[position])
            known = self._time_spelling([position]).but(epoch=code)
        elif kind == "number":
            known = known.but(
                multipliers=has_multipliers(self.cells[position], self.names[position])
            )
        column = self.read_as(position, known, learning=True, takes_limits=takes_limits)
        return column.with_codes_found(self.row_numbers) if self.finds_codes else column

    def stated_offset(self, positions: Collection[int]) -> int | None:
        """The UTC offset that these columns' names or units give."""
        offsets = (offset_in(self._label(position)) for position in positions)
        return next((offset for offset in offsets if offset is not None), None)

    def as_sent(self, name: str) -> tuple[str, list[Any]]:
        """A column's own name and its values, untouched by any reading of them."""
        position = naming.find(name, self.names, "In `keep`,")
        sent = self.verbatim.get(position, self.cells[position])
        return self.names[position], sent.to_list() if isinstance(sent, Cells) else list(sent)

    def noting(self, note: str) -> Self:
        noted = replace(self, source=self.source.replace(notes=(*self.source.notes, note)))
        vars(noted).update({k: vars(self)[k] for k in ("columns", "joined") if k in vars(self)})
        return noted

    def with_numbers(self, column: int | str, cells: Cells) -> Self:
        """With these in the place of the column at a position, or as a new one with a name."""
        position = len(self.cells) if isinstance(column, str) else column
        name = column if isinstance(column, str) else self.names[position]
        stored = {i: (c.spelling, c.is_index) for i, c in enumerate(self.columns)}
        units = self.source.units and (
            *self.source.units[:position],
            "",
            *self.source.units[position + 1 :],
        )
        return replace(
            self,
            written_names=(
                *self.written_names[:position],
                name,
                *self.written_names[position + 1 :],
            ),
            cells=(*self.cells[:position], cells, *self.cells[position + 1 :]),
            source=self.source.replace(units=units, skipped=()),
            settled=None,
            retained=stored | {position: (Spelling(), False)},
        )

    def take(self, positions: Integers, note: str) -> Self:
        """Only these rows. The `note` says why."""
        verbatim = {
            i: sent.take(positions) if isinstance(sent, Cells) else [sent[p] for p in positions]
            for i, sent in self.verbatim.items()
        }
        return replace(
            self,
            cells=tuple(column.take(positions) for column in self.cells),
            row_numbers=self.row_numbers[positions],
            source=self.source.replace(notes=(*self.source.notes, note)),
            verbatim=verbatim,
        )

    def with_shortest_periods(self) -> Self:
        """Without the rows of years and quarters, where one column also has months, or the like."""
        for position, cells in enumerate(self.cells):
            if self._stated.get(position, "timestamp") == "timestamp" and (
                found := longer_periods(cells)
            ):
                longer, shortest = found
                note = (
                    f"Column {quote(self.names[position])} mixes lengths of period. Kept the "
                    f"{shortest}, and left out {count(int(longer.sum()), 'row')} of longer ones "
                    f"({list_rows(self.row_numbers[longer])})."
                )
                return self.take(np.flatnonzero(~longer), note)
        return self

    def with_options(self, options: ReadOptions) -> Self:
        overrides = self.overrides.under(options)
        if overrides == self.overrides.under(ReadOptions()):
            return self
        if self.settled is None or self.settled_joins is not None:
            afresh = replace(self, overrides=overrides, settled=None, settled_joins=None)
            return replace(afresh, retained=self._untouched_by(afresh)).typed()
        # Guessing afresh could change the columns of the first release that no option is about.
        settled = list(self.settled)
        for name, kind in (options.types or {}).items():
            position = naming.find(name, self.names, "In `types`,")
            settled[position] = self.read_afresh(position, kind).spelling, False
        return replace(self, overrides=overrides, settled=tuple(settled)).typed()

    def describe(self, preview: int = 5) -> dict[str, Any]:
        guessed = self.source.model_dump(exclude_none=True, exclude={"notes", "units", "skipped"})
        columns = self.whole_columns()
        for option in ("decimal", "date_order"):
            found = {getattr(column.spelling, option) for column in columns} - {None}
            if len(found) == 1:
                guessed[option] = found.pop()
        if self.source.encoding:
            guessed.setdefault("decimal", self.overrides.decimal or ".")
        return {
            "rows": self.rows,
            "columns": [column.describe() for column in columns],
            "guessed": guessed,
            "preview": [
                {column.name: column.value(row) for column in columns}
                for row in range(min(preview, self.rows))
            ],
            "warnings": list(self.warnings),
        }

    def to_bytes(self) -> bytes:
        joined = tuple(time.spelling for time in self.joined)
        manifest = storage.Manifest(
            version=1,
            names=self.written_names,
            source=self.source,
            overrides=self.overrides,
            spellings=tuple((column.spelling, column.is_index) for column in self.columns),
            joined=self.settled_joins if self.settled else joined,
        )
        return storage.pack(manifest, self.cells, self.row_numbers)

    @classmethod
    def from_bytes(cls, blob: bytes) -> Self:
        """Open what `to_bytes` wrote. It is for the service's own storage, not for uploads."""
        kept, cells, rows = storage.unpack(blob)
        settled = kept.spellings, kept.joined
        return cls(kept.names, cells, rows, kept.source, kept.overrides, *settled).typed()

    @cached_property
    def _stated(self) -> dict[int, ColumnType]:
        given = self.overrides.types or {}
        return {naming.find(name, self.names, "In `types`,"): given[name] for name in given}

    def _untouched_by(self, other: Self) -> dict[int, tuple[Spelling, bool]]:
        """The stored types of the columns whose reading `other`'s options have no say in."""
        before, after = self.overrides, other.overrides
        on_values = before.replace(types=None, layout=None) != after.replace(
            types=None, layout=None
        )

        def is_touched(position: int, known: Spelling) -> bool:
            if self._stated.get(position) != other._stated.get(position):
                return True
            if known.type not in ("category", "text"):
                return on_values
            listed = after.applied_to(Spelling())
            return (
                on_values
                and without_missing(self.cells[position], listed) is not self.cells[position]
            )

        stored = enumerate(self.settled or ())
        return {i: entry for i, entry in stored if not is_touched(i, entry[0])}

    def _type_column(self, position: int, given: ColumnType | None) -> Column:
        if stored := self.settled[position] if self.settled else self.retained.get(position):
            spelling, index = stored
            column = replace(self.read_as(position, spelling, learning=True), is_index=index)
            if self.overrides.missing_values == ():
                return column
            return column.with_codes_found(self.row_numbers, only_warn=True)
        if given:
            return self.read_afresh(position, given)
        if period_code(self.names[position], self.cells[position]):
            return self.read_afresh(position, "timestamp")
        cells = without_missing(self.cells[position], self.overrides.applied_to(Spelling()))
        column = self.read_afresh(position, guess_type(cells, self.names[position]))
        as_time = self.overrides.applied_to(self._time_spelling([position]))
        column = as_time_if_counted(column, as_time, self._hints(), self.row_numbers)
        index = self.source.header and is_index(column, self.written_names[position], position)
        return replace(column, is_index=index)

    def _join(self, places: Places, known: Spelling | None = None) -> Column:
        if known is None:
            parts = tuple((part, self.names[position]) for part, position in places.items())
            known = self._time_spelling(list(places.values())).but(parts=parts)
            if "date" in places:
                known = known.but(epoch=self.columns[places["date"]].spelling.epoch)
        name = self.names[places["date"]] if "date" in places else self._free_name
        return self.read_joined(name, places, known)

    @property
    def _free_name(self) -> str:
        taken = set(map(naming.fold, self.names))
        names = ("time", "datetime", "timestamp", *(f"time_{i}" for i in range(len(taken))))
        return next(name for name in names if naming.fold(name) not in taken)

    def _time_spelling(self, positions: Sequence[int]) -> Spelling:
        order = order_in(self._label(positions[0]))
        return Spelling(type="timestamp", date_order=order, offset=self.stated_offset(positions))

    def _unit(self, position: int) -> str | None:
        return self.source.units[position] or None if self.source.units else None

    def _label(self, position: int) -> str:
        return f"{self.names[position]} ({self._unit(position) or ''})"

    def _hints(self, near: float | None = None) -> Hints:
        return Hints(
            decimal=self.overrides.decimal,
            date_order=self.overrides.date_order,
            semicolons=self.source.delimiter == ";",
            decimal_elsewhere=lambda: self._decimal,
            near=near,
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
    overrides = Overrides().under(options)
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
