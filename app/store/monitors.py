"""Monitors. Each also owns two blobs: its recent points with their bands, and their summary."""

import time
from dataclasses import asdict, dataclass, field
from typing import Any

import sqlalchemy as sa

from app.errors import NotFound, quoted
from app.store import blobs, models, shards
from app.store.database import by_key, newest_first
from app.store.ids import new_id
from app.store.schema import monitors


@dataclass(frozen=True, kw_only=True)
class MonitorRecord:
    name: str
    id: str = field(default_factory=lambda: new_id("monitor"))
    definition: dict[str, Any]
    model_ids: list[str] = field(default_factory=list)  # the versions that it made, oldest first
    series: int = 0
    anomalous: int = 0
    read_until: float | None = None
    fitted_at: float | None = None
    next_read_at: float = 0.0
    next_refit_at: float = 0.0
    read_error: str | None = None
    refit_error: str | None = None
    warnings: dict[str, list[str]] = field(default_factory=dict)  # by where they came from
    created_at: float = field(default_factory=time.time)

    @property
    def summary_id(self) -> str:
        return f"{self.id}/summary"


def find(connection: sa.Connection, name: str) -> MonitorRecord | None:
    row = connection.execute(monitors.select().where(monitors.c.name == name)).mappings().first()
    return MonitorRecord(**by_key(monitors, row)) if row else None


def get(connection: sa.Connection, name: str) -> MonitorRecord:
    if record := find(connection, name):
        return record
    raise NotFound(f"There is no monitor {quoted(name)}. GET /monitors lists them.")


def locked(connection: sa.Connection, record: MonitorRecord) -> MonitorRecord:
    """As it stands now, and will until the transaction ends. NotFound if it was replaced."""
    models.lock_lineage(connection, record.name)
    current = get(connection, record.name)
    if current.id != record.id:
        raise NotFound(f"The monitor {quoted(record.name)} was replaced.")
    return current


def everyone(connection: sa.Connection) -> list[MonitorRecord]:
    rows = connection.execute(monitors.select().order_by(monitors.c.name)).mappings()
    return [MonitorRecord(**by_key(monitors, row)) for row in rows]


def page(connection: sa.Connection, *, limit: int, offset: int) -> tuple[list[MonitorRecord], int]:
    rows, total = newest_first(connection, monitors, limit=limit, offset=offset)
    return [MonitorRecord(**by_key(monitors, row)) for row in rows], total


def add(connection: sa.Connection, record: MonitorRecord) -> None:
    connection.execute(monitors.insert(), asdict(record))


def change(connection: sa.Connection, record: MonitorRecord, **values: object) -> None:
    connection.execute(monitors.update().where(monitors.c.id == record.id).values(values))


def delete(connection: sa.Connection, record: MonitorRecord) -> None:
    connection.execute(monitors.delete().where(monitors.c.id == record.id))
    blobs.delete(connection, record.id, record.summary_id)
    shards.drop(connection, record.id)  # of a refit that has not ended
