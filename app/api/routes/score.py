"""POST /models/{model}/score."""

from contextlib import suppress
from typing import Any

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from app.api.http.openapi import submission_docs
from app.api.http.replies import flat_reply, json_reply
from app.api.requests.dependencies import LazyModelDep, ServiceDep, compute
from app.api.requests.schemas import Keep, Kept, Level, Numbers, RowFormat
from app.api.requests.submissions import Rows, Submission, inputs_of, read_submission
from app.errors import Unavailable
from app.service import Service
from app.store import coverage, models
from app.store.served import ServedModel
from hetgp.answers.scores import Scored
from hetgp.validating.coverage import CoverageRecord, of_scored

router = APIRouter(tags=["act"])

_SCORE_EXAMPLES = {
    "Two observations": {"x": [30, 100], "y": [40, 95], "level": 0.99},
    "Named columns, as CSV": {"data": [{"speed": 30, "distance": 14}], "format": "csv"},
}


class ScoreRequest(Rows):
    level: Level = Field(default=0.95, description="A row outside this interval is an anomaly.")
    format: RowFormat = "json"
    keep: Keep = None


class Scores(BaseModel):
    """Rows keep the request's order. A row with a missing value is null throughout."""

    model_id: str
    p_value: Numbers = Field(description="The chance of a value as far out, on either side.")
    log_density: Numbers
    anomaly: list[bool | None] = Field(description="Whether `p_value` is below 1 - `level`.")
    mean: Numbers = Field(description="What was expected, with its interval at `level`.")
    lower: Numbers
    upper: Numbers
    level: float
    coverage: float | None = Field(description="The share of rows inside their interval.")
    drift: bool = Field(description="Whether far more rows lie outside than chance allows.")
    keep: Kept = None
    warnings: list[str]


@router.post(
    "/models/{model}/score",
    summary="Find anomalies in new observations",
    response_model=Scores | list[dict[str, Any]],
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
    openapi_extra=submission_docs(ScoreRequest, _SCORE_EXAMPLES),
)
async def score(request: Request, service: ServiceDep, served: LazyModelDep) -> Response:
    """How surprising each observation is, given the noise where it was made. Send the rows as for
    POST /predict, with `y` or the target's column. A `coverage` well below `level` is a sign that
    the process has drifted from the model.
    """
    submission = await read_submission(request, ScoreRequest)
    return await compute(service, _score, service, served, submission)


def _score(service: Service, served: ServedModel, submission: Submission[ScoreRequest]) -> Response:
    asked = submission.options
    inputs = inputs_of(service, submission, served.encoding, asked.keep or ())
    model = served.for_rows(inputs.x)
    found: Scored = model.score(inputs, level=asked.level)
    if name := served.record.name:
        _keep(service, name, served.record.id, of_scored(model.core, found))
    model_id, warnings = served.record.id, found.warnings
    if asked.format != "json":
        return flat_reply(found.rows(), asked.format, model_id=model_id, warnings=warnings)
    return json_reply({"model_id": model_id, **found.by_column(), "warnings": warnings})


def _keep(service: Service, name: str, model_id: str, recent: CoverageRecord) -> None:
    """Only the live version's scores speak for the name. Scoring goes on when the disk is full."""
    if not len(recent):
        return
    with suppress(Unavailable), service.database.write() as connection:
        models.lock_lineage(connection, name)
        if models.live_id(connection, name) == model_id:
            coverage.extend(connection, name, recent)
