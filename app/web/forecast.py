"""A series on the page: its forecast, as a chart and as a table, its parts and its anomalies."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from fastapi import APIRouter, Request, Response

from app import workload
from app.api.requests.dependencies import LazyModelDep, ModelDep, ServiceDep
from app.api.requests.held_inputs import read_query
from app.api.requests.schemas import Strict
from app.service import Service
from app.web import asking
from app.web.asking import Planning, Saving, once, read_question, reply
from hetgp.answers import outlook, results
from hetgp.answers.flat import Column
from hetgp.answers.outlook import Outlook
from hetgp.forecasting.forecast import Forecast
from hetgp.forecasting.options import ForecastOptions
from hetgp.model import Model
from hetgp.tables import Inputs

router = APIRouter(prefix="/page")

_BOTH = ["GET", "POST"]
_SHOWN_ROWS = 1000
_COST_OF_DRAWS = 5  # of a row that is summed, in rows that are only predicted


class ValuesQuery(Planning, Saving, ForecastOptions):
    pass


@router.get("/series/{model}")
async def find_series(service: ServiceDep, served: ModelDep, search: str = "") -> Response:
    model = served.model
    return await reply(service, lambda: outlook.find_series(model.core, model.encoding, search))


@router.api_route("/forecast/{model}", methods=_BOTH)
async def forecast(request: Request, service: ServiceDep, served: LazyModelDep) -> Response:
    question = await read_question(request, Planning)
    model = await asking.picked(service, served, question.at)

    def work() -> dict[str, Any]:
        scenario = asking.scenario_of(service, model, question)
        return scenario.forecast(question.asked.horizon, question.asked.level)

    return await reply(service, work)


@router.api_route("/values/{model}", methods=_BOTH)
async def values(request: Request, service: ServiceDep, served: LazyModelDep) -> Response:
    """The rows of GET /models/{model}/forecast, and under a plan the means without it too."""
    question = await read_question(request, ValuesQuery)
    model = await asking.picked(service, served, question.at)
    asked, encoding = question.asked, model.encoding

    def work() -> Any:
        series = {name: text for name, text in question.at.items() if name in encoding.by}
        plan = asking.plan_for(service, model, question, series)
        made = _forecast(service, model, asked, question.at, plan)
        cost = _COST_OF_DRAWS if asked.every or asked.sum_by else 1
        workload.hand_over_if(cost * made.work > workload.MANY_ROWS)
        columns = _columns(made, asked)
        keys = list(columns)[: list(columns).index("mean")]
        amounts = {name: np.asarray(columns[name]) for name in ("mean", "lower", "upper")}
        for p in asked.quantiles or ():
            amounts[f"quantile_{results.percent(p)}"] = np.asarray(columns[f"quantile_{p}"])
        if plan is not None or series != question.at:
            bare = _forecast(service, model, asked, series, None)
            amounts["without_plan"] = np.asarray(_columns(bare, asked)["mean"])
        if asked.format == "csv":
            own = asking.on_own_clocks(model, {name: columns[name] for name in keys})
            named = results.named(encoding, amounts, asked.level, "forecast")
            return asking.saved(results.after(own, named), asked.dialect(model))
        return {
            "keys": [[name, columns[name][:_SHOWN_ROWS]] for name in keys],
            "amounts": {name: column[:_SHOWN_ROWS] for name, column in amounts.items()},
            "is_cut": len(amounts["mean"]) > _SHOWN_ROWS,
            "warnings": made.warnings,
        }

    return await reply(service, work)


@router.get("/parts/{model}")
async def parts_and_anomalies(
    request: Request, service: ServiceDep, served: LazyModelDep
) -> Response:
    at = read_query(request.scope["query_string"], Strict)[1]
    model = await asking.picked(service, served, at)

    def work() -> dict[str, Any]:
        series = Outlook.of(model.core, model.encoding, at)
        return series.parts() | {"anomalies": series.anomalies()}

    return await reply(service, work if at else once(model, "parts", work))


@router.get("/anomalies/{model}")
async def anomalies(request: Request, service: ServiceDep, served: LazyModelDep) -> Response:
    """Of the series that ``at.NAME`` picks, or else of all."""
    asked, at = read_query(request.scope["query_string"], Saving)
    model = await asking.picked(service, served, at)
    core, encoding = model.core, model.encoding
    workload.hand_over_if(not at and served.record.description["rows"] > workload.MANY_ROWS)
    of_all = once(model, "anomalies", lambda: outlook.anomalies(core, encoding))

    def work() -> Any:
        listed = Outlook.of(core, encoding, at).anomalies() if at else of_all()
        if asked.format == "json":
            return listed
        own = asking.on_own_clocks(model, listed["keys"]) | {encoding.target: listed["y"]}
        more = {f"{encoding.target}_{name}": listed[name] for name in ("expected", "p_value")}
        return asking.saved(results.after(own, more), asked.dialect(model))

    return await reply(service, work)


def _forecast(
    service: Service, model: Model, asked: ValuesQuery, at: Mapping[str, str], plan: Inputs | None
) -> Forecast:
    steps, rows = service.limits.max_prediction_rows, service.limits.max_rows
    return Forecast(
        [model.core], model.encoding, asked, at, plan, most_steps=steps, most_rows=max(steps, rows)
    )


def _columns(made: Forecast, asked: ValuesQuery) -> dict[str, Column]:
    """For the screen, only the first series of very many are worked out."""
    if asked.format == "csv" or made.size <= 100 * _SHOWN_ROWS:
        return made.columns()
    return next(made.batches())
