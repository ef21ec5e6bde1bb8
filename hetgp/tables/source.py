"""What is known of a table besides its cells: how its file was laid out, and the user's options."""

from typing import Self

from hetgp.tables.options import (
    ColumnType,
    DateOrder,
    DecimalMark,
    OnBadCell,
    ReadOptions,
    TableLayout,
)
from hetgp.tables.values.spelling import Spelling, Stored


class Source(Stored):
    """What the reader found out about the file as a whole."""

    format: str
    header: bool = True  # false when the columns can only be told by position
    compression: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    table: int | None = None  # which of several
    timezone: str | None = None  # that the file gives its times, as Parquet can
    header_row: int | None = None
    skip_after_header: int | None = None
    units: tuple[str, ...] = ()  # one for each column, or none
    skipped: tuple[tuple[str, ...], ...] = ()  # the rows that the user had skipped below the names
    notes: tuple[str, ...] = ()


class Overrides(Stored):
    """The options that act on cells, and so can still be given after the file was read."""

    types: dict[str, ColumnType] | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    missing_values: tuple[str, ...] | None = None  # empty if no number is to be taken for a code
    on_bad_cell: OnBadCell | None = None
    layout: TableLayout | None = None

    def under(self, options: ReadOptions) -> Self:
        listed = self.missing_values
        if options.missing_values is not None:
            earlier = (listed or ()) if options.missing_values else ()
            listed = tuple(dict.fromkeys([*earlier, *map(str, options.missing_values)]))
        return type(self)(
            types={**(self.types or {}), **(options.types or {})} or None,
            decimal=options.decimal or self.decimal,
            date_order=options.date_order or self.date_order,
            missing_values=listed,
            on_bad_cell=options.on_bad_cell or self.on_bad_cell,
            layout=options.layout or self.layout,
        )

    def applied_to(self, known: Spelling) -> Spelling:
        """A request's rules for gaps, on top of those that a model remembers."""
        if self.on_bad_cell:
            known = known.but(on_bad_cell=self.on_bad_cell)
        if self.missing_values == ():
            return known.but(codes=(), span=None)
        if self.missing_values:
            listed = dict.fromkeys([*known.missing_values, *self.missing_values])
            return known.but(missing_values=tuple(listed))
        return known
