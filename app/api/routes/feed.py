"""GET /models/{model}/predict: flat rows for dashboards and spreadsheets."""

from fastapi import APIRouter, Request, Response

from app import workload
from app.api import curves
from app.api.requests.dependencies import LazyModelDep, ServiceDep, compute
from app.api.requests.held_inputs import read_query
from app.service import Service
from app.store.cache import ServedModel
from hetgp.answers import sweep

router = APIRouter(tags=["predict"])


class FeedQuery(sweep.SweepQuery):
    format: curves.Format = "json"


@router.head("/models/{model}/predict", include_in_schema=False)
@router.get(
    "/models/{model}/predict",
    summary="Predict along one input, for a dashboard",
    **curves.route_docs(FeedQuery),
)
async def feed(request: Request, service: ServiceDep, served: LazyModelDep) -> Response:
    """Evenly spaced rows, by default over the training range. With several inputs, `along` picks
    the axis, and `at.NAME=VALUE` holds another (default: its median, or its most frequent
    category). For example, `/models/demo/predict?from=20&to=100&points=5&format=csv`.
    """
    return await compute(service, _answer, request, service, served)


def _answer(request: Request, service: Service, served: ServedModel) -> Response:
    asked, at = read_query(request.scope["query_string"], FeedQuery)
    # Whatever is left to a default comes from the rows of all series.
    held = {served.encoding.feature(name).name for name in at}
    is_stated = asked.start and asked.to and held.issuperset(served.encoding.by)
    model = served.picked(at) if is_stated else served.model
    line = model.sweep(asked, at, service.limits.max_prediction_rows)
    workload.hand_over_if(len(line.x) > workload.MANY_ROWS)
    return curves.reply(
        request, served, model, line, asked.format, asked.level, asked.known_noise_sd
    )
