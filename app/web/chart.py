"""The routes that the page's charts draw."""

import time
from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from fastapi import APIRouter, Request, Response

from app.api.http.replies import json_reply
from app.api.requests.dependencies import ModelDep, ServiceDep, compute
from app.api.requests.held_inputs import read_query
from app.api.requests.schemas import Level, Strict
from hetgp.answers import chart, effects, held_out, outlook, support, sweep
from hetgp.answers.outlook import Outlook
from hetgp.model import Model

router = APIRouter(prefix="/page")

# What is dear to work out and depends on the model alone, for as long as the model is loaded.
_kept: WeakKeyDictionary[Model, dict[str, Any]] = WeakKeyDictionary()


class ForecastQuery(Strict):
    horizon: str | None = None
    level: Level = 0.95


@router.get("/chart/{model}")
async def along_one_input(request: Request, service: ServiceDep, served: ModelDep) -> Response:
    """Takes the options of GET /models/{model}/predict."""
    asked, at = read_query(request.scope["query_string"], sweep.SweepQuery)
    model, most = served.model, service.limits.max_prediction_rows
    return await _reply(service, lambda: model.chart(model.sweep(asked, at, most), asked))


@router.get("/inputs/{model}")
async def inputs(service: ServiceDep, served: ModelDep) -> Response:
    return await _reply(service, lambda: chart.inputs(served.model.core, served.model.encoding))


@router.get("/held-out/{model}")
async def predicted_against_actual(service: ServiceDep, served: ModelDep) -> Response:
    model = served.model
    return await _reply(service, _once(model, "held out", lambda: held_out.held_out(model.core)))


@router.get("/effects/{model}")
async def effects_of_inputs(service: ServiceDep, served: ModelDep) -> Response:
    model = served.model
    work = _once(model, "effects", lambda: effects.effects(model.core, model.encoding))
    return await _reply(service, work)


@router.get("/support/{model}")
async def is_far_from_the_data(request: Request, service: ServiceDep, served: ModelDep) -> Response:
    """Of the row that ``at.NAME`` gives."""
    at, encoding = read_query(request.scope["query_string"], Strict)[1], served.model.encoding

    def work() -> dict[str, bool]:
        row = np.full((1, encoding.width), np.nan)
        for name, values in sweep.held_values(encoding, at, time.time()).items():
            row[0, list(encoding.feature(name).columns)] = values
        return {"far": bool(support.is_far(served.model.core, encoding, row)[0])}

    return await _reply(service, work)


@router.get("/series/{model}")
async def find_series(service: ServiceDep, served: ModelDep, search: str = "") -> Response:
    model = served.model
    return await _reply(service, lambda: outlook.find_series(model.core, model.encoding, search))


@router.get("/forecast/{model}")
async def forecast(request: Request, service: ServiceDep, served: ModelDep) -> Response:
    asked, at = read_query(request.scope["query_string"], ForecastQuery)
    return await _reply(
        service, lambda: _outlook(served.model, at).forecast(asked.horizon, asked.level)
    )


@router.get("/parts/{model}")
async def parts_and_anomalies(request: Request, service: ServiceDep, served: ModelDep) -> Response:
    at = read_query(request.scope["query_string"], Strict)[1]

    def work() -> dict[str, Any]:
        series = _outlook(served.model, at)
        return series.parts() | {"anomalies": series.anomalies()}

    return await _reply(service, work if at else _once(served.model, "parts", work))


def _outlook(model: Model, at: dict[str, str]) -> Outlook:
    return Outlook.of(model.core, model.encoding, at)


def _once(model: Model, name: str, work: Callable[[], Any]) -> Callable[[], Any]:
    kept = _kept.setdefault(model, {})
    return lambda: kept[name] if name in kept else kept.setdefault(name, work())


async def _reply(service: ServiceDep, work: Callable[[], Any]) -> Response:
    return json_reply(await compute(service, work))
