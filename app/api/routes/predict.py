"""POST /predict."""

from typing import Any

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, Field, FiniteFloat

from app import workload
from app.api import batching
from app.api.http.openapi import submission_docs
from app.api.http.replies import flat_reply, json_reply
from app.api.reply_cache import ReplyCache
from app.api.requests import examples
from app.api.requests.dependencies import REFERENCE, compute, find_model, service_of
from app.api.requests.schemas import Keep, Kept, Level, Numbers, RowFormat
from app.api.requests.submissions import (
    Rows,
    Submission,
    check_joint_rows,
    inputs_of,
    read_submission,
)
from app.errors import Invalid, TooLarge
from app.service import Service
from app.store.cache import ServedModel
from hetgp.answers.flat import Floats
from hetgp.answers.predictions import Predicted
from hetgp.tables import Inputs

router = APIRouter(tags=["predict"])

_MAX_COVARIANCE_ROWS = 2000
_LEVELS_AT_THE_ROW_LIMIT = 10


class PredictRequest(Rows):
    model: str = Field(description=REFERENCE)
    levels: list[Level] = Field(
        default_factory=lambda: [0.95],
        max_length=20,
        description="The intervals' probabilities. Default: 0.95.",
    )
    quantiles: list[Level] | None = Field(
        default=None, max_length=100, description="Quantiles of a new observation to add."
    )
    above: FiniteFloat | None = Field(
        default=None, description="Add `chance_above`: that a new observation exceeds this."
    )
    covariance: bool = Field(
        default=False,
        description="Add the function's covariance matrix, "
        f"for at most {_MAX_COVARIANCE_ROWS:,} rows.",
    )
    gradient: bool = Field(
        default=False, description="Add the mean's slope along each number and time (per second)."
    )
    format: RowFormat = "json"
    keep: Keep = None


class Interval(BaseModel):
    level: float
    lower: Numbers = Field(description="Of a new observation.")
    upper: Numbers
    latent_lower: Numbers = Field(description="Of the function.")
    latent_upper: Numbers


class Quantile(BaseModel):
    level: float
    values: Numbers


class Predictions(BaseModel):
    """Rows keep the request's order. A row that the model cannot answer is null throughout."""

    model_id: str
    mean: Numbers = Field(description="The expected value.")
    median: Numbers = Field(description="As likely to be too high as too low.")
    variance: Numbers = Field(description="Of a new observation: the sum of the next two.")
    latent_variance: Numbers = Field(description="Of the function: what more data would shrink.")
    noise_variance: Numbers = Field(description="What more data would not shrink.")
    intervals: list[Interval]
    quantiles: list[Quantile] | None = None
    log_density: Numbers | None = Field(default=None, description="Of `y`, if it was sent.")
    chance_above: Numbers | None = Field(default=None, description="If `above` was given.")
    covariance: list[Numbers] | None = Field(
        default=None, description="Of the function. Its diagonal is `latent_variance`."
    )
    gradient: dict[str, Numbers] | None = Field(default=None, description="By input.")
    keep: Kept = None
    warnings: list[str]


@router.post(
    "/predict",
    summary="Predict, with error bars",
    response_model=Predictions | list[dict[str, Any]],
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
    openapi_extra=submission_docs(PredictRequest, examples.PREDICT),
)
async def predict(request: Request) -> Response:
    """Means, variances and credible intervals. Send the inputs as `x`, as `data`, as a
    `dataset_id` or as a file; columns are matched by name. With `y`, or the target's column, the
    reply adds its log density. Every option may also be given in the query.
    """
    service = await service_of(request)
    submission = await read_submission(request, PredictRequest)
    served = await find_model(service, submission.options.model, whole=False)
    if not submission.is_small or submission.options.covariance or submission.options.gradient:
        return await compute(service, _read_and_answer, service, submission, served)
    inputs = _inputs(service, submission, served)
    if _is_plain(submission.options, inputs):
        return await _plain(request, served, inputs.x, submission.options.levels)
    return await compute(service, _answer, submission.options, served, inputs)


async def _plain(request: Request, served: ServedModel, x: Floats, levels: list[float]) -> Response:
    replies: ReplyCache = request.app.state.replies
    batcher: batching.Batcher = request.app.state.batcher
    key = (served.record.id, x.tobytes(), tuple(levels))
    if body := replies.prediction(key):
        return Response(body, media_type="application/json")
    response = json_reply(await batcher.predict(served, x, levels))
    replies.keep_prediction(key, bytes(response.body), x.nbytes)
    return response


def _inputs(
    service: Service, submission: Submission[PredictRequest], served: ServedModel
) -> Inputs:
    return inputs_of(service, submission, served.encoding, submission.options.keep or ())


def _is_plain(asked: PredictRequest, inputs: Inputs) -> bool:
    has_more = any(given is not None for given in (asked.quantiles, asked.above, inputs.y))
    return (
        asked.format == "json"
        and 0 < len(inputs.x) == inputs.rows <= batching.MAX_ROWS
        and inputs.known_noise_sd is None
        and not (has_more or inputs.warnings or inputs.kept or inputs.sizes)
    )


def _read_and_answer(
    service: Service, submission: Submission[PredictRequest], served: ServedModel
) -> Response:
    asked, inputs = submission.options, _inputs(service, submission, served)
    levels = len(asked.levels) + len(asked.quantiles or ())
    most = _LEVELS_AT_THE_ROW_LIMIT * service.limits.max_prediction_rows
    if inputs.rows * levels > most:
        raise TooLarge(
            f"{inputs.rows:,} rows times {levels} levels and quantiles is over the limit of "
            f"{most:,}. Send the rows in parts."
        )
    return _answer(asked, served, inputs)


def _answer(asked: PredictRequest, served: ServedModel, inputs: Inputs) -> Response:
    if asked.covariance and asked.format != "json":
        raise Invalid("Flat rows have no place for a covariance matrix. Use the format json.")
    if asked.covariance:
        check_joint_rows(served, inputs, "A covariance matrix", _MAX_COVARIANCE_ROWS)
    levels = len(asked.levels) + len(asked.quantiles or ())
    workload.hand_over_if(inputs.rows * levels > _LEVELS_AT_THE_ROW_LIMIT * workload.MANY_ROWS)
    model = served.for_rows(inputs.x)
    found: Predicted = model.predict(
        inputs,
        levels=asked.levels,
        quantiles=asked.quantiles,
        above=asked.above,
        gradient=asked.gradient,
    )
    model_id, warnings = served.record.id, found.warnings
    if asked.format != "json":
        return flat_reply(found.rows(), asked.format, model_id=model_id, warnings=warnings)
    columns = found.by_column()
    if asked.covariance:
        columns["covariance"] = model.covariance(inputs)
    return json_reply({"model_id": model_id, **columns, "warnings": warnings})
