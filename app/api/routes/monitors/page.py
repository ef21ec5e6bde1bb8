"""What the page shows of monitors. These routes are not part of the API."""

from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Response
from pydantic import Field

from app.api.http.replies import json_reply
from app.api.requests.dependencies import ServiceDep
from app.api.requests.schemas import Paging
from app.api.routes.monitors.replies import BAND, MonitorName, shown, time_of
from app.monitors import registry
from app.monitors.labels import labels_of
from app.monitors.summary import Summary
from app.store import monitors
from hetgp.watching import MonitorState

router = APIRouter(include_in_schema=False)


class SeriesQuery(Paging):
    limit: int = Field(default=12, ge=1, le=100)


@router.get("/page/monitors")
def rank_monitors(service: ServiceDep, query: Annotated[Paging, Query()]) -> Response:
    """The most alarming first."""
    with service.database.read() as connection:
        every = list(map(registry.Monitor, monitors.everyone(connection)))
        pairs = [(monitor, monitor.load_summary(connection)) for monitor in every]
    pairs.sort(key=lambda pair: _urgency(*pair), reverse=True)
    items = [
        shown(monitor, summary).model_dump(mode="json") | _counts(summary)
        for monitor, summary in pairs[query.offset :][: query.limit]
    ]
    has_prometheus = service.settings.prometheus_url is not None
    return json_reply(
        {"total": len(pairs), **dict(query), "items": items, "has_prometheus": has_prometheus}
    )


@router.get("/page/monitors/{name}")
def draw_monitor(
    service: ServiceDep, name: MonitorName, query: Annotated[SeriesQuery, Query()]
) -> Response:
    """Series with their points and bands, the most alarming first."""
    with service.database.read() as connection:
        state = registry.Monitor(monitors.get(connection, name)).load_state(connection)
    future = (0, state.schedule.ahead)
    items = [
        {
            "name": state.names[row],
            "labels": labels_of(state.names[row]),
            "observed": np.pad(state.observed[row], future, constant_values=np.nan),
            "anomaly": np.pad(state.anomalies[row], future),
            **dict(zip(BAND, state.bands[:, row], strict=True)),
        }
        for row in _ranked_series(state)[query.offset :][: query.limit]
    ]
    times = [f"{time_of(state, step):%Y-%m-%dT%H:%M:%SZ}" for step in state.steps] if items else []
    page = {"total": len(state.names), **dict(query), "time": times, "items": items}
    return json_reply(page | {"overview": _counts(Summary.of(state))})


def _counts(summary: Summary) -> dict[str, Any]:
    return summary.model_dump(exclude={"incidents", "missing"})


def _urgency(monitor: registry.Monitor, summary: Summary) -> tuple[bool, ...]:
    return (
        summary.open_incidents > 0,
        monitor.state in ("failed", "stale"),
        summary.missing_series > 0,
        bool(monitor.warnings),
    )


def _ranked_series(state: MonitorState) -> list[int]:
    """Those in an incident, then the missing, then by their last incident. Chance moves none."""
    last = {run.series: run for run in reversed(state.incidents)}

    def urgency(row: int) -> tuple[float, bool, int]:
        run = last.get(name := state.names[row])
        return run.size if run and run.is_open else 0, name in state.missing, run.last if run else 0

    return sorted(range(len(state.names)), key=urgency, reverse=True)
