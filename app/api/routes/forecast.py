"""GET and POST /models/{model}/forecast."""

import itertools
import time
from collections.abc import AsyncIterator, Iterator, Mapping
from typing import Any
from urllib.parse import urlencode

from fastapi import APIRouter, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, ConfigDict, Field

from app import workload
from app.api import curves
from app.api.http import etags
from app.api.http.openapi import submission_docs
from app.api.http.replies import flat_reply
from app.api.requests.dependencies import LazyModelDep, ServiceDep, compute
from app.api.requests.held_inputs import read_query, split_held
from app.api.requests.submissions import InlineRows, Submission, read_submission, table_of
from app.service import VERSION, Service
from app.store.cache import ServedModel
from hetgp.answers import flat, forecasts
from hetgp.forecasting.forecast import Forecast
from hetgp.forecasting.options import ForecastOptions
from hetgp.forecasting.plan import read_plan
from hetgp.tables import Inputs
from hetgp_core.forecast.panel.future import STOPPED

router = APIRouter(tags=["predict"])

_PATH = "/models/{model}/forecast"
_COST_OF_A_SERIES, _COST_OF_DRAWS = 50, 5  # in predicted rows, and as a factor
_EXAMPLES = {"A plan": {"data": [{"day": "2025-01-01", "promotion": 1}], "quantiles": [0.9]}}


class ForecastQuery(ForecastOptions):
    format: curves.Format = "json"


class ForecastRequest(ForecastQuery, InlineRows):
    dataset_id: str | None = Field(default=None, description="A table from POST /datasets.")


class ForecastRow(BaseModel):
    """The time and the `by` columns come first, and the quantiles last."""

    model_config = ConfigDict(extra="allow")

    mean: float | None
    median: float | None
    lower: float | None = Field(description="Of a new observation, or of the total.")
    upper: float | None
    latent_lower: float | None = Field(default=None, description="Of the function. Not of totals.")
    latent_upper: float | None = None
    noise_sd: float | None = None
    signal_sd: float | None = None
    observed: float | None = Field(default=None, description="Only the feed has it.")


@router.head(_PATH, include_in_schema=False)
@router.get(_PATH, summary="Forecast a series", **curves.route_docs(ForecastQuery, ForecastRow))
async def forecast(request: Request, service: ServiceDep, served: LazyModelDep) -> Response:
    """A flat row for each step after the last observation, or for each total. A model with `by`
    answers for each of its series, and `at.NAME=VALUE` picks some, or holds a regressor at a value.
    """
    return await compute(service, _unless_fresh, request, service, served)


@router.post(
    _PATH,
    summary="Forecast a series under a plan",
    response_model=list[ForecastRow],
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
    openapi_extra=submission_docs(ForecastRequest, _EXAMPLES),
)
async def forecast_under_plan(
    request: Request, service: ServiceDep, served: LazyModelDep
) -> Response:
    """As GET, with the regressors' planned values as rows: the time, any `by` columns, and the
    values. Send them as for POST /predict. Every option may also be in the query, as `at.NAME` is.
    """
    pairs, at = split_held(request.scope["query_string"])
    scope = {**request.scope, "query_string": urlencode([p for p in pairs if p[1]]).encode()}
    submission = await read_submission(Request(scope, request.receive), ForecastRequest)
    return await compute(service, _under_plan, service, served, submission, at)


def _unless_fresh(request: Request, service: Service, served: ServedModel) -> Response:
    asked, at = read_query(request.scope["query_string"], ForecastQuery)
    result = _forecast(service, served, asked, at)
    # Of the values held and not of the URL, in which `now` and a model's name move on.
    tag = etags.tag_of(ascii((VERSION, served.record.id, asked, result.held)).encode())
    if etags.is_fresh(request, tag):
        response = Response(status_code=304, headers={"X-Model-Id": served.record.id})
    else:
        response = _reply(service, served, result, asked.format)
    response.headers.update({"ETag": tag, "Cache-Control": "private, no-cache"})
    return response


def _under_plan(
    service: Service,
    served: ServedModel,
    submission: Submission[ForecastRequest],
    at: Mapping[str, str],
) -> Response:
    asked, plan = submission.options, None
    sources = (submission.file, asked.x, asked.data, asked.dataset_id)
    if served.encoding.time and any(source is not None for source in sources):
        plan = read_plan(served.encoding, table_of(service, submission, served.encoding))
    return _reply(service, served, _forecast(service, served, asked, at, plan), asked.format)


def _forecast(
    service: Service,
    served: ServedModel,
    asked: ForecastOptions,
    at: Mapping[str, str],
    plan: Inputs | None = None,
) -> Forecast:
    encoding, keys = served.encoding, None
    if served.record.shards:
        keys = _picked(served, forecasts.held_columns(encoding, at, time.time()))
    result = Forecast(
        (part.core for part in served.parts(at)),
        encoding,
        asked,
        at,
        plan,
        most_steps=service.limits.max_prediction_rows,
        most_rows=max(service.limits.max_rows, service.limits.max_prediction_rows),
        keys=keys,
    )
    is_summed = asked.every is not None or asked.sum_by is not None
    work = result.work + _COST_OF_A_SERIES * (0 if keys is None else len(keys))
    workload.hand_over_if(work * (_COST_OF_DRAWS if is_summed else 1) > workload.MANY_ROWS)
    return result


def _picked(served: ServedModel, held: Mapping[int, float]) -> Any:
    keys = served.directory._keys
    for place, name in enumerate(served.encoding.by):
        if (column := served.encoding.feature(name).columns[0]) in held:
            keys = keys[keys[:, place] == held[column]]
    return keys


def _reply(
    service: Service, served: ServedModel, result: Forecast, form: curves.Format
) -> Response:
    model_id = served.record.id
    if result.size <= service.limits.max_prediction_rows:
        return flat_reply(result.columns(), form, model_id=model_id, warnings=result.warnings)
    pieces = flat.pieces(result.batches(), as_json=form == "json")
    first = next(pieces)
    # The headers leave with the first series. The description knows which of the rest stopped.
    stopped = [text for text in served.record.description["warnings"] if text.endswith(STOPPED)]
    own = [text for text in result.warnings if not (stopped and text.endswith(STOPPED))]
    empty = flat_reply({}, "json", model_id=model_id, warnings=stopped + own)
    return StreamingResponse(
        _in_turn(service, itertools.chain([first], pieces)),
        headers={name: text for name, text in empty.headers.items() if name.startswith("x-")},
        media_type="text/csv" if form == "csv" else "application/json",
    )


async def _in_turn(service: Service, pieces: Iterator[bytes]) -> AsyncIterator[bytes]:
    """Each piece waits for a thread anew, so a slow reader holds none."""
    while piece := await compute(service, lambda: next(pieces, b"")):
        yield piece
