"""The bytes of data sets, job inputs and models, in parts: both databases cap a value at 1 GB."""

import sqlalchemy as sa

from app.settings import MEGABYTE
from app.store import room
from app.store.schema import blobs

PART_BYTES = 8 * MEGABYTE


def put(connection: sa.Connection, owner_id: str, content: bytes) -> None:
    room.require(connection, len(content))
    for part, start in enumerate(range(0, len(content), PART_BYTES)):
        piece = content[start : start + PART_BYTES]
        connection.execute(blobs.insert(), {"owner_id": owner_id, "part": part, "content": piece})


def get(connection: sa.Connection, owner_id: str) -> bytes | None:
    """One statement, so that a deletion at the same moment gives all of it or nothing."""
    query = sa.select(blobs.c.content).where(blobs.c.owner_id == owner_id).order_by(blobs.c.part)
    return b"".join(connection.scalars(query)) or None


def size(connection: sa.Connection, owner_id: str) -> int:
    total = sa.select(sa.func.sum(sa.func.length(blobs.c.content)))
    return int(connection.scalar(total.where(blobs.c.owner_id == owner_id)) or 0)


def delete(connection: sa.Connection, *owner_ids: str) -> None:
    connection.execute(blobs.delete().where(blobs.c.owner_id.in_(owner_ids)))
