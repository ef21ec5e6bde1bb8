"""Which row holds the column names, and which rows below it still describe the columns."""

from collections.abc import Collection
from dataclasses import dataclass

from hetgp.tables.files.bands import under_years
from hetgp.tables.files.descriptions import is_method, is_unit
from hetgp.tables.files.facts import end_of_facts
from hetgp.tables.files.header import Row, Shape
from hetgp.tables.names import fold
from hetgp.tables.options import ReadOptions
from hetgp.tables.values.dates import looks_like_date
from hetgp.tables.values.epochs import names_a_time

# By how much another row must look more like names than the lowest row of words does.
_MARGIN, _MARGIN_ACROSS_A_BLANK = 2, 4


@dataclass(frozen=True)
class Layout:
    """Positions among the rows that were looked at."""

    header: int | None
    first_data: int
    is_sure: bool = False  # so that no note need cast doubt on it
    names: tuple[str, ...] = ()  # where no one row gives them


def find_layout(rows: list[Row], options: ReadOptions, expected: Collection[str]) -> Layout:
    """The header is the row of words that stands over columns of numbers or dates."""
    shape = Shape(rows, [str(word) for word in options.missing_values or ()])
    if options.header is False:
        return Layout(None, shape.first_full_row())
    is_stated = options.header and options.skip_rows is not None
    if not is_stated and (banded := under_years(rows)):
        return Layout(banded[0], banded[0] + 1, is_sure=True, names=banded[1])
    if not is_stated and (periods := shape.row_of_periods()) is not None:
        return Layout(periods, _after_descriptions(shape, periods), is_sure=True)
    if not options.header and (first := end_of_facts(shape)) is not None:
        # There is one column of values, so whatever the user calls the target is its name.
        target = [name for name in options.sought[:1] if not name.startswith("column_")]
        return Layout(None, first, is_sure=True, names=("", *target))
    header = options.header or bool(options.skip_after_header)
    first_data = shape.first_data()
    found = _row_of_expected_names(rows[: first_data + 1] if shape.valued else rows, expected)
    if is_stated:
        found = 0
    elif found is None and shape.valued:
        found = shape.header_above(first_data)
        if found is not None and found < first_data:
            found = _best_names(shape, found, first_data, options.skip_after_header)
    if found is None and (header or not (shape.valued or expected)):
        found = shape.first_full_row()
    if found is None:
        return Layout(None, shape.first_full_row())
    return Layout(found, _after_descriptions(shape, found))


def _row_of_expected_names(rows: list[Row], expected: Collection[str]) -> int | None:
    if not expected:
        return None
    hits = [len({fold(cell) for cell in row.cells if cell}.intersection(expected)) for row in rows]
    return hits.index(max(hits)) if max(hits) else None


def _best_names(shape: Shape, lowest: int, first_data: int, skip: int | None) -> int:
    """The lowest row of words may be units, methods or sensors, under the real names."""
    rows = shape.rows
    # Channels may be numbered, but such a row is taken only where the other cannot be names.
    takes_values = _repeats(rows[lowest])
    merits = {
        position: _merit(shape, position, first_data)
        for position, row in enumerate(rows[:first_data])
        if position == lowest
        or (_is_whole(shape, row) and (takes_values or not shape.kinds(row)[0]))
    }
    if skip and first_data < len(rows):
        stated = (p for p in merits if rows[p].number + skip + 1 == rows[first_data].number)
        if (position := next(stated, None)) is not None and merits[position] >= merits[lowest]:
            return position
    best = max(merits, key=lambda position: (merits[position], position))
    adjoins = rows[lowest].number - rows[best].number == lowest - best
    margin = _MARGIN if adjoins else _MARGIN_ACROSS_A_BLANK
    return best if merits[best] >= merits[lowest] + margin else lowest


def _merit(shape: Shape, position: int, first_data: int) -> int:
    """How much a row looks like the names."""
    rows, row = shape.rows, shape.rows[position]
    data = rows[min(first_data, len(rows) - 1)]
    over_dates = (row.cells[j] for j in shape.valued if looks_like_date(data.cells[j]))
    lower_rows = ((shape.is_units(lower), lower) for lower in rows[position + 1 : first_data])
    below = [units for units, lower in lower_rows if units or not _has_phrases(lower)]
    # Names, units and methods come in that order, even where the units are unknown here.
    methods = rows[position + 2].cells if position + 2 < first_data else [""]
    over_methods = any(methods) and all(map(is_method, filter(None, methods)))
    return (
        2 * any(names_a_time(cell) and not is_unit(cell) for cell in over_dates)
        + (2 if below[:1] == [True] or over_methods else any(below))
        - 3 * shape.is_units(row)
        - 3 * _repeats(row)
        - 2 * any(not row.cells[j] for j in shape.valued if j)
        - 2 * any(looks_like_date(row.cells[j]) for j in shape.valued)
        - _has_phrases(row)
    )


def _has_phrases(row: Row) -> bool:
    return sum(cell.count(" ") for cell in row.cells) > sum(map(bool, row.cells))


def _repeats(row: Row) -> bool:
    cells = [cell for cell in row.cells if cell]
    return len(set(cells)) < len(cells)


def _is_whole(shape: Shape, row: Row) -> bool:
    is_full = all(row.cells[j] for j in shape.valued) and shape.kinds(row)[1] > 0
    return is_full and not row.is_comment and not _repeats(row)


def _after_descriptions(shape: Shape, header: int) -> int:
    """The first row of data. A row with a bad cell is data too, and must be refused as such."""
    rows, first = shape.rows, header + 1
    for position in range(header + 1, len(rows) - 1):
        row = rows[position]
        if shape.is_units(row) or _describes(shape, position, follows=first > header + 1):
            first = position + 1
        elif shape.kinds(row)[0] and not row.is_comment and not _is_labelled(shape, row):
            break
    return first


def _describes(shape: Shape, position: int, *, follows: bool) -> bool:
    row, below = shape.rows[position], shape.rows[position + 1 :]
    values, words = shape.kinds(row)
    if row.is_comment or not (words or values):
        return False
    for column in shape.worded:
        if row.cells[column] and any(lower.cells[column] == row.cells[column] for lower in below):
            return False  # it has one of the data's categories
    if values:
        return follows and _is_labelled(shape, row)
    said = {row.cells[j] for j in shape.valued} - {""}
    if follows or all(is_method(cell) or is_unit(cell) for cell in said):
        return follows or len(shape.valued) > 1 or not any(row.cells[j] for j in shape.worded)
    return len(said) > 1  # the same word in every column is a fault, such as ERR


def _is_labelled(shape: Shape, row: Row) -> bool:
    """Such as `Height, 2, 10`: a word or nothing where the data has its date, then numbers."""
    label = row.cells[0]
    is_word = label[:1].isalpha() and shape.kinds(row)[1] > 0 and not any(map(str.isdigit, label))
    return (is_word or not label) and looks_like_date(shape.rows[-1].cells[0])
