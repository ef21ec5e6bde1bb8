"""How a column's values are written."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator

from hetgp.tables.options import ColumnType, DateOrder, DecimalMark
from hetgp.tables.values.zones import is_zone

Epoch = Literal["s", "ms", "us", "ns", "excel", "yyyymmdd"]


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

    type: ColumnType = "number"
    decimal: DecimalMark | None = None
    unit: str | None = None  # written beside the numbers, or "h:mm:ss" for clock times
    date_order: DateOrder | None = None
    epoch: Epoch | None = None  # what a bare number counts in a timestamp column
    offsets: bool = False  # whether times came with offsets other than UTC
    timezone: str | None = None  # of times that have no offset; UTC by default
    first_year: int | None = Field(default=None, ge=1800, le=2000)  # of two-digit years, if unusual

    @field_validator("timezone")
    @classmethod
    def _check_zone(cls, name: str | None) -> str | None:
        if name is not None and not is_zone(name):
            raise ValueError("the time zone is not known here")
        return name


@dataclass(frozen=True)
class Hints:
    """What the request and the rest of the file say about a column."""

    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    semicolons: bool = False
    decimal_elsewhere: Callable[[], DecimalMark | None] = lambda: None
