"""A monitor as the routes describe it."""

from datetime import datetime
from typing import Annotated

import numpy as np
from fastapi import Path
from pydantic import BaseModel, Field

from app.api.requests.schemas import Name, moment
from app.monitors import registry
from app.monitors.definition import Definition
from app.monitors.labels import labels_of
from app.monitors.summary import Incident, Missing, Summary, missing_of
from hetgp.watching import MonitorState

MonitorName = Annotated[Name, Path(description="Its model takes the same name.", examples=["load"])]

BAND = ("expected", "lower", "upper")

_MAX_ANOMALIES = 100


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
    state: registry.State = Field(
        description="While `stale`, no points are read: what is said of them is the last known."
    )
    last_error: str | None = Field(description="Why it is stale or has failed.")
    warnings: list[str]
    series: int
    anomalous: int = Field(description="How many series were outside their band when last read.")
    model_id: str | None
    read_until: datetime | None
    created_at: datetime
    incidents: list[Incident] = Field(
        description="The open ones first, then the newest. A list has the three largest open ones."
    )
    missing: list[Missing] = Field(
        description="Series that should have reported and have not. A list has three at most."
    )
    anomalies: list[Anomaly] = Field(description="The newest first. Empty in a list of monitors.")


def shown(monitor: registry.Monitor, summary: Summary) -> Monitor:
    """As in a list."""
    record = monitor.record
    return Monitor.model_construct(
        **record.definition,
        name=record.name,
        state=monitor.state,
        last_error=monitor.error,
        warnings=monitor.warnings,
        series=record.series,
        anomalous=record.anomalous,
        model_id=next(reversed(record.model_ids), None),
        read_until=moment(record.read_until) if record.read_until else None,
        created_at=moment(record.created_at),
        incidents=summary.incidents,
        missing=summary.missing,
        anomalies=[],
    )


def shown_in_full(monitor: registry.Monitor, state: MonitorState) -> Monitor:
    lists = {
        "incidents": [Incident.of(run) for run in state.incidents],
        "missing": missing_of(state),
        "anomalies": _anomalies(state),
    }
    return shown(monitor, Summary()).model_copy(update=lists)


def time_of(state: MonitorState, step: int) -> datetime:
    return moment(int(step) * state.schedule.step_seconds)


def _anomalies(state: MonitorState) -> list[Anomaly]:
    newest_first = np.argwhere(state.anomalies.T)[::-1][:_MAX_ANOMALIES]
    return [
        Anomaly(
            time=time_of(state, state.first + column),
            labels=labels_of(state.names[row]),
            direction=int(state.anomalies[row, column]),
            observed=state.observed[row, column],
            **dict(zip(BAND, state.bands[:, row, column], strict=True)),
        )
        for column, row in newest_first
    ]
