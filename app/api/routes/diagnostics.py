"""GET /models/{model}/diagnostics."""

from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from app import workload
from app.api.http.replies import json_reply
from app.api.requests.dependencies import ModelDep, ServiceDep, compute
from app.api.requests.schemas import Strict

router = APIRouter(tags=["models"])


class Coverage(BaseModel):
    level: float
    observed: float = Field(description="The share of held-out rows inside the band.")
    low: float = Field(description="From `low` to `high` is what chance allows, 95 times in 100.")
    high: float


class Histogram(BaseModel):
    edges: list[float]
    counts: list[int]
    expected: float = Field(description="Each bin's count if the model is calibrated.")


class SurprisingRow(BaseModel):
    row: int = Field(description="Its line in the file, or its position from 1.")
    inputs: dict[str, float | bool | str | None]
    y: float
    mean: float = Field(description="Predicted without the row, as is the 95% interval.")
    lower: float
    upper: float
    p_value: float
    log_density: float
    left_out: bool = Field(description="Whether the fit left the row out.")


class Relevance(BaseModel):
    name: str
    share: float = Field(description="Of all the inputs' effects on the mean.")
    effect: float = Field(description="How far it moves the mean, as a standard deviation.")
    noise_share: float | None = Field(description="Of the effects on the noise, if that varies.")


class SeriesErrors(BaseModel):
    key: dict[str, str | bool | None] = Field(description="Its value in each `by` column.")
    error: float = Field(description="The mean absolute error of its backtests.")
    relative_error: float | None = Field(
        description="The same over its mean size, if that is not 0."
    )
    bias: float = Field(description="The mean of the forecast less the actual value.")


class Diagnostics(BaseModel):
    model_id: str
    status: str = Field(
        description="good, too_narrow, too_wide, wrong_shape, uneven, few_rows or not_converged."
    )
    verdict: str = Field(description="The same in plain words.")
    rows: int
    left_out_rows: int = Field(description="Outliers and duplicates, which the figures skip.")
    checked_rows: int = Field(description="The rows behind the figures: at most 20,000.")
    log_density: float = Field(description="The mean leave-one-out log density; more is better.")
    rmse: float
    crps: float
    r2: float | None
    coverage: list[Coverage]
    pit: Histogram = Field(description="Of each row's place in its own predicted distribution.")
    surprising: list[SurprisingRow]
    gain_over_constant: float = Field(description="In log density, over a constant-noise GP.")
    relevance: list[Relevance]
    brier: float | None = Field(default=None, description="Of a yes or no: the mean squared error.")
    auc: float | None = Field(
        default=None, description="Of a yes or no: how often a yes gets a higher chance than a no."
    )
    reliability: list[dict[str, float]] | None = Field(
        default=None,
        description="Of a yes or no, in bins: the `chance` given, and that `observed`.",
    )
    backtest: list[dict[str, float | None]] | None = Field(
        default=None, description="Of a series, by horizon: its errors beside seasonal naive's."
    )
    series: list[SeriesErrors] | None = Field(
        default=None, description="Of a model with `by`: the largest relative error first."
    )


@router.get(
    "/models/{model}/diagnostics", summary="Check a model's bands", response_model=Diagnostics
)
async def get_diagnostics(
    service: ServiceDep, served: ModelDep, _: Annotated[Strict, Query()]
) -> Response:
    """Can these bands be trusted? Each training row is predicted from all the others, with no
    refit. The reply holds the errors, the coverage, the most surprising rows, each input's
    relevance and a verdict.
    """
    workload.hand_over_if(served.record.description["rows"] > workload.MANY_ROWS)
    found = await compute(service, served.model.diagnostics)
    for row in found["surprising"]:
        del row["x"]  # the encoded inputs, which only `hetgp fit --json` has always shown
    return json_reply({"model_id": served.record.id, **found})
