"""POST /models/{model}/sample."""

from typing import Literal

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field

from app import workload
from app.api.http.openapi import submission_docs
from app.api.http.replies import json_reply
from app.api.requests.dependencies import LazyModelDep, ServiceDep, compute
from app.api.requests.schemas import Numbers
from app.api.requests.submissions import (
    Rows,
    Submission,
    check_joint_rows,
    inputs_of,
    read_submission,
)
from app.errors import Invalid
from app.service import Service
from app.store.cache import ServedModel
from hetgp.answers.samples import Sampled

router = APIRouter(tags=["act"])

MAX_SAMPLE_ROWS = 5000
MAX_DRAWS = 100_000
MAX_SAMPLE_VALUES = 5_000_000

_SAMPLE_EXAMPLES = {
    "Three curves": {"x": [20, 40, 60, 80, 100], "draws": 3},
    "New observations": {"x": [50, 50, 100], "draws": 2, "of": "observation", "seed": 7},
}


class SampleRequest(Rows):
    draws: int = Field(default=1, ge=1, le=MAX_DRAWS, description="How many to draw.")
    of: Literal["function", "observation"] = Field(
        default="function", description="`observation` adds the noise."
    )
    seed: int = Field(default=0, description="The same request gives the same samples.")


class Samples(BaseModel):
    model_id: str
    samples: list[Numbers] = Field(description="One list a draw, with a value for each row.")
    warnings: list[str]


@router.post(
    "/models/{model}/sample",
    summary="Draw whole curves or scenarios",
    response_model=Samples,
    openapi_extra=submission_docs(SampleRequest, _SAMPLE_EXAMPLES),
)
async def sample(request: Request, service: ServiceDep, served: LazyModelDep) -> Response:
    """Draws from the posterior, joint across the rows, so that sums, maxima and differences of one
    draw have the right uncertainty. Send the rows as for POST /predict: at most 5,000, and at
    most 5,000,000 values in all.
    """
    submission = await read_submission(request, SampleRequest)
    return await compute(service, _sample, service, served, submission)


def _sample(
    service: Service, served: ServedModel, submission: Submission[SampleRequest]
) -> Response:
    asked, inputs = submission.options, inputs_of(service, submission, served.encoding)
    if inputs.rows <= MAX_SAMPLE_ROWS and asked.draws * inputs.rows > MAX_SAMPLE_VALUES:
        raise Invalid(
            f"{asked.draws:,} draws of {inputs.rows:,} rows are over the limit of "
            f"{MAX_SAMPLE_VALUES:,} values. Ask for fewer draws, and again with another seed."
        )
    check_joint_rows(served, inputs, "A joint sample", MAX_SAMPLE_ROWS)
    workload.hand_over_if(asked.draws * inputs.rows > workload.MANY_VALUES)
    model = served.for_rows(inputs.x)
    found: Sampled = model.sample(inputs, asked.draws, of=asked.of, seed=asked.seed)
    reply = {"model_id": served.record.id, "samples": found.values, "warnings": found.warnings}
    return json_reply(reply)
