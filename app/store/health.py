"""Signs of life, and the figures on jobs that /metrics shows."""

import os
import time

import sqlalchemy as sa

from app.settings import MEGABYTE
from app.store import blobs, room
from app.store.database import Database, upsert
from app.store.schema import heartbeats, jobs, models

_FORGET_AFTER_SECONDS = 24 * 3600
_PROBE = "readiness"
_LARGEST_PROBE_BYTES = 8 * MEGABYTE


def check(database: Database) -> None:
    """Raise `Unavailable` unless the database could store another model like its newest.

    A small write can still fit on a full disk, so after a failed write this tries a large one.
    """
    with database.write() as connection:
        beat(connection, _PROBE)
        newest = sa.select(models.c.id).order_by(models.c.created_at.desc()).limit(1)
        size = min(blobs.size(connection, connection.scalar(newest) or ""), _LARGEST_PROBE_BYTES)
        room.require(connection, size)
        if database.was_full:
            blobs.put(connection, _PROBE, os.urandom(max(size, MEGABYTE)))
            blobs.delete(connection, _PROBE)
    database.was_full = False


def beat(connection: sa.Connection, who: str) -> None:
    now = time.time()
    insert = upsert(connection, heartbeats).values(id=who, seen_at=now)
    connection.execute(insert.on_conflict_do_update(index_elements=["id"], set_={"seen_at": now}))


def forget(connection: sa.Connection, who: str) -> None:
    long_gone = heartbeats.c.seen_at < time.time() - _FORGET_AFTER_SECONDS
    connection.execute(heartbeats.delete().where((heartbeats.c.id == who) | long_gone))


def live_workers(connection: sa.Connection, within_seconds: float) -> list[str]:
    recent = heartbeats.c.seen_at > time.time() - within_seconds
    query = sa.select(heartbeats.c.id).where(heartbeats.c.id.startswith("worker"), recent)
    return list(connection.scalars(query))


def jobs_by_status(connection: sa.Connection) -> dict[str, int]:
    query = sa.select(jobs.c.status, sa.func.count()).where(jobs.c.parent_id.is_(None))
    return {row[0]: row[1] for row in connection.execute(query.group_by(jobs.c.status))}


def queue_depth(connection: sa.Connection) -> int:
    """With child jobs, since more workers would help with those too."""
    query = sa.select(sa.func.count()).where(jobs.c.status == "queued")
    return connection.execute(query).scalar_one()
