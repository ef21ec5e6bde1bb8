"""The shards of large models. Versions share those that an update left alone.

A shard's bytes are a blob, which lasts for as long as a model or a job uses it.
"""

import time
from collections.abc import Collection

import sqlalchemy as sa

from app.store import blobs
from app.store.database import lock
from app.store.schema import shard_uses


def use(connection: sa.Connection, user_id: str, shard_ids: Collection[str]) -> None:
    if shard_ids:
        uses = [{"user_id": user_id, "shard_id": shard_id} for shard_id in shard_ids]
        connection.execute(shard_uses.insert(), uses)


def drop(connection: sa.Connection, user_id: str) -> None:
    """End these uses now, and delete the shards that have no other."""
    uses = shard_uses.delete().where(shard_uses.c.user_id == user_id)
    if ended := connection.scalars(uses.returning(shard_uses.c.shard_id)).all():
        lock(connection, "shards")  # or two at once might each count on the other's use
        used = sa.select(shard_uses.c.shard_id).where(shard_uses.c.shard_id.in_(ended))
        blobs.delete(connection, *set(ended).difference(connection.scalars(used)))


def release(connection: sa.Connection, user_id: str) -> None:
    """Like `drop`, but later, so that a request which has begun on the model can finish."""
    uses = shard_uses.update().where(shard_uses.c.user_id == user_id)
    connection.execute(uses.values(released_at=time.time()))


def released_before(connection: sa.Connection, moment: float) -> str | None:
    """One of the users that is due to be dropped."""
    due = sa.select(shard_uses.c.user_id).where(shard_uses.c.released_at < moment)
    user_id: str | None = connection.scalar(due.limit(1))
    return user_id
