"""What a table's first rows look like: which hold words, and which hold data."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from hetgp.tables.files.descriptions import is_unit
from hetgp.tables.values.cells import MISSING, PLACEHOLDERS
from hetgp.tables.values.dates import looks_like_date
from hetgp.tables.values.numerals import looks_like_limit, looks_like_number
from hetgp.tables.values.periods import are_period_names, as_period

# What instruments write in place of a reading. A row of these is bad data, and no header.
_FAULTS = frozenset(
    {
        "ERR",
        "OVERLOAD",
        "OVERRANGE",
        "UNDERRANGE",
        "OVLD",
        "FAULT",
        "INVALID",
        "BDL",
        "<LOD",
        "<LOQ",
    }
)
_ROWS_BELOW = 30
_GAPS = MISSING | PLACEHOLDERS | _FAULTS
_COMMENT = re.compile(r"#(?:[\s#]|$)|//\s|%\s|```")


@dataclass(frozen=True)
class Row:
    number: int
    cells: list[str]  # "" where empty
    is_comment: bool = False


def is_value(cell: str) -> bool:
    return looks_like_number(cell) or looks_like_date(cell)


def is_gap(cell: str) -> bool:
    return cell in _GAPS or looks_like_limit(cell)


def names_periods(row: Row, below: list[Row]) -> bool:
    """Whether the row's only values are periods, over rows that hold other numbers there."""
    places = [j for j, cell in enumerate(row.cells) if as_period(cell)]
    others = [cell for j, cell in enumerate(row.cells) if j not in places]
    years = [row.cells[j] for j in places if row.cells[j].isdigit()]
    # One date may be a name, but it takes a run of years to tell them from numbers.
    fewest = 3 if not any(others) else 2 if years else 1
    if any(map(is_value, others)) or not below or not are_period_names(row.cells, fewest):
        return False
    under = [[lower.cells[j] for j in places] for lower in below]
    if any(looks_like_date(cell) for cells in under for cell in cells):
        return False
    is_like_the_next = all(map(as_period, under[0])) and (
        len(places) < 3 or are_period_names(under[0])
    )
    return not is_like_the_next and any(is_value(cell) for cells in under for cell in cells)


def is_comment(text: str) -> bool:
    return bool(_COMMENT.match(text))


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


class Shape:
    """What the data looks like, judged from the later rows."""

    def __init__(self, rows: list[Row], missing: Collection[str] = ()) -> None:
        self.rows = rows
        self._listed = frozenset(missing)
        plain = [row for row in rows if not row.is_comment] or rows
        wide = [i for i, row in enumerate(plain) if _filled(row) > 1 or is_value(row.cells[0])]
        if wide and any(map(is_value, plain[wide[-1]].cells)):
            plain = plain[: wide[-1] + 1]  # without a footer
        first = next((i for i, row in enumerate(plain) if any(map(is_value, row.cells))), 0)
        body = plain[max(len(plain) // 2, first) :][-30:]
        self.width = Counter(map(_filled, reversed(body))).most_common(1)[0][0]
        self.valued: list[int] = []  # the columns of numbers or dates
        self.worded: list[int] = []
        for position in range(len(rows[0].cells)):
            cells = [row.cells[position] for row in body if not self._is_gap(row.cells[position])]
            if cells:
                mostly_values = 2 * sum(map(is_value, cells)) >= len(cells)
                (self.valued if mostly_values else self.worded).append(position)

    def first_full_row(self) -> int:
        """The first row that is neither a comment nor a lone title."""
        for position, row in enumerate(self.rows):
            lone = self.width > 1 and _filled(row) == 1 and not self._is_data(row)
            if not lone and not row.is_comment:
                return position
        return 0

    def row_of_periods(self) -> int | None:
        """The first row as wide as the table, if it has a column for each of several periods."""
        widest = max(map(_filled, self.rows))
        for position, row in enumerate(self.rows):
            if row.is_comment or _filled(row) < widest - 1:
                continue
            if _filled(row) > 1 and names_periods(row, self.rows[position + 1 :][:_ROWS_BELOW]):
                return position
            is_a_band = len(set(row.cells)) < _filled(row) and not any(map(is_value, row.cells))
            if _filled(row) == widest and not is_a_band:  # such as Actual, Actual, Budget
                break
        return None

    def first_data(self) -> int:
        start = self._after_details()
        later = (i for i in range(start, len(self.rows)) if self._is_data(self.rows[i]))
        return next(later, len(self.rows))

    def header_above(self, first_data: int) -> int | None:
        above = self.rows[:first_data]
        named = [i for i, row in enumerate(above) if self._is_names(row)]
        plain = [i for i in named if not above[i].is_comment]
        if plain:
            return self._choose(plain)
        worded = [i for i, row in enumerate(above) if "".join(row.cells) != "#"]
        if worded and self._is_partly_names(above[worded[-1]]):
            return worded[-1]
        if first_data < len(self.rows) - 1 and self._is_default_names(first_data):
            return first_data
        return None

    def is_units(self, row: Row) -> bool:
        cells = [cell for cell in row.cells if cell]
        if all(set(cell) <= set("-=:+") for cell in cells) and len(cells[0]) > 2:
            return True  # a rule under the names
        if row.cells[0] == "DATAU":
            return True  # as LI-COR marks them
        # An oscilloscope may put its settings beside the units, over no data.
        cells = [row.cells[j] for j in (*self.valued, *self.worded) if row.cells[j]]
        if self._is_data(row) or all(self._is_gap(row.cells[j]) for j in self.valued):
            return False
        units = [cell for cell in cells if is_unit(cell) and not is_value(cell)]
        if any(is_value(cell) for cell in cells if cell != "1"):
            return False
        are_most = 2 * len(units) > len(cells) or all(row.cells[j] in units for j in self.valued)
        return len(units) == len(cells) or (len(self.valued) > 1 and are_most)

    def kinds(self, row: Row) -> tuple[int, int]:
        """How many values and how many words the row has, in the columns that hold values."""
        cells = [row.cells[j] for j in self.valued if not self._is_gap(row.cells[j])]
        values = sum(map(is_value, cells))
        return values, len(cells) - values

    def _is_gap(self, cell: str) -> bool:
        return cell in self._listed or is_gap(cell)

    def _is_data(self, row: Row) -> bool:
        values, words = self.kinds(row)
        return values > 0 and words == 0 and not row.is_comment

    def _is_names(self, row: Row) -> bool:
        values, words = self.kinds(row)
        # One name may be lacking, over an index.
        enough = _filled(row) >= min(self.width, max(2, (self.width + 1) // 2))
        enough = enough or (not row.cells[0] and _filled(row) == self.width - 1)
        return enough and words > 0 and (values == 0 or (words > values and not self.worded))

    def _is_partly_names(self, row: Row) -> bool:
        """Names such as 400, 410 and `yield`, or names that NumPy wrote as a comment."""
        if row.is_comment:
            names = [cell for cell in row.cells if cell.strip("#%/")]
            is_remark = any(":" in name or is_value(name) for name in names)
            return not is_remark and self.width in (len(names), _filled(row))
        return _filled(row) >= self.width and self.kinds(row)[1] > 0

    def _is_default_names(self, position: int) -> bool:
        """The 0, 1, 2 that pandas writes for unnamed columns."""
        cells = self.rows[position].cells
        names = cells if cells[0] else cells[1:]
        if names != [str(i) for i in range(len(names))] or len(cells) < 2:
            return False
        below = self.rows[position + 1 :]
        return not cells[0] or not any(cell.isdigit() for row in below for cell in row.cells)

    def _after_details(self) -> int:
        """Skip a block of `key, value` lines above the names."""
        keys: set[str] = set()
        has_names = False
        for position, row in enumerate(self.rows[:-1]):
            key, following = row.cells[0], self.rows[position + 1]
            if position and self._is_names(row) and key not in (*keys, following.cells[0]):
                after_blank = row.number > self.rows[position - 1].number + 1
                if self._is_data(following) and (after_blank or not has_names):
                    return position
                if _filled(row) >= self.width > 2:
                    return position  # the first row that is as wide as the data
            is_title = _filled(row) == 1 < self.width
            if not is_title and (_filled(row) > 2 or not key or is_value(key) or key in keys):
                break
            keys.add(key)
            has_names = has_names or self._is_names(row)
        return 0

    def _could_be_data(self, position: int) -> bool:
        """False if the row has a word that a column of repeating categories never has again."""
        below = self.rows[position + 1 :]
        for column in self.worded:
            seen = {row.cells[column] for row in below}
            if 2 * len(seen) <= len(below) and self.rows[position].cells[column] not in seen:
                return False
        return True

    def _choose(self, candidates: list[int]) -> int:
        """Among rows of words, the lowest, unless it holds units or could be a faulty data row."""
        chosen = candidates[0]
        for position in candidates[1:]:
            row, above = self.rows[position], self.rows[chosen]
            adjoining = position == chosen + 1 and row.number == above.number + 1
            names = [cell for cell in above.cells if cell]
            above_is_whole = len(set(names)) >= self.width and not names[0].endswith(":")
            if adjoining and len(set(names)) >= _filled(row) and self.is_units(row):
                continue
            if (
                adjoining
                and above_is_whole
                and len(self.valued) < 2
                and self._could_be_data(position)
            ):
                continue
            if _filled(row) >= min(len(set(names)), self.width - 1):
                chosen = position
        return chosen
