"""POST /compare."""

from typing import Annotated, Literal

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from app import workload
from app.api.http.openapi import submission_docs
from app.api.http.replies import flat_reply
from app.api.requests.dependencies import ServiceDep, compute, find_model
from app.api.requests.submissions import Rows, Submission, inputs_of, read_submission
from app.service import Service
from app.store.cache import ServedModel
from hetgp.validating import comparison

router = APIRouter(tags=["models"])

_COST_OF_A_ROW = 3  # in predictions: its loss takes 19 quantiles
_Few = Field(min_length=1, max_length=20)
_EXAMPLES = {
    "Two versions on new rows": {
        "models": ["demo@1", "demo@2"],
        "data": [{"speed": 30, "distance": 40}, {"speed": 100, "distance": 95}],
    },
}


class CompareRequest(Rows):
    models: Annotated[list[str], _Few] | Annotated[dict[str, str], _Few] = Field(
        description="Ids, names or versions such as `name@3`; or an object that labels each."
    )
    format: Literal["json", "records", "csv"] = Field(
        default="json", description="`json` and `records` both give a list of flat rows."
    )


class ComparedModel(BaseModel):
    model: str
    loss: float = Field(description="About the CRPS, in the target's units. Lower is better.")
    mae: float = Field(description="The mean absolute error of the median.")
    bias: float = Field(description="The mean of the predicted mean less the actual value.")
    coverage: float = Field(description="The share of rows inside the 95% band.")
    loss_change: float = Field(description="From the first model, with its 95% interval.")
    loss_change_lower: float | None
    loss_change_upper: float | None


@router.post(
    "/compare",
    summary="Score several models on the same rows",
    response_model=list[ComparedModel],
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
    openapi_extra=submission_docs(CompareRequest, _EXAMPLES),
)
async def compare(request: Request, service: ServiceDep) -> Response:
    """Send rows that none of the `models` was fitted to, as for POST /models/{model}/score. A
    difference from the first model is more than chance where its interval excludes zero.
    """
    submission = await read_submission(request, CompareRequest)
    given = submission.options.models
    references = given if isinstance(given, dict) else dict(zip(given, given, strict=True))
    served = {label: await find_model(service, model) for label, model in references.items()}
    return await compute(service, _compare, service, served, submission)


def _compare(
    service: Service, served: dict[str, ServedModel], submission: Submission[CompareRequest]
) -> Response:
    entrants = {}
    for label, one in served.items():
        with comparison.naming_model(label):
            inputs = inputs_of(service, submission, one.encoding)
        workload.hand_over_if(len(served) * inputs.rows * _COST_OF_A_ROW > workload.MANY_ROWS)
        entrants[label] = comparison.Entrant(one.for_rows(inputs.x).core, inputs)
    result = comparison.compare(entrants)
    ids = ", ".join(one.record.id for one in served.values())
    form = submission.options.format
    return flat_reply(result.columns, form, model_id=ids, warnings=result.warnings)
