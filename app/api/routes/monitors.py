"""/monitors: learned bands for Prometheus queries, and /metrics/monitors, which serves them."""

from datetime import datetime
from typing import Annotated

import numpy as np
import orjson
from fastapi import APIRouter, Depends, Path, Query, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel, Field

from app import logs
from app.api.http.replies import json_reply
from app.api.requests.dependencies import ServiceDep
from app.api.requests.schemas import Name, Page, Paging, moment
from app.errors import Invalid
from app.jobs.monitor_queues import CHECK
from app.monitors import admission, registry
from app.monitors.definition import Definition
from app.monitors.exposition import exposition
from app.monitors.labels import labels_of
from app.store import monitors
from hetgp.validation import checked
from hetgp.watching import MonitorState

router = APIRouter(tags=["monitors"])

MonitorName = Annotated[Name, Path(description="Its model takes the same name.", examples=["load"])]

_MAX_ANOMALIES = 100
_MAX_BODY_BYTES = 100_000
_BAND = ("expected", "lower", "upper")
_BODY = {
    "schema": Definition.model_json_schema(),
    "examples": {"requests": {"value": {"query": "sum by (host) (rate(requests_total[5m]))"}}},
}


class Anomaly(BaseModel):
    time: datetime
    labels: dict[str, str]
    direction: int = Field(description="1 above the band, -1 below it.")
    observed: float
    expected: float
    lower: float
    upper: float


class Monitor(Definition):
    name: str
    state: registry.State = Field(description="While `stale`, no points are read, but bands go on.")
    last_error: str | None = Field(description="Why it is stale or has failed.")
    warnings: list[str]
    series: int
    anomalous: int = Field(description="How many series are outside their band now.")
    model_id: str | None
    read_until: datetime | None
    created_at: datetime
    anomalies: list[Anomaly] = Field(description="The newest first. Empty in a list of monitors.")


class SeriesQuery(Paging):
    limit: int = Field(default=12, ge=1, le=100)


async def _definition(request: Request) -> Definition:
    """JSON, whatever its stated type: `curl -d` calls every body a form."""
    body = await request.body()
    try:
        stated = orjson.loads(body) if len(body) <= _MAX_BODY_BYTES else None
    except orjson.JSONDecodeError:
        stated = None
    if not isinstance(stated, dict):
        raise Invalid('Send a small JSON object, such as {"query": "sum by (job) (up)"}.')
    return checked(Definition, stated)


@router.put(
    "/monitors/{name}",
    summary="Watch a Prometheus query",
    responses={201: {"model": Monitor, "description": "The name is new."}},
    openapi_extra={"requestBody": {"required": True, "content": {"application/json": _BODY}}},
)
def put_monitor(
    service: ServiceDep,
    response: Response,
    name: MonitorName,
    definition: Annotated[Definition, Depends(_definition)],
) -> Monitor:
    """The query is tried at once, and a worker then fits one series for each set of labels.
    Sending the same again changes nothing, and anything else starts the monitor afresh.
    """
    warnings = admission.admit(definition, service.settings)
    with service.database.write() as connection:
        monitor, is_new = registry.put(connection, name, definition, warnings)
    service.models.forget_references()
    service.queue.monitor_queues.keep_rounds(True)
    service.queue.monitor_queues.ask(CHECK, monitor.record)
    logs.info("monitor put", monitor=name)
    response.status_code = 201 if is_new else 200
    with service.database.read() as connection:
        return _shown(monitor, monitor.load_state(connection))


@router.get("/monitors", summary="List the monitors")
def list_monitors(service: ServiceDep, query: Annotated[Paging, Query()]) -> Page[Monitor]:
    """Newest first, each with its state."""
    with service.database.read() as connection:
        records, total = monitors.page(connection, limit=query.limit, offset=query.offset)
    items = [_shown(registry.Monitor(record)) for record in records]
    return Page(items=items, total=total, limit=query.limit, offset=query.offset)


@router.get("/monitors/{name}", summary="Describe a monitor")
def get_monitor(service: ServiceDep, name: MonitorName) -> Monitor:
    """Its state, its last error and its recent anomalies."""
    with service.database.read() as connection:
        monitor = registry.Monitor(monitors.get(connection, name))
        return _shown(monitor, monitor.load_state(connection))


@router.delete("/monitors/{name}", status_code=204, summary="Delete a monitor")
def delete_monitor(service: ServiceDep, name: MonitorName) -> None:
    """The models that it made go with it."""
    with service.database.write() as connection:
        registry.remove(connection, name)
    service.models.forget_references()
    logs.info("monitor deleted", monitor=name)


@router.get(
    "/metrics/monitors",
    summary="The monitors' bands, for Prometheus to scrape",
    response_class=Response,
    responses={200: {"content": {"text/plain": {}}, "description": "Prometheus's text format."}},
)
def get_monitor_metrics(service: ServiceDep) -> Response:
    """For each series: the expected value and the band now, the newest point and its flag."""
    with service.database.read() as connection:
        return Response(exposition(connection), media_type=CONTENT_TYPE_LATEST)


@router.get("/page/monitors/{name}", include_in_schema=False)
def draw_monitor(
    service: ServiceDep, name: MonitorName, query: Annotated[SeriesQuery, Query()]
) -> Response:
    """What the page draws: series with their points and bands, the latest anomalies first."""
    with service.database.read() as connection:
        state = registry.Monitor(monitors.get(connection, name)).load_state(connection)
    last_flag = ((state.anomalies != 0) * state.steps[: state.schedule.past]).max(axis=1)
    rows = np.argsort(-last_flag, kind="stable")[query.offset :][: query.limit]
    future = (0, state.schedule.ahead)
    items = [
        {
            "name": state.names[row],
            "labels": labels_of(state.names[row]),
            "observed": np.pad(state.observed[row], future, constant_values=np.nan),
            "anomaly": np.pad(state.anomalies[row], future),
            **dict(zip(_BAND, state.shown[:, row], strict=True)),
        }
        for row in rows
    ]
    times = [f"{_time(state, step):%Y-%m-%dT%H:%M:%SZ}" for step in state.steps] if items else []
    return json_reply({"total": len(state.names), **dict(query), "time": times, "items": items})


def _shown(monitor: registry.Monitor, state: MonitorState | None = None) -> Monitor:
    record = monitor.record
    return Monitor.model_construct(
        **record.definition,
        name=record.name,
        state=monitor.state,
        last_error=monitor.error,
        warnings=list(dict.fromkeys(text for texts in record.warnings.values() for text in texts)),
        series=record.series,
        anomalous=0 if monitor.state == "stale" else record.anomalous,
        model_id=next(reversed(record.model_ids), None),
        read_until=moment(record.read_until) if record.read_until else None,
        created_at=moment(record.created_at),
        anomalies=_anomalies(state) if state else [],
    )


def _anomalies(state: MonitorState) -> list[Anomaly]:
    newest_first = np.argwhere(state.anomalies.T)[::-1][:_MAX_ANOMALIES]
    return [
        Anomaly(
            time=_time(state, state.first + column),
            labels=labels_of(state.names[row]),
            direction=int(state.anomalies[row, column]),
            observed=state.observed[row, column],
            **dict(zip(_BAND, state.shown[:, row, column], strict=True)),
        )
        for column, row in newest_first
    ]


def _time(state: MonitorState, step: int) -> datetime:
    return moment(int(step) * state.schedule.step_seconds)
