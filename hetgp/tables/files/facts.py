"""Lines of `key, value` facts above a series that has no header, as statistical offices write."""

import re

import polars as pl

from hetgp.tables.files.header import Shape, is_value
from hetgp.tables.values.cells import Cells
from hetgp.tables.values.periods import as_period, longer_periods

_FEWEST_FACTS = 3
_FACT = re.compile(
    r"title|cdid|source|release|notes?\b|frequency|series|updated|copyright|contact|publi|dataset"
    r"|description|coverage|seasonal|licen[cs]e",
    re.IGNORECASE,
)
_AXIS = re.compile(
    r"(?:observation|reference|time)?[ _]?"
    r"(?:date|time|datetime|timestamp|period|year|quarter|month|week|day)s?",
    re.IGNORECASE,
)


def end_of_facts(shape: Shape) -> int | None:
    """The first row of data, if all the rows above it are facts and none holds names."""
    rows = shape.rows
    if shape.width != 2:
        return None
    first = next((i for i, row in enumerate(rows) if as_period(row.cells[0])), 0)
    facts = [row for row in rows[:first] if not row.is_comment]
    keys = [row.cells[0] for row in facts]
    if len(facts) < _FEWEST_FACTS or len(set(keys)) < len(keys):
        return None
    if any(not key or is_value(key) or _AXIS.fullmatch(key) for key in keys):
        return None
    periods = Cells.of_text(pl.Series([row.cells[0] for row in rows[first:]]))
    known = [bool(_FACT.search(key)) for key in keys]
    last_is_fact = known[-1] or not facts[-1].cells[1] or is_value(facts[-1].cells[1])
    return first if (sum(known) > 1 and last_is_fact) or longer_periods(periods) else None
