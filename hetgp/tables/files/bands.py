"""A header of two rows: years, each over its months or quarters."""

from itertools import pairwise

from hetgp.tables.files.header import Row
from hetgp.tables.values.periods import as_part_of_year, as_period

_FEWEST_PARTS = 3


def under_years(rows: list[Row]) -> tuple[int, tuple[str, ...]] | None:
    """The lower row's position, and names that have their year. A merged cell gives it once."""
    for position, (upper, lower) in enumerate(pairwise(rows[:-1]), start=1):
        parts = [as_part_of_year(cell) for cell in lower.cells]
        if sum(map(bool, parts)) < _FEWEST_PARTS:
            continue
        names: list[str] = []
        year = None
        for above, cell, part in zip(upper.cells, lower.cells, parts, strict=True):
            year = as_period(above) if above else year
            year = year if year and year.isdigit() else None
            if part and not year:
                return None
            is_a_total = year and cell and any(parts[: len(names)])  # each year has its own
            names.append(
                f"{year}{part}" if part else f"{cell} {year}" if is_a_total else cell or above
            )
        return position, tuple(names)
    return None
