"""From the cells of a text file or a sheet to a table: names on top, and only data below."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hetgp.tables.errors import TableError, count, list_rows, quote
from hetgp.tables.files.descriptions import units_among
from hetgp.tables.files.footers import find_non_data
from hetgp.tables.files.header import Row, is_comment, is_value
from hetgp.tables.files.layout import Layout, find_layout
from hetgp.tables.options import WHITESPACE, Limits, ReadOptions
from hetgp.tables.table import Source, Table, build_table
from hetgp.tables.values.cells import MISSING, Cells, Integers, to_floats

SPARE_ROWS = 1_000  # titles and comments that do not count against the row limit

_HEAD_ROWS = 200
_REMEMBERED_ROWS = 10  # below the names
_DETAIL_ROWS = 25


@dataclass(frozen=True)
class Grid:
    columns: list[Cells]  # trimmed
    row_numbers: Integers
    widths: Integers | None = None  # the fields on each line of a text file
    delimiter: str | None = None
    has_quotes: bool = False
    notes: tuple[str, ...] = ()
    units: tuple[str, ...] = ()  # from a preamble

    def take(self, positions: Integers) -> Self:
        """These rows, without the columns at the end that are empty in them."""
        columns = [column.take(positions) for column in self.columns]
        width = max(j + 1 for j, column in enumerate(columns) if column.present.any())
        return replace(
            self,
            columns=columns[:width],
            row_numbers=self.row_numbers[positions],
            widths=None if self.widths is None else np.minimum(self.widths[positions], width),
        )


def table_from_grid(
    grid: Grid, source: Source, options: ReadOptions, limits: Limits, expected: Collection[str]
) -> Table:
    present = [column.present for column in grid.columns]
    filled = np.flatnonzero(np.logical_or.reduce(present)) if present else np.empty(0, np.int64)
    if not len(filled):
        raise TableError("The file is empty.")
    head = _head(grid, filled[:_HEAD_ROWS])
    if options.header is False and options.skip_after_header:
        raise TableError("`skip_after_header` needs a header. With none, set `skip_rows`.")
    layout = find_layout(head, options, expected)
    if layout.header is not None and options.skip_after_header is not None:
        last = head[layout.header].number + options.skip_after_header
        first = int(np.searchsorted(grid.row_numbers[filled], last, side="right"))
        layout = Layout(layout.header, first, names=layout.names)
    notes = [*grid.notes, *_layout_notes(head, layout, options, expected)]
    body = filled[layout.first_data :]
    names = [*layout.names, *[""] * (len(grid.columns) - len(layout.names))]
    described = [] if layout.header is None else head[layout.header + 1 : layout.first_data]
    if layout.header is not None and not layout.names:
        names = _names(grid, head[layout.header], int(filled[layout.header]), body)
        if described and described[0].cells[0].startswith("#") and len(names[0]) > 1:
            names[0] = names[0].removeprefix("#")  # it marks the line, as in NOAA's #YY
    above = [names, *(row.cells for row in described[:_REMEMBERED_ROWS])]
    for what, skipped in find_non_data(grid.columns, body, above, keep_gaps=bool(expected)).items():
        notes.append(f"Skipped {what} ({list_rows(grid.row_numbers[skipped])}).")
        body = np.setdiff1d(body, skipped, assume_unique=True)
    if grid.widths is not None and len(body):
        header_width = 0 if layout.header is None else int(grid.widths[filled[layout.header]])
        notes += _check_widths(grid, grid.widths[body], body, names, header_width)
    used = [j for j, name in enumerate(names) if name or present[j][body].any()]
    if layout.header is None and used and grid.widths is not None:
        used = list(range(used[-1] + 1))  # an empty column still holds its position
        if details := _details_beside(grid, body, used):
            notes.append(f"Skipped the details in the first {len(details)} columns.")
            used = used[len(details) :]
    if expected and len(body):
        top = body[0] if layout.header is None else filled[layout.first_data - 1] + 1
        body = np.union1d(body, _empty_rows(grid, filled, int(top), len(used)))
    units = _units(grid, described, names)
    stated = above[1:] if options.skip_after_header else []
    lines = described[-1].number - head[layout.header or 0].number if described else None
    source = source.model_copy(
        update={
            "header": layout.header is not None,
            "header_row": None if layout.header is None else head[layout.header].number,
            "skip_after_header": options.skip_after_header or lines,
            "units": tuple(units[j] for j in used) if any(units) else (),
            "skipped": tuple(
                tuple("" if cells[j] in MISSING else cells[j] for j in used) for cells in stated
            ),
            "notes": (*source.notes, *notes),
        }
    )
    cells = [grid.columns[j].take(body) for j in used]
    names = [names[j] for j in used]
    table = build_table(names, cells, grid.row_numbers[body], source, options, limits)
    return table.with_shortest_periods()


def _empty_rows(grid: Grid, filled: Integers, top: int, width: int) -> Integers:
    """Rows with no values, which keep their place among predictions. A blank line is no such row,
    unless the table has one column."""
    one_column = grid.widths is not None and width == 1 and grid.widths.max() == 1
    bottom = len(grid.row_numbers) if one_column else filled[-1]
    empty = np.setdiff1d(np.arange(top, bottom), filled, assume_unique=True)
    return empty if grid.widths is None or one_column else empty[grid.widths[empty] > 1]


def _head(grid: Grid, positions: Integers) -> list[Row]:
    columns = [column.take(positions).as_written() for column in grid.columns]
    numbers = grid.row_numbers[positions].tolist()
    # A field of # alone, over whole numbers, names a record counter and starts no comment.
    may_count = grid.delimiter != WHITESPACE and columns[0][-1].isdigit() and len(columns) > 1
    return [
        Row(
            number, cells, is_comment(cells[0]) and not (may_count and cells[0] == "#" and cells[1])
        )
        for number, *cells in zip(numbers, *columns, strict=True)
    ]


def _units(grid: Grid, described: list[Row], names: list[str]) -> list[str]:
    """One for each column. Between blanks, a row with a cell too few cannot be lined up."""
    rows = [row.cells for row in described]
    if grid.delimiter == WHITESPACE:
        rows = [[*cells[1:], ""] if cells[0] == "#" else cells for cells in rows]
        rows = [cells for cells in rows if list(map(bool, cells)) == list(map(bool, names))]
    return [*(units_among(rows) or grid.units), *[""] * len(names)]


def _details_beside(grid: Grid, body: Integers, used: list[int]) -> list[int]:
    """The first columns, if they hold an oscilloscope's settings beside the start of the data."""
    later = body[_DETAIL_ROWS:]
    if len(later) < _DETAIL_ROWS or is_value(label := grid.columns[0].shown(int(body[0]))):
        return []
    first = next((j for j in used if grid.columns[j].present[later].any()), 0)
    return used[:first] if label and first > 1 else []


def _layout_notes(
    head: list[Row], layout: Layout, options: ReadOptions, expected: Collection[str]
) -> list[str]:
    notes = []
    top = layout.first_data if layout.header is None else layout.header - bool(layout.names)
    if skipped := [row.number for row in head[:top] if not row.is_comment]:
        notes.append(
            f"Skipped {count(len(skipped), 'line')} above the table "
            f"({list_rows(np.array(skipped))}). If that is wrong, set `skip_rows` and `header`."
        )
    if layout.header is None and options.header is None and not layout.is_sure:
        naming = "matched by position" if expected else "named column_1, column_2 and so on"
        notes.append(
            f"No header was found, so the columns are {naming}. "
            "If the first row holds their names, set `header` to true."
        )
    if layout.header is not None and options.header is None:
        header = head[layout.header]
        if header.is_comment or (any(map(is_value, header.cells)) and not layout.is_sure):
            notes.append(
                f"Row {header.number} was taken as the header. If it is not, set `header` to false."
            )
    described = [] if layout.header is None else head[layout.header + 1 : layout.first_data]
    if described and options.skip_after_header is None:
        shown = quote(" ".join(filter(None, described[0].cells)))
        notes.append(
            f"Skipped {list_rows(np.array([row.number for row in described]))} ({shown}), "
            "taken for units or descriptions. If that is wrong, set `skip_after_header`."
        )
    return notes


def _names(grid: Grid, header: Row, position: int, body: Integers) -> list[str]:
    names = list(header.cells)
    if grid.widths is None or not len(body):
        return names
    width = int(np.median(grid.widths[body[:_HEAD_ROWS]]))
    written = int(grid.widths[position])
    if names[0] in ("#", "%", "//") and written == width + 1:
        return [*names[1:], ""]
    if is_comment(names[0]) and len(names[0]) > 2:
        names[0] = names[0].lstrip("#%/ ")
    # R's write.table and pandas' to_string give the row labels no name.
    lacks_one = written == width - 1 and grid.columns[width - 1].present[body].any()
    if lacks_one and _are_row_labels(grid.columns[0].take(body), grid):
        return ["", *names[:-1]]
    return names


def _are_row_labels(cells: Cells, grid: Grid) -> bool:
    if cells.text.n_unique() < len(cells):
        return False
    if np.isnan(to_floats(cells.text)).all():
        return True
    # A decimal comma adds a field too, but then nothing is in quotes, and R quotes its labels.
    return (grid.delimiter != "," or grid.has_quotes) and cells.text.str.contains("^[0-9]+$").all()


def _check_widths(
    grid: Grid, widths: Integers, body: Integers, names: list[str], header_width: int
) -> list[str]:
    """A line with a field too many or too few may have its values under the wrong names."""
    named = max((j + 1 for j, name in enumerate(names) if name), default=0)
    usual = named or int(np.median(widths))
    beyond = [column.present[body] for column in grid.columns[usual:]]
    spilling = np.logical_or.reduce([widths < 0, *beyond]) & (widths > header_width)
    short = widths < usual
    faulty = spilling | (short if grid.delimiter == WHITESPACE else False)
    if faulty.any():
        line = int(grid.row_numbers[body[faulty.argmax()]])
        advice = (
            "Write NA for an empty cell, put quotes around text with spaces"
            if grid.delimiter == WHITESPACE
            else f"Put quotes around values that hold {grid.delimiter!r}"
        )
        raise TableError(
            f"Line {line} has {count(int(widths[faulty.argmax()]), 'field')}, but the table has "
            f"{count(usual, 'column')}. {advice}, or set `delimiter`.",
            row=line,
        )
    if not short.any():
        return []
    rows = grid.row_numbers[body[short]]
    return [
        f"{count(len(rows), 'line')} had fewer fields than the table has columns "
        f"({list_rows(rows)}). The last cells were taken as missing."
    ]
