"""Rows that the page saves: a file with its predictions, a backtest's, and the model's own."""

from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Request, Response
from pydantic import FiniteFloat

from app import workload
from app.api.requests.dependencies import ModelDep, ServiceDep
from app.api.requests.schemas import Level
from app.api.requests.submissions import table_of
from app.api.routes.explain import MAX_EXPLAINED_ROWS
from app.errors import Invalid, TooLarge
from app.store import blobs, jobs
from app.web import asking
from app.web.asking import Saving, read_question, reply
from hetgp import refits, tables
from hetgp.answers import explanations, results, spreadsheet
from hetgp.answers.flat import Column
from hetgp.answers.predictions import Predicted
from hetgp.model import Model
from hetgp.tables import Inputs
from hetgp.tables.design.matching import without_skipped
from hetgp.validating.backtests import Backtested, gather

router = APIRouter(prefix="/page")

_SHOWN_ROWS = 20
_BANDS = ("mean", "lower", "upper")
_BACKTEST_LEVEL = 0.95


class PredictQuery(Saving):
    level: Level = 0.95
    above: FiniteFloat | None = None
    why: bool = False


class BacktestQuery(Saving):
    job: str


@router.post("/predict/{model}")
async def predict_a_file(request: Request, service: ServiceDep, served: ModelDep) -> Response:
    """Every column of the file as it was written, and then the results."""
    question, model = await read_question(request, PredictQuery), served.model
    asked, encoding, most = question.asked, model.encoding, service.limits.max_prediction_rows

    def work() -> Any:
        assert question.upload is not None
        table = without_skipped(encoding, table_of(service, question.upload, encoding))
        if table.rows > most:
            raise TooLarge(f"The file has {table.rows:,} rows. Predict {most:,} or fewer at once.")
        workload.hand_over_if(asked.why or table.rows > workload.MANY_ROWS)
        own = dict(map(table.as_sent, table.names))
        added, warnings = _results(model, tables.encode(encoding, table), asked)
        if asked.format == "csv":
            return asking.saved(results.after(own, added), asked.dialect(model).of_table(table))
        return {
            "rows": table.rows,
            "own": [[name, values[:_SHOWN_ROWS]] for name, values in own.items()],
            "results": [[name, values[:_SHOWN_ROWS]] for name, values in added.items()],
            "may_explain": table.rows <= MAX_EXPLAINED_ROWS,
            "warnings": warnings,
        }

    return await reply(service, work)


@router.get("/rows/{model}")
async def training_rows(
    service: ServiceDep, served: ModelDep, asked: Annotated[Saving, Query()]
) -> Response:
    model = served.model
    workload.hand_over_if(model.core.x.size > workload.MANY_VALUES)

    def work() -> Response:
        table = refits.own_table(model.core, model.encoding, service.limits)
        columns = dict(map(table.as_sent, table.names)) | model.encoding.decode(model.core.x)
        return asking.saved(asking.on_own_clocks(model, columns), asked.dialect(model))

    return await reply(service, work)


@router.get("/backtest/{model}")
async def backtest(
    service: ServiceDep, served: ModelDep, asked: Annotated[BacktestQuery, Query()]
) -> Response:
    """The errors of each refit, or all the held-out rows to save."""
    model, encoding = served.model, served.model.encoding

    def work() -> Any:
        with service.database.read() as connection:
            size = blobs.size(connection, jobs.output_of(asked.job))
            workload.hand_over_if(size > workload.MANY_BYTES)
            rows = gather(jobs.results(connection, asked.job))
        if asked.format == "json":
            return {"splits": _errors_by_split(model, rows), "warnings": rows.warnings}
        columns = dict(rows.columns)
        for name, clock in rows.times.items():
            columns[name] = spreadsheet.on_own_clock(encoding.feature(clock), columns[name])
        own = {name: columns[name] for name in list(columns)[: list(columns).index("mean")]}
        bands = {name: np.asarray(columns[name], dtype=float) for name in _BANDS}
        named = results.named(encoding, bands, _BACKTEST_LEVEL)
        return asking.saved(results.after(own, named), asked.dialect(model))

    return await reply(service, work)


def _results(
    model: Model, inputs: Inputs, asked: PredictQuery
) -> tuple[dict[str, Column], list[str]]:
    core, encoding = model.core, model.encoding
    predicted = Predicted(core, encoding, inputs, [asked.level], None, False, asked.above)
    outputs = predicted.outputs()
    amounts = {name: np.asarray(outputs[name]) for name in _BANDS}
    if asked.why:
        if inputs.rows > MAX_EXPLAINED_ROWS:
            raise Invalid(f"At most {MAX_EXPLAINED_ROWS:,} rows can be explained at once.")
        parts = explanations.explain(core, encoding, inputs)
        amounts |= {"base": parts.base} | {f"from_{n}": v for n, v in parts.contributions.items()}
    added = results.named(encoding, amounts, asked.level)
    if asked.above is not None:
        name = f"{encoding.target}_chance_above_{asked.above:.15g}"
        added[name] = np.round(outputs["chance_above"], 4)
    if inputs.y is not None and not encoding.classes and not np.isnan(inputs.y).all():
        y = inputs.expand(inputs.y)
        sides = np.select([y < amounts["lower"], y > amounts["upper"]], ["low", "high"], "")
        added[f"{encoding.target}_unusual"] = [side or None for side in sides.tolist()]
    return added, predicted.warnings


def _errors_by_split(model: Model, rows: Backtested) -> list[dict[str, Any]]:
    """The error of a yes or no is its Brier score, and that of the rest the mean absolute one."""
    encoding, columns = model.encoding, rows.columns
    names, is_binary = list(columns), model.core.describe().get("likelihood") == "binary"
    target = np.asarray(columns[names[names.index("mean") - 1]])
    y = (target == encoding.classes[1] if encoding.classes else target).astype(float)
    mean, lower, upper = (np.asarray(columns[name], dtype=float) for name in _BANDS)
    labels, splits = np.asarray(columns[names[0]]), []
    for label in dict.fromkeys(labels.tolist()):
        if (own := (labels == label) & ~np.isnan(mean)).any():
            errors, inside = (mean - y)[own], ((lower <= y) & (y <= upper))[own]
            splits.append(
                {
                    names[0]: label,
                    "rows": len(errors),
                    "error": np.mean(errors**2 if is_binary else np.abs(errors)),
                    "bias": errors.mean(),
                    "coverage": None if is_binary else inside.mean(),
                }
            )
    return splits
