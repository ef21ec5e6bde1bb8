"""Jobs and their changes of state.

Each change is one conditional UPDATE: it takes effect only while the job is unfinished and still
belongs to the workflow that the caller knows. So a job ends exactly once, whoever races for it.

A child job is a part of its parent's work. Clients never see one, and it is deleted when its parent
ends. A transaction that changes both changes the parent first, so that no two can deadlock.
"""

import io
import time
import zipfile
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import sqlalchemy as sa

from app.errors import Conflict, NotFound, quoted
from app.store import blobs, shards
from app.store.database import by_key, newest_first
from app.store.ids import is_id, new_id
from app.store.schema import jobs

Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Kind = Literal["fit", "update", "backtest"]
ChildKind = Literal["fit_shard", "update_shard", "fold"]

UNFINISHED: tuple[Status, ...] = ("queued", "running")
JOINING = "joining the parts"  # the stage of a parent whose children have all succeeded

_IS_NO_CHILD = jobs.c.parent_id.is_(None)


@dataclass(frozen=True, kw_only=True)
class JobRecord:
    id: str = field(default_factory=lambda: new_id("job"))
    kind: Kind | ChildKind
    lineage: str | None
    spec: dict[str, Any]
    queue: str
    status: Status = "queued"
    workflow_id: str = field(default_factory=lambda: new_id("run"))
    attempts: int = 0
    beats: int = 0
    fraction: float = 0.0
    stage: str = "queued"
    warnings: list[str] = field(default_factory=list)
    error: str | None = None
    model_id: str | None = None
    fell_back: bool = False
    request_id: str | None = None
    idempotency_key: str | None = None
    fingerprint: str | None = None
    created_at: float = field(default_factory=time.time)
    started_at: float | None = None
    finished_at: float | None = None
    parent_id: str | None = None
    waiting_for: int = 0
    seconds: float = 0.0
    counted_until: float | None = None
    live: bool | None = None
    live_reason: str | None = None

    @property
    def has_ended(self) -> bool:
        return self.status not in UNFINISHED


def output_of(job_id: str) -> str:
    """The owner of the blob that a job leaves."""
    return f"{job_id}.output"


def common_of(job_id: str) -> str:
    """The owner of the blob that all of a job's children read."""
    return f"{job_id}.common"


def add(connection: sa.Connection, job: JobRecord) -> None:
    connection.execute(jobs.insert(), vars(job))


def get(connection: sa.Connection, job_id: str, *, or_child: bool = False) -> JobRecord:
    chosen = sa.and_(jobs.c.id == job_id, sa.true() if or_child else _IS_NO_CHILD)
    if is_id(job_id, "job") and (found := _select(connection, chosen)):
        return found[0]
    raise NotFound(f"There is no job {quoted(job_id)}. GET /jobs lists them.")


def put_results(connection: sa.Connection, job_id: str, parts: Sequence[bytes]) -> None:
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for number, part in enumerate(parts):
            archive.writestr(str(number), part)
    blobs.put(connection, output_of(job_id), file.getvalue())


def results(connection: sa.Connection, job_id: str) -> list[bytes]:
    """What each refit of a backtest gave, in order."""
    job = get(connection, job_id)
    if job.kind == "backtest" and job.status != "succeeded":
        state = f"has {job.status}" if job.status == "failed" else f"is {job.status}"
        raise Conflict(f"The backtest {state}, so it has no rows. See /jobs/{job.id}?wait=60.")
    if (stored := blobs.get(connection, output_of(job.id))) is None:
        raise NotFound(f"Only a backtest has rows as its result, and this job is a {job.kind}.")
    with zipfile.ZipFile(io.BytesIO(stored)) as archive:
        return [archive.read(name) for name in archive.namelist()]


def with_key(connection: sa.Connection, idempotency_key: str) -> JobRecord | None:
    return next(iter(_select(connection, jobs.c.idempotency_key == idempotency_key)), None)


def children(connection: sa.Connection, job_id: str) -> list[JobRecord]:
    return sorted(_select(connection, jobs.c.parent_id == job_id), key=lambda job: job.spec["part"])


def unfinished(connection: sa.Connection) -> list[JobRecord]:
    return _select(connection, jobs.c.status.in_(UNFINISHED))


def unfinished_for(connection: sa.Connection, lineage: str) -> str | None:
    query = sa.select(jobs.c.id).where(jobs.c.status.in_(UNFINISHED), jobs.c.lineage == lineage)
    return connection.scalars(query.limit(1)).first()


def count_queued(connection: sa.Connection) -> int:
    query = sa.select(sa.func.count()).where(jobs.c.status == "queued", _IS_NO_CHILD)
    return connection.execute(query).scalar_one()


def page(
    connection: sa.Connection, *, status: Status | None, limit: int, offset: int
) -> tuple[list[JobRecord], int]:
    conditions = [_IS_NO_CHILD, *([] if status is None else [jobs.c.status == status])]
    rows, total = newest_first(connection, jobs, *conditions, limit=limit, offset=offset)
    return [JobRecord(**by_key(jobs, row)) for row in rows], total


def change(connection: sa.Connection, job: JobRecord, **values: object) -> JobRecord | None:
    """The changed job, or None if it has ended or passed to another workflow."""
    return _change(connection, job.id, values, jobs.c.workflow_id == job.workflow_id)


def finish(
    connection: sa.Connection, job: JobRecord, status: Status, **values: object
) -> JobRecord | None:
    """End the job, on the same terms as `change`."""
    return _finish(connection, job.id, status, values, jobs.c.workflow_id == job.workflow_id)


def fail(connection: sa.Connection, job: JobRecord, error: str) -> JobRecord | None:
    """On the same terms as `change`. A child's failure is its parent's, which is returned."""
    if job.parent_id is None:
        return finish(connection, job, "failed", error=error)
    if not (lock_parent(connection, job) and change(connection, job, error=error)):
        return None
    return _finish(connection, job.parent_id, "failed", {"error": error})


def lock_parent(connection: sa.Connection, child: JobRecord) -> JobRecord | None:
    """None if it has ended."""
    return _change(connection, child.parent_id or "", {"beats": jobs.c.beats})


def delete_children(connection: sa.Connection, job_id: str) -> None:
    """With all that they left and that no model has taken over. The job must be locked."""
    doomed = jobs.delete().where(jobs.c.parent_id == job_id).returning(jobs.c.id)
    if ids := connection.scalars(doomed).all():
        blobs.delete(connection, common_of(job_id), *ids, *map(output_of, ids))
        shards.drop(connection, job_id)


def cancel(connection: sa.Connection, job_id: str) -> JobRecord:
    """The job as it then stands: it may have ended first."""
    job = get(connection, job_id)
    return _finish(connection, job.id, "cancelled", {}) or get(connection, job_id)


def beat(connection: sa.Connection, workflow_ids: Collection[str]) -> None:
    """Show that the jobs of these workflows are being worked on."""
    held = sa.select(jobs.c.id).where(
        jobs.c.status.in_(UNFINISHED), jobs.c.workflow_id.in_(workflow_ids)
    )
    # Waiting for one child while holding another could deadlock with their parent's end.
    free = jobs.c.id.in_(held.with_for_update(skip_locked=True))
    connection.execute(jobs.update().where(free).values(beats=jobs.c.beats + 1))


def _finish(
    connection: sa.Connection,
    job_id: str,
    status: Status,
    values: dict[str, object],
    *conditions: sa.ColumnElement[bool],
) -> JobRecord | None:
    ending = {"status": status, "stage": status, "finished_at": time.time()}
    ended = _change(connection, job_id, ending | values, *conditions)
    if ended:
        blobs.delete(connection, job_id)
        delete_children(connection, job_id)
    return ended


def _change(
    connection: sa.Connection,
    job_id: str,
    values: dict[str, object],
    *conditions: sa.ColumnElement[bool],
) -> JobRecord | None:
    statement = jobs.update().where(jobs.c.id == job_id, jobs.c.status.in_(UNFINISHED), *conditions)
    row = connection.execute(statement.values(values).returning(jobs)).mappings().first()
    return JobRecord(**by_key(jobs, row)) if row else None


def _select(connection: sa.Connection, condition: sa.ColumnElement[bool]) -> list[JobRecord]:
    rows = connection.execute(jobs.select().where(condition)).mappings()
    return [JobRecord(**by_key(jobs, row)) for row in rows]
