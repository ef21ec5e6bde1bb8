"""/monitors: learned bands for Prometheus queries, and /metrics/monitors, which serves them."""

from typing import Annotated

import orjson
from fastapi import APIRouter, Depends, Header, Query, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST

from app import logs
from app.api.requests.dependencies import ServiceDep
from app.api.requests.schemas import Page, Paging
from app.api.routes.monitors.replies import Monitor, MonitorName, shown, shown_in_full
from app.errors import Invalid
from app.jobs.monitor_queues import CHECK
from app.monitors import admission, changing, registry
from app.monitors.definition import Definition
from app.monitors.exposition import exposition
from app.store import monitors
from hetgp.validation import checked

router = APIRouter(tags=["monitors"])

IfNoneMatch = Annotated[
    str | None, Header(description="`*` creates only: if the name is taken, the reply is 412.")
]

_MAX_BODY_BYTES = 100_000
_BODY = {
    "schema": Definition.model_json_schema(),
    "examples": {"requests": {"value": {"query": "sum by (host) (rate(requests_total[5m]))"}}},
}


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
    if_none_match: IfNoneMatch = None,
) -> Monitor:
    """The query is tried at once, and a worker then fits one series for each set of labels.
    A changed monitor keeps its points if its query and step are the same, and its incidents if
    its query is.
    """
    may_replace = (if_none_match or "").strip() != "*"
    with service.database.read() as connection:
        old = changing.replaced(connection, name, may_replace=may_replace)
    if old and old.definition.reads_as(definition):
        warnings = {"query": old.record.warnings.get("query", [])}
    else:
        warnings = admission.admit(definition, service.settings)
    with service.database.write() as connection:
        monitor, is_new = changing.put(
            connection, name, definition, warnings, may_replace=may_replace
        )
    service.models.forget_references()
    service.queue.monitor_queues.keep_rounds(True)
    service.queue.monitor_queues.ask(CHECK, monitor.record)
    logs.info("monitor put", monitor=name)
    response.status_code = 201 if is_new else 200
    with service.database.read() as connection:
        return shown_in_full(monitor, monitor.load_state(connection))


@router.get("/monitors", summary="List the monitors")
def list_monitors(service: ServiceDep, query: Annotated[Paging, Query()]) -> Page[Monitor]:
    """Newest first, each with its state."""
    with service.database.read() as connection:
        records, total = monitors.page(connection, limit=query.limit, offset=query.offset)
        listed = map(registry.Monitor, records)
        items = [shown(monitor, monitor.load_summary(connection)) for monitor in listed]
    return Page(items=items, total=total, limit=query.limit, offset=query.offset)


@router.get("/monitors/{name}", summary="Describe a monitor")
def get_monitor(service: ServiceDep, name: MonitorName) -> Monitor:
    """Its state, its last error, its incidents and its missing series."""
    with service.database.read() as connection:
        monitor = registry.Monitor(monitors.get(connection, name))
        return shown_in_full(monitor, monitor.load_state(connection))


@router.delete("/monitors/{name}", status_code=204, summary="Delete a monitor")
def delete_monitor(service: ServiceDep, name: MonitorName) -> None:
    """The models that it made go with it."""
    with service.database.write() as connection:
        changing.remove(connection, name)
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
