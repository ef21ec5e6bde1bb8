"""The route that the page's charts draw."""

from typing import Any

from fastapi import APIRouter, Request, Response

from app.api.http.replies import json_reply
from app.api.requests.dependencies import ModelDep, ServiceDep, compute
from app.api.requests.held_inputs import read_query
from app.service import Service
from app.store.cache import ServedModel
from hetgp.answers import sweep

router = APIRouter()


@router.get("/page/chart/{model}")
async def chart(request: Request, service: ServiceDep, served: ModelDep) -> Response:
    """Takes the options of GET /models/{model}/predict."""
    query = request.scope["query_string"]
    return json_reply(await compute(service, _chart, service, served, query))


def _chart(service: Service, served: ServedModel, query: bytes) -> dict[str, Any]:
    asked, at = read_query(query, sweep.SweepQuery)
    line = served.model.sweep(asked, at, service.limits.max_prediction_rows)
    return served.model.chart(line, asked)
