"""How a column's values are written."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from hetgp.tables.options import ColumnType, DateOrder, DecimalMark

Epoch = Literal["s", "ms", "us", "ns", "excel", "yyyymmdd"]


class Stored(BaseModel):
    """Part of a data set or a model file. Fields may be added, with defaults, but never changed."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


class Spelling(Stored):
    """What reading a column settled. A model keeps it, for requests too short to settle it."""

    type: ColumnType = "number"
    decimal: DecimalMark | None = None
    unit: str | None = None  # written beside the numbers, or "h:mm:ss" for clock times
    date_order: DateOrder | None = None
    epoch: Epoch | None = None  # what a bare number counts in a timestamp column
    offsets: bool = False  # whether times came with offsets other than UTC
    first_year: int | None = Field(default=None, ge=1800, le=2000)  # of two-digit years, if unusual


@dataclass(frozen=True)
class Hints:
    """What the request and the rest of the file say about a column."""

    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    semicolons: bool = False
    decimal_elsewhere: Callable[[], DecimalMark | None] = lambda: None
