"""One column's cells, before they are given a type."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from hetgp.tables.errors import CellError
from hetgp_core.caching import cached_property

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
Sides = NDArray[np.int8]  # -1 where the true value is below the one given, 1 above, else 0

MISSING = frozenset(
    {"", "NA", "N/A", "n/a", "NaN", "nan", "NAN", "-nan", "null", "NULL", "<NA>", "NaT", "\\N"}
    | {"#N/A", "#n/a", "#NA", "#NV", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"}
)
# These can name a category (no treatment, sodium), so they are gaps only among numbers and times.
PLACEHOLDERS = frozenset(
    {"na", "Na", "Nan", "N/a", "n.a.", "N.A.", "Null", "None", "none", "NONE", "nil"}
    | {"-", "--", "\u2013", "\u2014", "?", "."}
    | {"..", "...", "\u2026", ":"}  # of statistical offices
    | {"MM", "---", "----", "--.-", "---.-", "***", "****", "*****"}  # of weather stations
)
PADDING = " \t\r\n\v\f\0\x1a\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\u2060\ufeff"
_EXACT_INTEGERS = 2**53
MANY = 1000  # cells, among which it pays to look for repeats
_PLAIN_TIME = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9]{2}:[0-9]{2}:[0-5][0-9](?:\.[0-9]+)?Z?$"


@dataclass(frozen=True)
class Cells:
    """A cell is text, a number that the file itself stored as one, or missing.

    The two are kept apart because no decimal mark applies to a stored number.
    """

    text: pl.Series  # null where the cell is not text
    numbers: Floats  # NaN where the cell is not a stored number

    @classmethod
    def of_text(cls, text: pl.Series) -> Self:
        return cls(text, np.broadcast_to(np.nan, len(text)))

    @classmethod
    def of_numbers(cls, numbers: Floats) -> Self:
        return cls(pl.Series(dtype=pl.String).clear(len(numbers)), numbers)

    @classmethod
    def of_values(cls, values: Sequence[object]) -> Self:
        """From the Python values of a JSON array or a sheet."""
        kinds = set(map(type, values)) - {type(None)}
        if kinds <= {str}:
            return cls.of_text(pl.Series(values, dtype=pl.String))
        if kinds <= {int, float}:
            numbers = np.array(values, dtype=np.float64)
            if int not in kinds or not (np.abs(numbers) >= _EXACT_INTEGERS).any():
                return cls.of_numbers(numbers)
        text: list[str | None] = [None] * len(values)
        numbers = np.full(len(values), np.nan)
        for position, value in enumerate(values):
            cell = _as_cell(value, position)
            if isinstance(cell, str):
                text[position] = cell
            else:
                numbers[position] = cell
        return cls(pl.Series(text, dtype=pl.String), numbers)

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def has_text(self) -> bool:
        return self.text.null_count() < len(self)

    @cached_property
    def present(self) -> Mask:
        return not_null(self.text) | ~np.isnan(self.numbers)

    @cached_property
    def without_placeholders(self) -> Self:
        return self if self.are_plain_numbers else self.without(PLACEHOLDERS)

    @cached_property
    def are_plain_numbers(self) -> bool:
        return self.text.cast(pl.Float64, strict=False).null_count() == self.text.null_count()

    @cached_property
    def plain_times(self) -> tuple[Floats, Mask] | None:
        """Kept, since a fit reads its times again on the user's clock."""
        is_all_text = self.has_text and np.isnan(self.numbers).all()
        return read_plain_times(self.text) if is_all_text else None

    def take(self, positions: Integers) -> Self:
        if self.numbers.strides == (0,):
            return self.of_text(self.text.gather(positions))
        return type(self)(self.text.gather(positions), self.numbers[positions])

    def without(self, words: frozenset[str]) -> Self:
        if not self.has_text:
            return self
        unwanted = self.text.is_in(list(words))
        return type(self)(self.text.set(unwanted, None), self.numbers) if unwanted.any() else self

    def emptied(self, unwanted: Mask) -> Self:
        if not unwanted.any():
            return self
        text = self.text.set(pl.Series(unwanted), None)
        return type(self)(text, np.where(unwanted, np.nan, self.numbers))

    def trimmed(self) -> Self:
        """Without padding; a cell of nothing else becomes missing."""
        if not self.has_text:
            return self
        return type(self)(self.text.str.strip_chars(PADDING), self.numbers).without(frozenset({""}))

    def shown(self, position: int) -> str:
        """One cell as text, empty if it is missing."""
        text: str | None = self.text[position]
        return text if text is not None else number_label(float(self.numbers[position]))

    def to_list(self) -> list[str | float | None]:
        """Whole numbers come as integers, which is how ids are stored."""
        numbers = (
            None if math.isnan(n) else int(n) if n.is_integer() and abs(n) < _EXACT_INTEGERS else n
            for n in self.numbers.tolist()
        )
        return [n if text is None else text for text, n in zip(self.text, numbers, strict=True)]

    def as_written(self) -> list[str]:
        pairs = zip(self.text.to_list(), self.numbers.tolist(), strict=True)
        return [number_label(number) if text is None else text for text, number in pairs]

    @cached_property
    def labels(self) -> pl.Series:
        """Every cell as text in one Unicode form, as categories are compared."""
        labels = self.text
        repeats = len(self) > MANY and 10 * labels.head(MANY).n_unique() < MANY
        if not (repeats and _normal(distinct_text := labels.unique()).equals(distinct_text)):
            labels = _normal(labels)
        stored = np.flatnonzero(~np.isnan(self.numbers))
        if not len(stored):
            return labels
        distinct, which = np.unique(self.numbers[stored], return_inverse=True)
        spelled = pl.Series([number_label(number) for number in distinct.tolist()])
        return labels.clone().scatter(stored, spelled.gather(which))


def _normal(text: pl.Series) -> pl.Series:
    return text.str.normalize("NFC").str.replace_all(r"\s+", " ")


def mask(flags: pl.Series) -> Mask:
    """A Boolean series as an array, with null as false."""
    return (flags.fill_null(False) if flags.null_count() else flags).to_numpy()


def not_null(series: pl.Series) -> Mask:
    nulls = series.null_count()  # known already, while any query has a fixed cost
    if nulls in (0, len(series)):
        return np.full(len(series), nulls == 0)
    return series.is_not_null().to_numpy()


def to_floats(text: pl.Series) -> Floats:
    """Plainly written numbers; NaN for anything else."""
    return text.cast(pl.Float64, strict=False).to_numpy()


def read_plain_times(text: pl.Series) -> tuple[Floats, Mask] | None:
    """The commonest spelling of a time, which is read several times faster than the others.

    Gives the seconds since 1970, and which cells lack a Z. None if any cell is spelled otherwise.
    """
    if not text.str.contains(_PLAIN_TIME).all():
        return None
    whole = text.str.slice(0, 19).str.replace(" ", "T", literal=True)
    moments = whole.str.to_datetime("%Y-%m-%dT%H:%M:%S", time_unit="ms", strict=False, cache=False)
    if moments.null_count() > text.null_count():
        return None
    fraction = to_floats(text.str.slice(19).str.strip_suffix("Z"))
    seconds = to_floats(moments.to_physical()) / 1000 + np.nan_to_num(fraction)
    return seconds, ~mask(text.str.ends_with("Z"))


def number_label(number: float) -> str:
    if math.isnan(number):
        return ""
    return str(int(number)) if number.is_integer() and abs(number) < 1e16 else repr(number)


def _as_cell(value: object, position: int) -> str | float:
    match value:
        case None:
            return math.nan
        case bool():
            return "true" if value else "false"
        case str() | float():
            return value
        case int():
            return float(value) if abs(value) < _EXACT_INTEGERS else str(value)
        case dt.date() | dt.time():
            return value.isoformat()
        case dt.timedelta():
            return value.total_seconds()
    raise CellError(position, "holds a list or an object. Give one value a cell.")
