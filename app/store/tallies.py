"""Totals over all fits there ever were. Prometheus would take a fall in one for a restart."""

from dataclasses import dataclass

import sqlalchemy as sa

from app.store.database import lock, upsert
from app.store.schema import jobs, tallies

FIT_SECONDS = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1000.0, 3600.0)

_FITTED = sa.and_(jobs.c.status == "succeeded", jobs.c.kind.in_(("fit", "update")))


@dataclass(frozen=True)
class FitTimes:
    at_most: list[float]  # how many fits took no longer than each of FIT_SECONDS
    count: float
    seconds: float
    fallbacks: float


def fit_times(connection: sa.Connection) -> FitTimes:
    """One statement, so that jobs deleted at this moment count exactly once."""
    totals = (
        of_jobs + sa.func.coalesce(_carried(name), 0.0) for name, of_jobs in _totals().items()
    )
    query = sa.select(*totals).where(_FITTED)
    count, seconds, fallbacks, *at_most = connection.execute(query).one()
    return FitTimes(at_most, count, seconds, fallbacks)


def carry_over(connection: sa.Connection, doomed: sa.ColumnElement[bool]) -> None:
    """Keep what these jobs add to the totals. Delete them in the same transaction."""
    lock(connection, "tallies")
    query = sa.select(*_totals().values()).where(_FITTED, doomed)
    for name, value in zip(_totals(), connection.execute(query).one(), strict=True):
        insert = upsert(connection, tallies).values(name=name, value=value)
        added = {"value": tallies.c.value + value}
        connection.execute(insert.on_conflict_do_update(index_elements=["name"], set_=added))


def _totals() -> dict[str, sa.ColumnElement[int] | sa.ColumnElement[float]]:
    seconds = jobs.c.finished_at - jobs.c.started_at
    return {
        "fits": sa.func.count(),
        "seconds": sa.func.coalesce(sa.func.sum(seconds), 0.0),
        "fallbacks": sa.func.count().filter(jobs.c.fell_back),
        **{f"within {bound:g}": sa.func.count().filter(seconds <= bound) for bound in FIT_SECONDS},
    }


def _carried(name: str) -> sa.ColumnElement[float]:
    return sa.select(tallies.c.value).where(tallies.c.name == name).scalar_subquery()
