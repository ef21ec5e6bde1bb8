"""How a column's values are written."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator

from hetgp.tables.options import DateOrder, DecimalMark, OnBadCell, ValueType
from hetgp.tables.values.cells import Floats
from hetgp.tables.values.zones import is_zone

Digits = Literal[
    "yyyy", "yyyymm", "yyyyddd", "yyyymmdd", "yyyymmddhh", "yyyymmddhhmm", "yyyymmddhhmmss",
    "yymmdd", "yymmddhhmm", "yymmddhhmmss",
]  # fmt: skip
PeriodCode = Literal[
    "yyyymm", "yyyy.mm", "mm.yyyy", "yyyyq", "yyyy.q", "q.yyyy", "yyyyww", "yyyy.ww", "ww.yyyy",
]  # fmt: skip
Epoch = Literal["s", "ms", "us", "ns", "excel", Digits, PeriodCode]
# What a column gives to a time that is spread over several.
Part = Literal[
    "date", "year", "quarter", "month", "week", "day", "day_of_year",
    "clock", "hhmm", "hhmmss", "hour", "minute", "second", "zone",
]  # fmt: skip


class Stored(BaseModel):
    """Part of a data set or a model file. Fields may be added, with defaults, but never changed."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)

    def replace(self, **changes: Any) -> Self:
        """Checked afresh, and with nothing cached, unlike pydantic's own copy."""
        return type(self)(
            **{name: getattr(self, name) for name in type(self).model_fields} | changes
        )


class Spelling(Stored):
    """What reading a column settled. A model keeps it, for requests too short to settle it."""

    type: ValueType = "number"
    decimal: DecimalMark | None = None
    unit: str | None = None  # written beside the numbers, or "h:mm:ss" for clock times
    multipliers: bool = False  # whether K, M, B and T stand for thousands, millions and so on
    date_order: DateOrder | None = None
    epoch: Epoch | None = None  # what a bare number counts in a timestamp column
    offsets: bool = False  # whether times came with offsets other than UTC
    timezone: str | None = None  # of times that have no offset; UTC by default
    first_year: int | None = Field(default=None, ge=1800, le=2000)  # of two-digit years, if unusual
    order_assumed: bool = False  # whether the dates allowed another order than `date_order`
    offset: int | None = Field(default=None, gt=-86400, lt=86400)  # seconds east, from the header
    parts: tuple[tuple[Part, str], ...] = ()  # the columns that a time is joined from
    missing_values: tuple[str, ...] = ()  # as the user gave them
    on_bad_cell: OnBadCell = "error"
    codes: tuple[float, ...] = ()  # numbers that were found to mean missing
    span: tuple[float, float] | None = None  # at fit; new rows' codes are judged against it

    @field_validator("timezone")
    @classmethod
    def _check_zone(cls, name: str | None) -> str | None:
        if name is not None and not is_zone(name):
            raise ValueError("the time zone is not known here")
        return name

    def but(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)

    @property
    def sources(self) -> list[str]:
        return [name for _, name in self.parts]

    @property
    def aliases(self) -> list[str]:
        """What else people call a time that is joined from several columns."""
        both = (mark.join(self.sources) for mark in " +")
        return [*both, "datetime", "timestamp", "time"] if self.parts else []


@dataclass(frozen=True)
class Hints:
    """What the request and the rest of the file say about a column."""

    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    semicolons: bool = False
    decimal_elsewhere: Callable[[], DecimalMark | None] = lambda: None
    near: float | None = None  # a time within a model's data
    # For each row, in seconds, from other columns: the time of day, and the offset east of UTC.
    clock: Floats | None = None
    offsets: Floats | None = None
