"""Fitted models and their versions. A stored model never changes."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import sqlalchemy as sa

from app.errors import NotFittedYet, NotFound, quoted
from app.store import blobs, jobs, schema, shards
from app.store.database import lock, newest_first, upsert
from app.store.ids import is_id, new_id
from app.store.names import name_of, split_reference
from app.store.packing import Index, Packed, Stored
from app.store.schema import models

T = TypeVar("T")

_siblings = models.alias("siblings")
_TOP_RANK = sa.select(sa.func.max(_siblings.c.live_rank)).where(
    _siblings.c.lineage == models.c.lineage
)
# In one statement with the rows, so that a list never shows two live versions of a name, or none.
_RECORDS = sa.select(
    *(column.label(column.key) for column in models.c if column.key != "live_rank"),
    sa.func.coalesce(models.c.live_rank == _TOP_RANK.scalar_subquery(), False).label("is_live"),
)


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
    shards: int = 0
    is_live: bool = field(default=False, compare=False)  # when this was read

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
    """Store a model's file whole, as the live version."""
    packed = Packed(content, description, encoding)
    return add_packed(connection, lineage, packed, job_id=job_id, parent_id=parent_id)


def add_packed(
    connection: sa.Connection,
    lineage: str | None,
    packed: Packed,
    *,
    live: bool = True,
    job_id: str | None = None,
    parent_id: str | None = None,
) -> ModelRecord:
    """Store the next version of a lineage, or the first version of a new, unnamed one."""
    model_id = new_id("model")
    lineage = lineage or model_id
    version = _next_version(connection, lineage)
    record = ModelRecord(
        id=model_id,
        lineage=lineage,
        version=version,
        job_id=job_id,
        parent_id=parent_id,
        description=packed.description,
        encoding=packed.encoding,
        created_at=time.time(),
        shards=len(packed.shard_ids),
        # With no name there is nothing to hold it back from, and updates follow the live version.
        is_live=live or not name_of(lineage),
    )
    row = {name: value for name, value in vars(record).items() if name != "is_live"}
    row["live_rank"] = _next_rank(connection, lineage) if record.is_live else None
    connection.execute(models.insert(), row)
    for owner_id, content in {model_id: packed.content, **packed.files}.items():
        blobs.put(connection, owner_id, content)
    shards.use(connection, model_id, packed.shard_ids)
    return record


def set_live(connection: sa.Connection, name: str, version: int) -> ModelRecord:
    lock_lineage(connection, name)
    record = resolve(connection, f"{name}@{version}")
    if not record.is_live:
        chosen = models.update().where(models.c.id == record.id)
        connection.execute(chosen.values(live_rank=_next_rank(connection, name)))
    return replace(record, is_live=True)


def lock_lineage(connection: sa.Connection, lineage: str) -> None:
    """Keep a lineage from gaining or losing a version until this transaction ends."""
    lock(connection, f"series:{lineage}")


def by_id(connection: sa.Connection, model_id: str) -> ModelRecord | None:
    return _newest(connection, models.c.id == model_id)


def newest_of(connection: sa.Connection, lineage: str) -> ModelRecord | None:
    return _newest(connection, models.c.lineage == lineage)


def live_of(connection: sa.Connection, lineage: str) -> ModelRecord | None:
    row = connection.execute(_live(_RECORDS, lineage)).mappings().first()
    return ModelRecord(**row) if row else None


def live_id(connection: sa.Connection, lineage: str) -> str | None:
    model_id: str | None = connection.scalar(_live(sa.select(models.c.id), lineage))
    return model_id


def last_live(connection: sa.Connection, lineage: str, count: int) -> list[str]:
    """The ids of the live version and of those before it, in the order of falling back."""
    return list(connection.scalars(_live(sa.select(models.c.id), lineage).limit(count)))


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


def resolve_any(connection: sa.Connection, reference: str) -> ModelRecord:
    """Like `resolve`, but a name with no live version means its newest."""
    try:
        return resolve(connection, reference)
    except _NoLiveVersion as error:
        return error.newest


def blob(connection: sa.Connection, model_id: str, shard_id: str | None = None) -> bytes:
    """A model's file or index, or the file of one of its shards."""
    if found := blobs.get(connection, shard_id or model_id):
        return found
    raise _missing(model_id)


def index(connection: sa.Connection, model_id: str) -> Index:
    return Index.from_bytes(blob(connection, model_id))


def stored(connection: sa.Connection, model_id: str) -> Stored:
    is_sharded = connection.scalar(sa.select(models.c.shards).where(models.c.id == model_id))
    if is_sharded is None:
        raise _missing(model_id)
    first = blob(connection, model_id)
    entries = Index.from_bytes(first).entries if is_sharded else []
    return Stored(first, [blob(connection, model_id, entry.id) for entry in entries])


def content(connection: sa.Connection, model_id: str) -> bytes:
    """The model as one file."""
    return stored(connection, model_id).file()


def resolve_and_read(
    connection: sa.Connection, reference: str, read: Callable[[sa.Connection, str], T]
) -> tuple[ModelRecord, T]:
    """A version may be pruned between the queries. Its name then means the next one."""
    record = resolve(connection, reference)
    while True:
        try:
            return record, read(connection, record.id)
        except NotFound:
            if record == (record := resolve(connection, reference)):
                raise


def page(
    connection: sa.Connection, *, name: str | None, limit: int, offset: int
) -> tuple[list[ModelRecord], int]:
    conditions = [] if name is None else [models.c.lineage == name]
    rows, total = newest_first(
        connection, models, *conditions, limit=limit, offset=offset, query=_RECORDS
    )
    return [ModelRecord(**row) for row in rows], total


def delete(
    connection: sa.Connection, record: ModelRecord, *, all_versions: bool, at_once: bool = True
) -> None:
    """Unless `at_once`, the shards stay a little longer, for requests that have begun."""
    lock_lineage(connection, record.lineage)
    doomed = models.c.lineage == record.lineage if all_versions else models.c.id == record.id
    for model_id in connection.scalars(models.delete().where(doomed).returning(models.c.id)).all():
        blobs.delete(connection, model_id)
        (shards.drop if at_once else shards.release)(connection, model_id)
    if not ids_of(connection, record.lineage):
        of_the_name = schema.coverage.c.lineage == record.lineage
        connection.execute(schema.coverage.delete().where(of_the_name))


class _NoLiveVersion(NotFound):
    def __init__(self, newest: ModelRecord) -> None:
        super().__init__(
            f"{quoted(newest.lineage)} has no live version. Ask for one by its number, as in "
            f"{quoted(f'{newest.lineage}@{newest.version}', 120)}, or choose one with "
            "PUT /models/{name}/live."
        )
        self.newest = newest


def _by_name(connection: sa.Connection, reference: str) -> ModelRecord | None:
    try:
        name, version = split_reference(reference)
    except ValueError:
        return None
    if version is not None:
        return _newest(connection, models.c.lineage == name, models.c.version == version)
    if record := live_of(connection, name):
        return record
    job_id, newest = jobs.unfinished_for(connection, name), newest_of(connection, name)
    if record := live_of(connection, name):  # the fit may have ended between the queries
        return record
    if newest:
        raise _NoLiveVersion(newest)
    if job_id is None:
        return None
    raise NotFittedYet(
        f"The first fit of {quoted(name)} has not ended. Follow it at /jobs/{job_id}?wait=60."
    )


def _newest(connection: sa.Connection, *conditions: sa.ColumnElement[bool]) -> ModelRecord | None:
    query = _RECORDS.where(*conditions).order_by(models.c.version.desc()).limit(1)
    row = connection.execute(query).mappings().first()
    return ModelRecord(**row) if row else None


def _live(query: sa.Select[Any], lineage: str) -> sa.Select[Any]:
    ranked = query.where(models.c.lineage == lineage, models.c.live_rank.is_not(None))
    return ranked.order_by(models.c.live_rank.desc()).limit(1)


def _next_rank(connection: sa.Connection, lineage: str) -> int:
    """The lineage must be locked."""
    return int(connection.scalar(_live(sa.select(models.c.live_rank), lineage)) or 0) + 1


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
