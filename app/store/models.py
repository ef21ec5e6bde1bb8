"""Fitted models and their versions. A stored model never changes."""

import time
from dataclasses import asdict, dataclass
from typing import Any

import sqlalchemy as sa

from app.errors import NotFittedYet, NotFound, quoted
from app.store import blobs, jobs, schema
from app.store.database import by_key, lock, newest_first, upsert
from app.store.ids import is_id, new_id
from app.store.names import name_of, split_reference
from app.store.schema import models


@dataclass(frozen=True)
class ModelRecord:
    id: str
    lineage: str
    version: int
    job_id: str | None
    parent_id: str | None
    description: dict[str, Any]
    encoding: dict[str, Any]
    created_at: float

    @property
    def name(self) -> str | None:
        return name_of(self.lineage)


def add(
    connection: sa.Connection,
    lineage: str | None,
    content: bytes,
    *,
    description: dict[str, Any],
    encoding: dict[str, Any],
    job_id: str | None = None,
    parent_id: str | None = None,
) -> ModelRecord:
    """Store the next version of a lineage, or the first version of a new, unnamed one."""
    model_id = new_id("model")
    lineage = lineage or model_id
    version = _next_version(connection, lineage)
    record = ModelRecord(
        model_id, lineage, version, job_id, parent_id, description, encoding, time.time()
    )
    connection.execute(models.insert(), asdict(record))
    blobs.put(connection, model_id, content)
    return record


def lock_lineage(connection: sa.Connection, lineage: str) -> None:
    """Keep a lineage from gaining or losing a version until this transaction ends."""
    lock(connection, f"series:{lineage}")


def by_id(connection: sa.Connection, model_id: str) -> ModelRecord | None:
    return _newest(connection, models.c.id == model_id)


def newest_of(connection: sa.Connection, lineage: str) -> ModelRecord | None:
    return _newest(connection, models.c.lineage == lineage)


def ids_of(connection: sa.Connection, lineage: str) -> list[str]:
    """Newest first."""
    query = sa.select(models.c.id).where(models.c.lineage == lineage)
    return list(connection.scalars(query.order_by(models.c.version.desc())))


def resolve(connection: sa.Connection, reference: str) -> ModelRecord:
    """The model that an id, a name or ``name@3`` refers to."""
    if is_id(reference, "model"):
        record = by_id(connection, reference)
    else:
        record = _by_name(connection, reference)
    if record is None:
        raise _missing(reference)
    return record


def content(connection: sa.Connection, model_id: str) -> bytes:
    if stored := blobs.get(connection, model_id):
        return stored
    raise _missing(model_id)


def with_content(connection: sa.Connection, reference: str) -> tuple[ModelRecord, bytes]:
    """A version may be pruned between the two queries. Its name then means the next one."""
    record = resolve(connection, reference)
    while (stored := blobs.get(connection, record.id)) is None:
        if record == (record := resolve(connection, reference)):
            raise _missing(reference)
    return record, stored


def page(
    connection: sa.Connection, *, name: str | None, limit: int, offset: int
) -> tuple[list[ModelRecord], int]:
    conditions = [] if name is None else [models.c.lineage == name]
    rows, total = newest_first(connection, models, *conditions, limit=limit, offset=offset)
    return [ModelRecord(**by_key(models, row)) for row in rows], total


def delete(connection: sa.Connection, record: ModelRecord, *, all_versions: bool) -> None:
    lock_lineage(connection, record.lineage)
    doomed = models.c.lineage == record.lineage if all_versions else models.c.id == record.id
    for model_id in connection.scalars(models.delete().where(doomed).returning(models.c.id)).all():
        blobs.delete(connection, model_id)


def _by_name(connection: sa.Connection, reference: str) -> ModelRecord | None:
    try:
        name, version = split_reference(reference)
    except ValueError:
        return None
    if version is not None:
        return _newest(connection, models.c.lineage == name, models.c.version == version)
    if record := newest_of(connection, name):
        return record
    job_id = jobs.unfinished_for(connection, name)
    # The fit may have ended between the two queries above.
    if (record := newest_of(connection, name)) or job_id is None:
        return record
    raise NotFittedYet(
        f"The first fit of {quoted(name)} has not ended. Follow it at /jobs/{job_id}?wait=60."
    )


def _newest(connection: sa.Connection, *conditions: sa.ColumnElement[bool]) -> ModelRecord | None:
    query = models.select().where(*conditions).order_by(models.c.version.desc()).limit(1)
    row = connection.execute(query).mappings().first()
    return ModelRecord(**by_key(models, row)) if row else None


def _next_version(connection: sa.Connection, lineage: str) -> int:
    lock_lineage(connection, lineage)
    last = schema.lineages.c.last_version
    statement = (
        upsert(connection, schema.lineages)
        .values(key=lineage, last_version=1)
        .on_conflict_do_update(index_elements=["key"], set_={"last_version": last + 1})
    )
    return int(connection.execute(statement.returning(last)).scalar_one())


def _missing(reference: str) -> NotFound:
    return NotFound(f"There is no model {quoted(reference)}. GET /models lists them.")
