"""What the feed and the forecast share: flat rows along an axis, under an ETag."""

from typing import Annotated, Any, Literal

from fastapi import Request, Response
from pydantic import BaseModel, ConfigDict, Field

from app.api.http import etags
from app.api.http.replies import flat_reply
from app.service import VERSION
from app.store.cache import ServedModel
from hetgp.answers.sweep import Sweep
from hetgp.model import Model

Format = Annotated[Literal["json", "csv"], Field(description="Records, or CSV.")]


class FeedRow(BaseModel):
    """The input comes first, under its own name. A series' `by` columns come last."""

    model_config = ConfigDict(extra="allow")

    mean: float | None
    lower: float | None = Field(description="Of a new observation.")
    upper: float | None
    latent_lower: float | None = Field(description="Of the function.")
    latent_upper: float | None
    noise_sd: float | None
    signal_sd: float | None = Field(description="The function's local amplitude.")
    median: float | None
    observed: float | None = None


def route_docs(query: type[BaseModel], row: Any = FeedRow) -> dict[str, Any]:
    """FastAPI cannot declare ``at.NAME``, so the query is read, and described, by hand."""
    parameters = [
        {
            "name": name,
            "in": "query",
            "description": field.pop("description"),
            "schema": field.get("anyOf", [field])[0],
        }
        for name, field in query.model_json_schema()["properties"].items()
    ]
    return {
        "response_model": list[row],
        "responses": {
            200: {"content": {"text/csv": {"schema": {"type": "string"}}}},
            304: {"description": "The rows are those of the ETag in `If-None-Match`."},
        },
        "openapi_extra": {"parameters": parameters},
    }


def reply(
    request: Request,
    served: ServedModel,
    model: Model,
    line: Sweep,
    form: Format,
    level: float,
    known_noise_sd: float = 0,
) -> Response:
    # Of the rows asked for and not of the URL, in which `now` and a model's name move on.
    shape = (
        VERSION,
        served.record.id,
        line.axis.name,
        level,
        known_noise_sd,
        line.observed is None,
    )
    tag = etags.tag_of(ascii(shape).encode(), form.encode(), line.x.tobytes())
    if etags.is_fresh(request, tag):
        response = Response(status_code=304, headers={"X-Model-Id": served.record.id})
    else:
        columns, warnings = model.swept(line, level, known_noise_sd)
        response = flat_reply(columns, form, model_id=served.record.id, warnings=warnings)
    response.headers.update({"ETag": tag, "Cache-Control": "private, no-cache"})
    return response
