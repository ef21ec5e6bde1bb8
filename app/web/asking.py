"""What the page's routes share: a query with a file beside it, and replies to show or to save."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar
from weakref import WeakKeyDictionary

from fastapi import Request, Response
from pydantic import Field

from app.api.http.replies import json_reply
from app.api.requests.dependencies import compute
from app.api.requests.held_inputs import read_query
from app.api.requests.schemas import Level, Strict
from app.api.requests.submissions import Rows, Submission, read_submission, table_of
from app.service import Service
from app.store.cache import ServedModel
from hetgp.answers import forecasts, spreadsheet
from hetgp.answers.flat import Column
from hetgp.answers.outlook import Outlook
from hetgp.answers.spreadsheet import Dialect
from hetgp.forecasting.plan import read_plan
from hetgp.forecasting.scenario import Entry, Scenario, plan_of
from hetgp.model import Model
from hetgp.tables import Inputs
from hetgp.tables.options import DecimalMark

# What is dear to work out and depends on the model alone, for as long as the model is loaded.
_kept: WeakKeyDictionary[Model, dict[str, Any]] = WeakKeyDictionary()


class Saving(Strict):
    format: Literal["json", "csv"] = "json"
    decimal: DecimalMark = "."  # the browser's, for data that came with none

    def dialect(self, model: Model) -> Dialect:
        return Dialect.usual(self.decimal).of_model(model.core, model.encoding)


class Planning(Strict):
    horizon: str | None = None
    level: Level = 0.95
    plan: list[Entry] = Field(default=[], max_length=200)


QueryT = TypeVar("QueryT", bound=Strict)
PlanningT = TypeVar("PlanningT", bound=Planning)


@dataclass(frozen=True)
class Question(Generic[QueryT]):
    asked: QueryT
    at: dict[str, str]
    upload: Submission[Rows] | None


async def read_question(request: Request, schema: type[QueryT]) -> Question[QueryT]:
    """The options are in the query. A POST adds a form, with a file and how to read it."""
    asked, at = read_query(request.scope["query_string"], schema)
    if request.method != "POST":
        return Question(asked, at, None)
    form = Request({**request.scope, "query_string": b""}, request.receive)
    return Question(asked, at, await read_submission(form, Rows))


async def picked(service: Service, served: ServedModel, at: Mapping[str, str]) -> Model:
    """Of a model with very many series, only the shard of the one that `at` picks."""
    series = {name: text for name, text in at.items() if name in served.encoding.by}
    return await compute(service, served.picked, series)


def plan_for(
    service: Service, model: Model, question: Question[PlanningT], at: Mapping[str, str]
) -> Inputs | None:
    """For the series that `at` picks."""
    encoding, table = model.encoding, None
    core = forecasts.as_series(model.core, encoding)
    if question.upload:
        table = read_plan(encoding, table_of(service, question.upload, encoding))
    return plan_of(core, encoding, question.asked.plan, table, at, service.limits.max_rows)


def scenario_of(service: Service, model: Model, question: Question[PlanningT]) -> Scenario:
    outlook = Outlook.of(model.core, model.encoding, question.at)
    return Scenario(outlook, plan_for(service, model, question, outlook.series))


def once(model: Model, name: str, work: Callable[[], Any]) -> Callable[[], Any]:
    kept = _kept.setdefault(model, {})
    return lambda: kept[name] if name in kept else kept.setdefault(name, work())


async def reply(service: Service, work: Callable[[], Any]) -> Response:
    """`work` gives what is to be sent as JSON, or a file from `saved`."""
    result = await compute(service, work)
    return result if isinstance(result, Response) else json_reply(result)


def saved(columns: Mapping[str, Column], dialect: Dialect) -> Response:
    return Response(spreadsheet.to_csv(columns, dialect), media_type="text/csv")


def on_own_clocks(model: Model, columns: Mapping[str, Column]) -> dict[str, Column]:
    inputs = {feature.name: feature for feature in model.encoding.features}
    return {
        name: spreadsheet.on_own_clock(inputs[name], values) if name in inputs else values
        for name, values in columns.items()
    }
