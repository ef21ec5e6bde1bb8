"""CSV for a person's spreadsheet: with the separator, decimal mark and clock of their own data."""

import datetime as dt
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from hetgp.answers import flat
from hetgp.answers.flat import Column, Floats
from hetgp.tables import Encoding, Feature, Table
from hetgp.tables.options import DecimalMark
from hetgp.tables.values.spelling import Spelling
from hetgp_core import Model

# A sign before these starts no formula, and an apostrophe would turn the amount into text.
_AMOUNT = re.compile(r"[+-]?[$€£]?[0-9.,' \xa0]*(?:[0-9][eE][+-]?[0-9]+)? ?[%$€£]?")
# A spreadsheet that expects commas parts a cell at them, unless the file's own separator is one.
_AFTER_A_COMMA = re.compile(r",(?=[\s\"]*[=+\-@])")
_DELIMITERS = (",", ";", "\t", "|")


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    decimal: DecimalMark

    @classmethod
    def usual(cls, decimal: DecimalMark) -> Self:
        """What a spreadsheet with that decimal mark expects."""
        return cls(";" if decimal == "," else ",", decimal)

    def of_model(self, core: Model, encoding: Encoding) -> Self:
        """That of its training file. This one stands in for what the file did not show."""
        numbers = [feature for feature in encoding.features if feature.type == "number"]
        spellings = [encoding.target_spelling, *(feature.spelling for feature in numbers)]
        values = (core.y, *(core.x[:, feature.columns[0]] for feature in numbers))
        return self._as_shown(encoding.delimiter, spellings, values)

    def of_table(self, table: Table) -> Self:
        """That of a file, likewise."""
        numbers = [column for column in table.columns if column.spelling.type == "number"]
        return self._as_shown(
            table.source.delimiter if len(table.names) > 1 else None,
            [column.spelling for column in numbers],
            (column.values for column in numbers if column.values is not None),
        )

    def _as_shown(
        self, delimiter: str | None, spellings: Sequence[Spelling], values: Iterable[Floats]
    ) -> Self:
        marks = {spelling.decimal for spelling in spellings}
        if delimiter is None:
            return self.usual(",") if "," in marks else self
        decimal: DecimalMark = "," if delimiter == ";" else self.decimal
        if "," in marks:
            decimal = ","
        # A column of plain decimals records no mark.
        elif delimiter == "," or "." in marks or any((each % 1 > 0).any() for each in values):
            decimal = "."
        return type(self)(delimiter if delimiter in _DELIMITERS else "\t", decimal)


def to_csv(columns: Mapping[str, Column], dialect: Dialect) -> bytes:
    """Text stays as it is, but that none can act as a formula."""
    cells = {
        str(place): pl.concat([_cells([name], dialect), _cells(values, dialect)])
        for place, (name, values) in enumerate(columns.items())
    }
    buffer = io.BytesIO()
    pl.DataFrame(cells).write_csv(buffer, include_header=False, separator=dialect.delimiter)
    content = buffer.getvalue()
    # Without the mark, Excel takes UTF-8 for its own code page.
    return content if content.isascii() else b"\xef\xbb\xbf" + content


def on_own_clock(feature: Feature, values: Column) -> Column:
    """An input's values. RFC 3339 times become what its clock shows, and at midnight just dates."""
    if feature.type != "timestamp":
        return values
    known = feature.spelling
    zone: dt.tzinfo = ZoneInfo(known.timezone) if known.timezone else dt.UTC
    if known.offset is not None and not known.timezone:
        zone = dt.timezone(dt.timedelta(seconds=known.offset))
    moments = {t: dt.datetime.fromisoformat(t).astimezone(zone) for t in set(values) if t}
    are_dates = all(moment.time() == dt.time() for moment in moments.values())

    def written(moment: dt.datetime) -> str:
        if are_dates:
            return moment.date().isoformat()
        return (moment if known.offsets else moment.replace(tzinfo=None)).isoformat(" ")

    texts = {text: written(moment) for text, moment in moments.items()}
    return [texts.get(text) for text in values]


def _cells(values: Column, dialect: Dialect) -> pl.Series:
    if isinstance(values, np.ndarray):
        digits = flat.series(values).cast(pl.String).str.strip_suffix(".0")
        return digits.str.replace(".", dialect.decimal, literal=True)
    return pl.Series([_cell(value, dialect) for value in values], dtype=pl.String)


def _cell(value: Any, dialect: Dialect) -> str | None:
    if value is None or value != value:
        return None
    if isinstance(value, str):
        if _AMOUNT.fullmatch(value):
            return value
        return flat.as_text(value if dialect.delimiter == "," else _AFTER_A_COMMA.sub(",'", value))
    if isinstance(value, bool):
        return str(value).lower()
    return str(value).removesuffix(".0").replace(".", dialect.decimal)
