"""The options of a forecast."""

import datetime as dt
from numbers import Integral
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, field_validator

Probability = Annotated[float, Field(gt=0, lt=1)]


class ForecastOptions(BaseModel):
    model_config = ConfigDict(extra="forbid")

    horizon: str | None = Field(
        default=None,
        description="A count of steps, or a span such as `48h`. Default: 24, or to a plan's end.",
    )
    level: Probability = Field(default=0.95, description="The bands' probability.")
    quantiles: list[Probability] | None = Field(
        default=None, max_length=100, description="Quantiles to add, such as `0.1,0.9`."
    )
    every: str | None = Field(
        default=None, description="Sum over calendar periods, such as `1w` or `1M`."
    )
    sum_by: list[str] | None = Field(
        default=None,
        max_length=100,
        description="The `by` columns to keep while summing over the others, or `all`.",
    )

    @field_validator("horizon", "every", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        if isinstance(value, dt.timedelta):
            return f"{value.total_seconds():f}s"
        return str(value) if isinstance(value, Integral | float) else value

    @field_validator("quantiles", "sum_by", mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        return [value] if isinstance(value, str | float) else value
