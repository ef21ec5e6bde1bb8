"""Answers at the inputs that the user has set: one prediction, its reasons, and a curve."""

from dataclasses import replace
from typing import Any

import numpy as np
from fastapi import APIRouter, Request, Response
from pydantic import Field, FiniteFloat

from app import workload
from app.api.requests.dependencies import LazyModelDep, ServiceDep
from app.service import Service
from app.web import asking
from app.web.asking import Planning, Question, Saving, read_question, reply, scenario_of
from hetgp.answers import explanations, results, support, sweep, unset
from hetgp.answers.predictions import Predicted
from hetgp.model import Model
from hetgp.tables import Inputs

router = APIRouter(prefix="/page")

_BOTH = ["GET", "POST"]


class RowQuery(Planning):
    above: FiniteFloat | None = None
    exposure: float = Field(default=1, gt=0, allow_inf_nan=False)


class CurveQuery(Planning, Saving, sweep.SweepQuery):
    pass


@router.api_route("/answer/{model}", methods=_BOTH)
async def answer(request: Request, service: ServiceDep, served: LazyModelDep) -> Response:
    question = await read_question(request, RowQuery)
    model = await asking.picked(service, served, question.at)
    asked, core, encoding = question.asked, model.core, model.encoding

    def work() -> dict[str, Any]:
        rows = _rows(service, model, question)
        predicted = Predicted(core, encoding, rows, [asked.level], None, False, asked.above)
        last = predicted.prediction if len(rows.x) == 1 else core.predict(rows.x[-1:])
        has_others = encoding.time is None and len(encoding.features) > 1
        return {name: values[-1] for name, values in predicted.outputs().items()} | {
            "inputs": {name: values[0] for name, values in encoding.decode(rows.x[-1:]).items()},
            "far": has_others and bool(support.is_far(core, encoding, rows.x)[0]),
            "warnings": [*rows.warnings, *last.warnings],
        }

    return await reply(service, work)


@router.api_route("/why/{model}", methods=_BOTH)
async def why(request: Request, service: ServiceDep, served: LazyModelDep) -> Response:
    question = await read_question(request, RowQuery)
    model = await asking.picked(service, served, question.at)

    def work() -> dict[str, Any]:
        parts = explanations.explain(model.core, model.encoding, _rows(service, model, question))
        added = [[name, values[-1]] for name, values in parts.contributions.items()]
        return {"base": parts.base[-1], "contributions": added}

    return await reply(service, work)


@router.api_route("/what-if/{model}", methods=_BOTH)
async def curve(request: Request, service: ServiceDep, served: LazyModelDep) -> Response:
    """As /page/chart, but no input is held unless it is set, and a series has its own steps."""
    question = await read_question(request, CurveQuery)
    model = await asking.picked(service, served, question.at)
    asked = question.asked
    workload.hand_over_if(asked.points > workload.MANY_ROWS)

    def work() -> Any:
        line = _line(service, model, question)
        if asked.format == "json":
            return model.chart(line, asked)
        prediction = model.core.predict(line.x, asked.known_noise_sd)
        lower, upper = prediction.interval(asked.level)
        bands = {"mean": prediction.mean, "lower": lower, "upper": upper}
        given = {n: v for n, v in model.encoding.decode(line.x).items() if v.count(None) < len(v)}
        own = asking.on_own_clocks(model, {line.axis.name: []} | given)
        named = results.named(model.encoding, bands, asked.level)
        return asking.saved(results.after(own, named), asked.dialect(model))

    return await reply(service, work)


def _rows(service: Service, model: Model, question: Question[RowQuery]) -> Inputs:
    """The last is the one that is asked about."""
    encoding, at = model.encoding, dict(question.at)
    if encoding.time is not None:
        when = at.pop(encoding.time, None)
        return Inputs.of(scenario_of(service, model, replace(question, at=at)).up_to(when))
    has_exposure = "exposure" in encoding.sizes
    return replace(
        Inputs.of(unset.row(model.core, encoding, at)),
        sizes={"exposure": np.array([question.asked.exposure])} if has_exposure else {},
        warnings=tuple(unset.warnings(encoding, at)),
    )


def _line(service: Service, model: Model, question: Question[CurveQuery]) -> sweep.Sweep:
    core, encoding, asked = model.core, model.encoding, question.asked
    at, most = dict(question.at), service.limits.max_prediction_rows
    if encoding.time is None:
        return unset.line(core, encoding, asked, at, most)
    when = at.pop(encoding.time, None)
    scenario = scenario_of(service, model, replace(question, at=at))
    time, *by = map(encoding.feature, encoding.keys)
    if encoding.feature(asked.along or time.name) is time:
        return sweep.Sweep(time, scenario.steps(asked.start, asked.to, asked.horizon), tuple(by))
    line = sweep.plan(core, encoding, asked, {}, most)
    x, axis = np.tile(scenario.up_to(when)[-1], (len(line.x), 1)), list(line.axis.columns)
    x[:, axis] = line.x[:, axis]
    return replace(line, x=x)
