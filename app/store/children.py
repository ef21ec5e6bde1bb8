"""A job's children, from when it is split into them until the last has succeeded.

While they run the parent has no workflow, so it holds no slot that they could need.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from app.store import blobs, jobs
from app.store.ids import new_id
from app.store.jobs import ChildKind, JobRecord

_DONE_BY_CHILDREN = 0.98  # of the parent's progress; the rest is joining what they made


@dataclass(frozen=True)
class Child:
    kind: ChildKind
    spec: dict[str, Any]
    rows: bytes = b""


def add(
    connection: sa.Connection, parent: JobRecord, children: Sequence[Child], common: bytes
) -> list[JobRecord]:
    """The parent must be locked. It passes to a workflow that its last child will queue."""
    count = len(children)
    waiting = {"workflow_id": new_id("run"), "waiting_for": count, "stage": _stage(0, count)}
    jobs.change(connection, parent, **waiting)
    blobs.put(connection, jobs.common_of(parent.id), common)
    records = []
    for part, child in enumerate(children):
        record = JobRecord(
            kind=child.kind,
            lineage=None,
            spec=child.spec | {"part": part, "parts": count},
            queue=parent.queue,
            request_id=parent.request_id,
            parent_id=parent.id,
        )
        jobs.add(connection, record)
        blobs.put(connection, record.id, child.rows)
        records.append(record)
    return records


def finish(
    connection: sa.Connection, parent: JobRecord, child: JobRecord, output: bytes, seconds: float
) -> JobRecord | None:
    """The parent, if this was the last child that it waited for. Both must be locked."""
    jobs.finish(connection, child, "succeeded")
    blobs.put(connection, jobs.output_of(child.id), output)
    count, left = child.spec["parts"], parent.waiting_for - 1
    share = max(_DONE_BY_CHILDREN - parent.fraction, 0) / parent.waiting_for
    changed = jobs.change(
        connection,
        parent,
        waiting_for=left,
        fraction=parent.fraction + share,
        stage=_stage(count - left, count) if left else jobs.JOINING,
        **after_running(parent, seconds),
    )
    return None if left else changed


def outputs(connection: sa.Connection, job_id: str) -> list[tuple[JobRecord, bytes]]:
    """Of all the children, in order."""
    return [
        (child, blobs.get(connection, jobs.output_of(child.id)) or b"")
        for child in jobs.children(connection, job_id)
    ]


def after_running(job: JobRecord, seconds: float) -> dict[str, float]:
    """The job's time, with a run that has just ended. Runs side by side count once."""
    now = time.time()
    uncounted = max(now - (job.counted_until or 0), 0)
    return {"seconds": job.seconds + min(seconds, uncounted), "counted_until": now}


def _stage(done: int, count: int) -> str:
    return f"{done} of {count} parts done"
