"""GET /models/{model}/predict: flat rows for dashboards and spreadsheets."""

from typing import Any, Literal

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from app.api.http import etags
from app.api.http.replies import flat_reply
from app.api.requests.dependencies import ModelDep, ServiceDep, compute
from app.api.requests.held_inputs import read_query
from app.service import VERSION, Service
from app.store.cache import ServedModel
from hetgp.answers import sweep

router = APIRouter(tags=["predict"])


class FeedQuery(sweep.SweepQuery):
    format: Literal["json", "csv"] = Field(default="json", description="Records, or CSV.")


class FeedRow(BaseModel):
    """The input comes first, under its own name."""

    model_config = ConfigDict(extra="allow")

    mean: float | None
    lower: float | None = Field(description="Of a new observation.")
    upper: float | None
    latent_lower: float | None = Field(description="Of the function.")
    latent_upper: float | None
    noise_sd: float | None
    signal_sd: float | None = Field(description="The function's local amplitude.")


def _parameters() -> list[dict[str, Any]]:
    """FastAPI cannot declare ``at.NAME``, so the query is read, and described, here."""
    return [
        {
            "name": name,
            "in": "query",
            "description": field.pop("description"),
            "schema": field.get("anyOf", [field])[0],
        }
        for name, field in FeedQuery.model_json_schema()["properties"].items()
    ]


@router.head("/models/{model}/predict", include_in_schema=False)
@router.get(
    "/models/{model}/predict",
    summary="Predict along one input, for a dashboard",
    response_model=list[FeedRow],
    responses={
        200: {"content": {"text/csv": {"schema": {"type": "string"}}}},
        304: {"description": "The rows are those of the ETag in `If-None-Match`."},
    },
    openapi_extra={"parameters": _parameters()},
)
async def feed(request: Request, service: ServiceDep, served: ModelDep) -> Response:
    """Evenly spaced rows, by default over the training range. With several inputs, `along` picks
    the axis, and `at.NAME=VALUE` holds another (default: its median, or its most frequent
    category). For example, `/models/demo/predict?from=20&to=100&points=5&format=csv`.
    """
    return await compute(service, _answer, request, service, served)


def _answer(request: Request, service: Service, served: ServedModel) -> Response:
    asked, at = read_query(request.scope["query_string"], FeedQuery)
    line = served.model.sweep(asked, at, service.limits.max_prediction_rows)
    # Of the rows asked for and not of the URL, in which `now` and a model's name move on.
    shape = (VERSION, served.record.id, line.axis.name, asked.level, asked.known_noise_sd)
    tag = etags.tag_of(ascii(shape).encode(), asked.format.encode(), line.x.tobytes())
    if etags.is_fresh(request, tag):
        reply = Response(status_code=304, headers={"X-Model-Id": served.record.id})
    else:
        columns, warnings = served.model.swept(line, asked)
        reply = flat_reply(columns, asked.format, model_id=served.record.id, warnings=warnings)
    reply.headers.update({"ETag": tag, "Cache-Control": "private, no-cache"})
    return reply
