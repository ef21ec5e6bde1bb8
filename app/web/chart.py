"""What the page shows of a model as a whole, and the feed's chart."""

from typing import Any

from fastapi import APIRouter, Request, Response

from app import workload
from app.api.requests.dependencies import ModelDep, ServiceDep
from app.api.requests.held_inputs import read_query
from app.web.asking import Saving, once, reply
from hetgp.answers import chart, effects, held_out, sweep
from hetgp.answers.outlook import Outlook

router = APIRouter(prefix="/page")


@router.get("/chart/{model}")
async def along_one_input(request: Request, service: ServiceDep, served: ModelDep) -> Response:
    """Takes the options of GET /models/{model}/predict."""
    asked, at = read_query(request.scope["query_string"], sweep.SweepQuery)
    model, most = served.model, service.limits.max_prediction_rows
    workload.hand_over_if(asked.points > workload.MANY_ROWS)
    return await reply(service, lambda: model.chart(model.sweep(asked, at, most), asked))


@router.get("/inputs/{model}")
async def inputs(service: ServiceDep, served: ModelDep) -> Response:
    return await reply(service, lambda: chart.inputs(served.model.core, served.model.encoding))


@router.get("/defaults/{model}")
async def defaults(request: Request, service: ServiceDep, served: ModelDep) -> Response:
    """What the page starts from. Of a series, it is of the first that fits ``at.NAME``."""
    (asked, at), model = read_query(request.scope["query_string"], Saving), served.model

    def work() -> dict[str, Any]:
        known = {"decimal": asked.dialect(model).decimal, "classes": model.encoding.classes}
        if model.encoding.time is None:
            return known
        outlook = Outlook.of(model.core, model.encoding, at)
        (due,) = model.encoding.feature(model.encoding.time).decode(outlook.future(1)[:1])
        return known | {"series": outlook.series, "horizon": outlook.usual_horizon(), "next": due}

    return await reply(service, work)


@router.get("/held-out/{model}")
async def predicted_against_actual(service: ServiceDep, served: ModelDep) -> Response:
    model = served.model
    return await reply(service, once(model, "held out", lambda: held_out.held_out(model.core)))


@router.get("/effects/{model}")
async def effects_of_inputs(service: ServiceDep, served: ModelDep) -> Response:
    model = served.model
    work = once(model, "effects", lambda: effects.effects(model.core, model.encoding))
    return await reply(service, work)
