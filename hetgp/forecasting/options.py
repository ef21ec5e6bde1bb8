"""The options of a forecast, and a plan's table as encoded rows."""

import datetime as dt
from numbers import Integral
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, field_validator

from hetgp import tables
from hetgp.tables import Encoding, Inputs, Table
from hetgp.tables.errors import list_names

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


def read_plan(encoding: Encoding, table: Table) -> Inputs:
    """A row that lacks a `by` column is for all its values."""
    regressors = [f for f in encoding.features if f.name not in encoding.keys]
    plan = tables.encode(encoding.replace(by=(), on_missing="use"), table)
    if not np.isnan(plan.x[:, [column for f in regressors for column in f.columns]]).all():
        return plan
    names = list_names([feature.name for feature in regressors])
    cause = f"it has no value of {names}" if regressors else "the model has no regressors"
    notes = (*plan.warnings, f"The plan changes nothing: {cause}.")
    return Inputs(plan.x, plan.complete, plan.row_numbers, warnings=notes)
