"""What is wrong with a monitor's series. A list of monitors reads this, and no monitor's points."""

from datetime import UTC, datetime
from typing import Self

from pydantic import BaseModel, Field

from app.monitors.labels import differing, labels_of
from hetgp.watching import MonitorState
from hetgp.watching.incidents import Run

_NAMED = 3


class Incident(BaseModel):
    labels: dict[str, str] = Field(description="Of its series.")
    direction: int = Field(description="1 above the band, -1 below it.")
    start: datetime
    end: datetime | None = Field(description="The first point back inside. None while it is open.")
    points: int = Field(description="How many lay outside the band.")
    worst_at: datetime
    observed: float = Field(description="The worst value. The band is that of the same moment.")
    expected: float
    lower: float
    upper: float

    @classmethod
    def of(cls, run: Run) -> Self:
        return cls(
            labels=labels_of(run.series),
            direction=run.direction,
            start=_moment(run.start),
            end=None if run.end is None else _moment(run.end),
            points=run.points,
            worst_at=_moment(run.worst_at),
            observed=run.observed,
            expected=run.expected,
            lower=run.lower,
            upper=run.upper,
        )


class Missing(BaseModel):
    labels: dict[str, str]
    since: datetime = Field(description="The first point that it did not give.")


class Summary(BaseModel):
    """Stored as JSON beside the state, and made anew from it at each save."""

    incidents: list[Incident] = []  # the largest of the open ones
    open_incidents: int = 0
    missing: list[Missing] = []  # those that fell silent last
    missing_series: int = 0
    differing: list[str] = []  # the labels that tell the series apart
    delay_seconds: float | None = None

    @classmethod
    def of(cls, state: MonitorState) -> Self:
        runs = sorted((run for run in state.incidents if run.is_open), key=lambda run: -run.size)
        return cls(
            incidents=[Incident.of(run) for run in runs[:_NAMED]],
            open_incidents=len(runs),
            missing=missing_of(state)[:_NAMED],
            missing_series=len(state.missing),
            differing=differing(state.names),
            delay_seconds=state.settling.delay,
        )


def missing_of(state: MonitorState) -> list[Missing]:
    """The newest first."""
    return [
        Missing(labels=labels_of(name), since=_moment(step * state.schedule.step_seconds))
        for name, step in sorted(state.missing.items(), key=lambda item: -item[1])
    ]


def _moment(seconds: int) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
