"""POST /models/{model}/explain."""

from typing import Any

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from app import workload
from app.api.http.openapi import submission_docs
from app.api.http.replies import flat_reply, json_reply
from app.api.requests.dependencies import LazyModelDep, ServiceDep, compute
from app.api.requests.schemas import Keep, Kept, Numbers, RowFormat
from app.api.requests.submissions import Rows, Submission, inputs_of, read_submission
from app.errors import Invalid
from app.service import Service
from app.store.cache import ServedModel
from hetgp.answers.explanations import Explained

router = APIRouter(tags=["act"])

MAX_EXPLAINED_ROWS = 1000
_MANY_EXPLAINED_ROWS = 20  # each takes hundreds of predictions

_EXAMPLES = {"One row": {"data": [{"speed": 30}]}, "As CSV": {"x": [30, 100], "format": "csv"}}


class ExplainRequest(Rows):
    format: RowFormat = "json"
    keep: Keep = None


class Explanations(BaseModel):
    """In each row, `base` and the contributions sum to the `mean` of POST /predict."""

    model_id: str
    base: Numbers = Field(description="The mean before any input is known.")
    contributions: dict[str, Numbers] = Field(
        description="By input. Of a series: its trend, seasons, special days and regressors."
    )
    keep: Kept = None
    warnings: list[str]


@router.post(
    "/models/{model}/explain",
    summary="Say what each input adds to a prediction",
    response_model=Explanations | list[dict[str, Any]],
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
    openapi_extra=submission_docs(ExplainRequest, _EXAMPLES),
)
async def explain(request: Request, service: ServiceDep, served: LazyModelDep) -> Response:
    """Why is this row's mean what it is? Send the rows as for POST /predict: at most 1,000."""
    submission = await read_submission(request, ExplainRequest)
    return await compute(service, _explain, service, served, submission)


def _explain(
    service: Service, served: ServedModel, submission: Submission[ExplainRequest]
) -> Response:
    asked = submission.options
    inputs = inputs_of(service, submission, served.encoding, asked.keep or ())
    if inputs.rows > MAX_EXPLAINED_ROWS:
        raise Invalid(
            f"An explanation takes at most {MAX_EXPLAINED_ROWS:,} rows, and there are "
            f"{inputs.rows:,}. Send them in parts."
        )
    workload.hand_over_if(inputs.rows > _MANY_EXPLAINED_ROWS)
    found: Explained = served.for_rows(inputs.x).explain(inputs)
    model_id, warnings = served.record.id, found.warnings
    if asked.format != "json":
        return flat_reply(found.rows(), asked.format, model_id=model_id, warnings=warnings)
    return json_reply({"model_id": model_id, **found.by_column(), "warnings": warnings})
