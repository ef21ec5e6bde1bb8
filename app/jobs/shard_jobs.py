"""The child jobs that fit or update one shard each, and the model that their shards make."""

from dataclasses import dataclass
from typing import Any, Self

import orjson
import sqlalchemy as sa

from app.jobs import orders
from app.jobs.attempt import Attempt, Lost
from app.jobs.shard_tasks import FitShard, Shards, UpdateShard
from app.store import blobs, children, models, packing
from app.store.children import Child
from app.store.packing import Entry, Index, Packed
from hetgp.plans import Plan
from hetgp.sharding.descriptions import said_once


@dataclass(frozen=True)
class Common:
    """What all of a job's shards need."""

    metadata: dict[str, Any]  # of the new model
    base_id: str | None = None
    latest: float | None = None  # the base's newest time

    def to_bytes(self) -> bytes:
        return orjson.dumps(self, option=orjson.OPT_SERIALIZE_NUMPY)

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        return cls(**orjson.loads(content))


def of_update(plan: Plan, index: Index, old_rows: int) -> list[Child]:
    """One for each shard that gains rows. Empty if the model can only be updated as a whole."""
    last_row = max(entry.last_row for entry in index.entries)
    work = []
    for portion in index.directory.divided(plan.x, plan.y, plan.arguments, old_rows, last_row):
        arguments, rows = orders.stored_plan(Plan(portion.x, portion.y, portion.arguments, {}))
        spec = {"shard_id": index.entries[portion.shard].id, "arguments": arguments}
        work.append(Child("update_shard", spec, rows))
    return work


def fit_shard(attempt: Attempt) -> None:
    rows, common = attempt.place.read(lambda c: (attempt.rows(c), attempt.common(c)))
    _report(attempt, attempt.run(FitShard(rows, Common.from_bytes(common).metadata)))


def update_shard(attempt: Attempt) -> None:
    spec = attempt.job.spec
    rows, shared, base = attempt.place.read(
        lambda c: (attempt.rows(c), attempt.common(c), blobs.get(c, spec["shard_id"]))
    )
    if base is None:  # the parent keeps it for as long as it runs
        raise Lost
    common = Common.from_bytes(shared)
    plan = orders.read_plan(spec["arguments"], rows, common.metadata)
    _report(attempt, attempt.run(UpdateShard(plan, base, common.latest or 0.0)))


def join(attempt: Attempt, connection: sa.Connection) -> tuple[Packed, str | None] | None:
    """The model that the children made, and its base's id. None if there were no children."""
    if not (outputs := children.outputs(connection, attempt.job.id)):
        return None
    common = Common.from_bytes(attempt.common(connection))
    old = models.index(connection, common.base_id).entries if common.base_id else []
    places: dict[str, list[Entry]] = {entry.id: [entry] for entry in old}
    notes: list[str] = []
    for child, output in outputs:
        if not output:  # cancelled while this was read
            raise Lost
        made = orjson.loads(output)
        places[child.spec.get("shard_id", child.id)] = [Entry(**one) for one in made["entries"]]
        notes += made["notes"]
    entries = [entry for place in places.values() for entry in place]
    return packing.pack_index(Index(common.metadata, entries, said_once(notes))), common.base_id


def _report(attempt: Attempt, made: Shards) -> None:
    output = {"entries": made.entries, "notes": made.notes}
    attempt.report_to_parent(orjson.dumps(output, option=orjson.OPT_SERIALIZE_NUMPY), made.files)
