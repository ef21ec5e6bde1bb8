"""Several tables in one file, one under another, and which of them to read."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from hetgp.tables.errors import TableError, count, list_names
from hetgp.tables.files.descriptions import is_method, is_unit
from hetgp.tables.files.facts import end_of_facts
from hetgp.tables.files.grid import Grid, table_from_grid
from hetgp.tables.files.header import Row, Shape, is_gap, is_value, names_periods
from hetgp.tables.names import fold
from hetgp.tables.options import Limits, ReadOptions
from hetgp.tables.table import Source, Table
from hetgp.tables.values.cells import Cells, Integers, Mask, mask

_MOST_CANDIDATES, _MOST_FACTS = 500, 200
_ROWS_BELOW = 12  # that show what a row of words stands over
_LISTED_TABLES = 10


@dataclass(frozen=True)
class Expected:
    """What a model that is to read the file knows of it."""

    names: frozenset[str] = frozenset()  # folded
    table: int | None = None  # which it was fitted on


@dataclass(frozen=True)
class _Section:
    header: Row
    rows: Integers  # positions in the grid, from the header on
    is_of_pairs: bool  # a word and a value on each line, as settings are too

    @property
    def names(self) -> list[str]:
        return [cell for cell in self.header.cells if cell]


def read_grid(
    grid: Grid, source: Source, options: ReadOptions, limits: Limits, expected: Expected
) -> Table:
    grid, number = _chosen_table(grid, options, expected)
    return table_from_grid(grid, source.replace(table=number), options, limits, expected.names)


def check_table_number(options: ReadOptions, tables: int) -> None:
    if options.table is not None and options.table > tables:
        raise TableError(f"`table` is {options.table}, but the file has {count(tables, 'table')}.")


def _chosen_table(grid: Grid, options: ReadOptions, expected: Expected) -> tuple[Grid, int | None]:
    """The rows of the table that is asked for, and its number if the file has several."""
    sections = (
        [] if options.header is False or _is_unbroken(grid) else _Finder(grid, options).sections()
    )
    check_table_number(options, len(sections) or 1)
    if len(sections) < 2:
        return grid, None
    number = options.table or _choose(sections, options.sought, expected)
    rows = sections[number - 1].rows
    first, last = grid.row_numbers[rows[[0, -1]]]
    note = (
        f"The file has {len(sections)} tables. Read table {number} (rows {first} to {last}), and "
        "skipped the rest. `table` picks another."
    )
    chosen = grid.take(np.arange(rows[0], rows[-1] + 1))
    return replace(chosen, notes=(*grid.notes, note)), number


def _is_unbroken(grid: Grid) -> bool:
    """A cheap test that most files pass: below the names, no line lacks its last number."""
    if not grid.columns:
        return True
    rows = grid.row_numbers
    return bool(rows[-1] - rows[0] < len(rows) and _may_be_values(grid.columns[-1])[2:].all())


def _may_be_values(cells: Cells) -> Mask:
    return mask(cells.text.str.contains("^[^A-Za-z]{0,2}[0-9]")) | ~np.isnan(cells.numbers)


def _choose(sections: list[_Section], sought: Collection[str], expected: Expected) -> int:
    """`sought` starts with the target, which counts for more than all other names."""
    wanted = [fold(name) for name in sought]

    def fit(section: _Section) -> tuple[bool, int]:
        names = set(map(fold, section.names))
        return not names.isdisjoint(wanted[:1]), len(names & {*wanted, *expected.names})

    fits = [fit(section) for section in sections]
    best = [number for number, own in enumerate(fits, start=1) if own == max(fits)]
    if len(best) == 1:
        return best[0]
    if expected.table in best:
        return expected.table
    *above, main = sections
    if all(s.is_of_pairs for s in above) and not main.is_of_pairs and not any(max(fits)):
        return len(sections)
    listed = "; ".join(
        f"{number} has {list_names(sections[number - 1].names, 4)} "
        f"(row {sections[number - 1].header.number})"
        for number in best[:_LISTED_TABLES]
    )
    raise TableError(
        f"The file has {len(sections)} tables, one under another. "
        f"Set `table` to the one to read: {listed}."
    )


class _Finder:
    def __init__(self, grid: Grid, options: ReadOptions) -> None:
        self.grid = grid
        self.listed = frozenset(map(str, options.missing_values or ()))
        present = [column.present for column in grid.columns]
        filled = sum(present, np.zeros(len(grid.row_numbers), np.int16))
        is_remark = mask(grid.columns[0].text.str.contains(r"^(?:#(?:[\s#]|$|[A-Za-z][a-z])|//\s)"))
        self.is_line: Mask = filled > 0
        self.full = np.flatnonzero((filled > 1) & ~is_remark)  # no title, comment or blank line

    def sections(self) -> list[_Section]:
        starts: list[int] = []  # among the full rows
        for place, is_set_off in self._candidates():
            if self._starts_a_table(place, is_set_off, starts[-1] if starts else None):
                starts.append(place)
        if len(starts) > 1 and (first := end_of_facts(Shape(self._rows(0, _MOST_FACTS)))):
            starts = [start for start in starts if start >= first]
        bounds = zip(starts, [*starts[1:], len(self.full)], strict=False)
        found = [self._section(a, b) for a, b in bounds]
        if len(found) > 1:  # the last may end in rows with one cell
            rest = np.arange(found[-1].rows[-1] + 1, len(self.is_line))
            found[-1] = replace(found[-1], rows=np.append(found[-1].rows, rest))
        return found

    def _section(self, start: int, end: int) -> _Section:
        header, *body = self._rows(start, min(end, start + _ROWS_BELOW))
        is_of_pairs = not any(any(row.cells[2:]) or is_value(row.cells[0]) for row in body)
        return _Section(header, self.full[start:end], is_of_pairs)

    def _candidates(self) -> Iterator[tuple[int, bool]]:
        """Rows that may be names, and whether other lines set each off from the rows above."""
        is_set_off = np.diff(self.grid.row_numbers[self.full], prepend=-1) > 1
        if is_set_off.sum() > max(len(self.full) / 2, _ROWS_BELOW):  # a double-spaced file
            is_set_off[1:] = False
        worded = self.full
        for column in reversed(self.grid.columns):
            if len(worded):
                worded = worded[~_may_be_values(column.take(worded))]
        places = np.union1d(np.flatnonzero(is_set_off), np.searchsorted(self.full, worded))
        if len(places) > 1:
            yield from ((p, bool(is_set_off[p])) for p in places[:_MOST_CANDIDATES].tolist())

    def _starts_a_table(self, place: int, is_set_off: bool, start: int | None) -> bool:
        row, *below = self._rows(place, place + _ROWS_BELOW)
        if not self._is_names(row, below):
            return False
        body = self._body(below)
        named = [j for j, cell in enumerate(row.cells) if cell]
        valued = [j for j in named if self._holds_values(body, j)]
        if start is None:
            return is_set_off and bool(valued)
        header, *above = self._rows(start, min(place, start + _ROWS_BELOW))
        if not any(is_value(cell) for earlier in above for cell in earlier.cells):
            return False  # the names, or their units, go on
        if row.cells == header.cells:
            return self._starts_again(start, place)
        is_seen = any(row.cells[j] == other.cells[j] for other in above + body for j in named)
        if is_seen and not (self._has_title(place) and valued):
            return False  # a row of data, with a bad cell
        if is_set_off:
            return bool(valued) or not body
        if not all(any(map(is_value, last.cells)) for last in self._rows(place - 2, place)):
            return False
        shares_a_name = any(row.cells[j] == header.cells[j] for j in named)
        is_reshaped = named != [j for j, cell in enumerate(header.cells) if cell]
        return bool(valued) and (len(valued) > 1 or shares_a_name or is_reshaped)

    def _is_names(self, row: Row, below: list[Row]) -> bool:
        cells = [cell for cell in row.cells if cell]
        if len(set(cells)) < len(cells) or any(is_gap(c) or c in self.listed for c in cells):
            return False
        if any(map(is_value, cells)):
            return names_periods(row, below[:1])
        return True

    def _body(self, below: list[Row]) -> list[Row]:
        """The rows that run on, without units, up to any line that could part two tables."""
        body: list[Row] = []
        for row in below:
            has_values = any(map(is_value, row.cells))
            if body and (row.number > body[-1].number + 2 or not has_values):
                break
            if has_values:
                body.append(row)
            elif not all(is_unit(c) or is_method(c) or is_gap(c) for c in row.cells):
                break
        return body

    def _holds_values(self, body: list[Row], column: int) -> bool:
        cells = [row.cells[column] for row in body if not is_gap(row.cells[column])]
        return 2 * sum(map(is_value, cells)) > len(cells)

    def _has_title(self, place: int) -> bool:
        """Or a comment, between it and the full row before."""
        return bool(self.is_line[self.full[place - 1] + 1 : self.full[place]].any())

    def _starts_again(self, start: int, place: int) -> bool:
        """Under the same names, a log goes on. Another table has a title, and the same labels."""
        if not self._has_title(place):
            return False
        above, below = self.full[start + 1 : place], self.full[place + 1 : place + _ROWS_BELOW]
        first = self._rows(place + 1, place + 2)
        worded = (j for row in first for j, cell in enumerate(row.cells) if not is_value(cell))
        labels = [self.grid.columns[j] for j in {0, *worded}]
        repeats = (
            column.take(below).labels.is_in(column.take(above).labels.implode()).mean()
            for column in labels
            if column.present[below].any()
        )
        return bool(first) and all(isinstance(share, float) and share > 0.5 for share in repeats)

    def _rows(self, start: int, end: int) -> list[Row]:
        positions = self.full[start:end]
        columns = [column.take(positions).as_written() for column in self.grid.columns]
        numbers = self.grid.row_numbers[positions].tolist()
        return [Row(number, cells) for number, *cells in zip(numbers, *columns, strict=True)]
