"""GET /models/{model}/forecast."""

from fastapi import APIRouter, Request, Response
from pydantic import Field

from app.api import curves
from app.api.requests.dependencies import ModelDep, ServiceDep, compute
from app.api.requests.held_inputs import read_query
from app.api.requests.schemas import Level, Strict
from app.service import Service
from app.store.cache import ServedModel
from hetgp.answers.forecasts import DEFAULT_HORIZON

router = APIRouter(tags=["predict"])


class ForecastQuery(Strict):
    horizon: str = Field(
        default=str(DEFAULT_HORIZON), description="A count of steps, or a span such as `48h`."
    )
    level: Level = Field(default=0.95, description="The bands' probability.")
    format: curves.Format = "json"


@router.head("/models/{model}/forecast", include_in_schema=False)
@router.get(
    "/models/{model}/forecast", summary="Forecast a series", **curves.route_docs(ForecastQuery)
)
async def forecast(request: Request, service: ServiceDep, served: ModelDep) -> Response:
    """A flat row for each step after the last observation. A model with `by` answers for each of
    its series, and `at.NAME=VALUE` picks one, or holds a regressor at a value.
    """
    return await compute(service, _answer, request, service, served)


def _answer(request: Request, service: Service, served: ServedModel) -> Response:
    asked, at = read_query(request.scope["query_string"], ForecastQuery)
    line = served.model.future(asked.horizon, at, service.limits.max_prediction_rows)
    return curves.reply(request, served, line, asked.format, asked.level)
