"""POST /models/{model}/suggest."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field, WithJsonSchema

from app import workload
from app.api.http.openapi import submission_docs
from app.api.http.replies import json_reply
from app.api.requests.dependencies import ModelDep, ServiceDep, compute
from app.api.requests.submissions import Submission, read_submission
from app.errors import Invalid
from app.service import Service
from app.store.cache import ServedModel
from hetgp import tables
from hetgp.tables import Encoding, Inputs, ReadOptions
from hetgp.validation import checked

router = APIRouter(tags=["act"])

MAX_SUGGESTIONS = 100

_Json = Annotated[Any, WithJsonSchema({"type": ["array", "object"]})]
_EXAMPLES = {
    "Learn the most": {"goal": "learn", "count": 3},
    "Within bounds": {"goal": "maximize", "bounds": {"speed": [20, 90]}, "risk_aversion": 1},
    "Among candidates": {"goal": "learn", "count": 2, "candidates": [15, 45, 75, 105]},
}


class SuggestRequest(ReadOptions):
    goal: Literal["learn", "maximize", "minimize"] = Field(
        default="learn", description="Narrow the function's bands, or find its optimum."
    )
    count: int = Field(default=1, ge=1, le=MAX_SUGGESTIONS, description="How many to suggest.")
    bounds: _Json = Field(
        default=None,
        description="By input: `[lowest, highest]`, a list of categories, or one value to hold. "
        "An input that is left out keeps its training range.",
    )
    candidates: _Json = Field(
        default=None, description="The rows to choose from, shaped as /predict's `x` or `data`."
    )
    risk_aversion: float = Field(
        default=0,
        ge=0,
        le=1e6,
        description="Judge an optimum this many noise standard deviations on its worse side.",
    )
    known_noise_sd: float = Field(
        default=0, ge=0, allow_inf_nan=False, description="Of the measurements to come."
    )
    seed: int = Field(default=0, description="The same request gives the same suggestions.")


class Suggestions(BaseModel):
    model_id: str
    goal: str
    suggestions: list[dict[str, float | bool | str | None]] = Field(
        description="The best first. Each holds the inputs, the prediction there with its 95% "
        "bands, and its `variance_reduction` or `expected_improvement`."
    )
    warnings: list[str]


@router.post(
    "/models/{model}/suggest",
    summary="Choose where to measure next",
    response_model=Suggestions,
    openapi_extra=submission_docs(SuggestRequest, _EXAMPLES),
)
async def suggest(request: Request, service: ServiceDep, served: ModelDep) -> Response:
    """`learn` most reduces the function's variance over the region, given the local noise, and may
    repeat a site. `maximize` and `minimize` use the function's expected improvement. The region
    is the training range, or `bounds`, or `candidates`, which may also be sent as a file.
    """
    submission = await read_submission(request, SuggestRequest)
    return await compute(service, _suggest, service, served, submission)


def _suggest(
    service: Service, served: ServedModel, submission: Submission[SuggestRequest]
) -> Response:
    asked, file = _request_and_file(service, submission)
    candidates = _candidates(service, served.model.encoding, asked, file)
    size = served.record.description["rows"] + (candidates.rows if candidates else 0)
    workload.hand_over_if(asked.count * size > workload.MANY_ROWS)
    found = served.model.suggested(
        candidates,
        **asked.model_dump(exclude={*ReadOptions.model_fields, "candidates"}),
    )
    rows = [{name: values[i] for name, values in found.columns.items()} for i in range(asked.count)]
    reply = {"goal": asked.goal, "suggestions": rows, "warnings": found.warnings}
    return json_reply({"model_id": served.record.id, **reply})


def _request_and_file(
    service: Service, submission: Submission[SuggestRequest]
) -> tuple[SuggestRequest, bytes | None]:
    """A request here has no `x` or `data` to tell it from a table, so any JSON object is one."""
    asked, file = submission.options, submission.file
    if file is None or submission.filename is not None:
        return asked, file
    file = tables.decompress(file, service.limits)
    if not file[:1000].removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"{"):
        return asked, file
    stated = tables.parse_json(file, service.limits)
    in_query = asked.model_dump(exclude_unset=True)
    for name in sorted(in_query.keys() & stated.keys()):
        if in_query[name] != stated[name]:
            raise Invalid(f"The query and the body disagree on {name!r}. Give it once.")
    return checked(SuggestRequest, in_query | stated), None


def _candidates(
    service: Service, encoding: Encoding, asked: SuggestRequest, file: bytes | None
) -> Inputs | None:
    listed = asked.candidates
    if file is not None:
        if listed is not None:
            raise Invalid("The candidates came both as a file and as an option. Keep one.")
        limits = service.limits.for_prediction()
        return tables.encode(
            encoding, tables.read_table(file, asked, limits, expected=encoding.names)
        )
    if listed is None:
        return None
    if not (isinstance(listed, list | dict) and listed):
        raise Invalid("candidates must list at least one row, as values, rows, records or columns.")
    named = isinstance(listed, dict) or isinstance(listed[0], dict)
    x, data = (None, listed) if named else (listed, None)
    return tables.encode_json(encoding, x=x, data=data, options=asked, limits=service.limits)
