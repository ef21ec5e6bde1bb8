"""A job's work as it is stored, and how a worker turns that into a task.

A job holds its own copy of the rows, so deleting a data set does not touch it. Jobs queued before
an upgrade run after it, so later releases must go on reading what is written here.
"""

import io
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import sqlalchemy as sa

from app.errors import Conflict
from app.jobs.tasks import Task
from app.store import models
from app.store.jobs import JobRecord, Kind
from app.store.models import ModelRecord
from hetgp.options import UpdateOptions
from hetgp.plans import Plan, plan_update, update_arguments
from hetgp.tables import Encoding, KnownNoise, Limits, Table

Live = Literal["true", "false", "if_no_worse"]


@dataclass(frozen=True)
class Order:
    kind: Kind
    lineage: str | None
    spec: dict[str, Any]
    rows: bytes
    values: float  # rows times encoded features: a cheap measure of how long the job may take
    warnings: list[str]


def fit_order(name: str | None, plan: Plan, live: Live = "true") -> Order:
    arguments, rows = stored_plan(plan)
    spec = {"arguments": arguments, "metadata": plan.metadata, "live": live}
    values = _values(plan.x.size, arguments.get("inference"))
    return Order("fit", name, spec, rows, values, plan.warnings)


def update_order(
    base: ModelRecord,
    table: Table,
    plan: Plan,
    asked: UpdateOptions,
    *,
    known_noise_sd: KnownNoise,
    is_live: bool,
    is_newest: bool,
    live: Live,
) -> Order:
    """The table is stored unencoded: an update ahead in the queue may add categories."""
    per_row = isinstance(known_noise_sd, list)
    spec = {
        "arguments": update_arguments(asked),
        "base_id": base.id,
        "base_version": base.version,
        "follows_newest": is_live,
        "live": live,
        "known_noise_sd": None if per_row else known_noise_sd,
    }
    rows = _pack(
        table=np.frombuffer(table.to_bytes(), dtype=np.uint8),
        known_noise_sd=np.array(known_noise_sd, dtype=float) if per_row else None,
    )
    warnings = plan.warnings
    if not (is_live or is_newest):
        warnings.append(
            f"This update starts from version {base.version}, which is not the newest, so it "
            "lacks the rows that later versions added."
        )
    size = (base.description["rows"] + len(plan.y)) * plan.x.shape[1]
    values = _values(size, base.description["inference"])
    return Order("update", base.lineage, spec, rows, values, warnings)


def backtest_order(base: ModelRecord, splits: list[dict[str, Any]]) -> Order:
    """Retention spares the version until the job has ended."""
    spec = {"base_id": base.id, "follows_newest": False, "splits": splits}
    size = base.description["rows"] * len(base.description["encoded_features"]) * len(splits)
    values = _values(size, base.description["inference"])
    return Order("backtest", base.lineage, spec, b"", values, [])


def base_of(connection: sa.Connection, job: JobRecord) -> ModelRecord:
    """The version that a job must start from at this moment."""
    base = models.by_id(connection, job.spec["base_id"])
    if job.spec["follows_newest"] and job.lineage:  # stored under that name; it is the live one
        live = models.live_of(connection, job.lineage)
        # An older version stands in if it was chosen, but not if it is all that a deletion left.
        is_left_over = base is None and live and live.version < job.spec["base_version"]
        base = None if is_left_over else live
    if base is None:
        raise Conflict(f"The model was deleted before this {job.kind} could finish.")
    return base


def stored_plan(plan: Plan) -> tuple[dict[str, Any], bytes]:
    """Its arguments that are JSON, and its arrays."""
    arrays = {key: value for key, value in plan.arguments.items() if isinstance(value, np.ndarray)}
    arguments = {key: value for key, value in plan.arguments.items() if key not in arrays}
    return arguments, _pack(x=plan.x, y=plan.y, **arrays)


def read_plan(arguments: dict[str, Any], rows: bytes, metadata: dict[str, Any]) -> Plan:
    arrays = _unpack(rows)
    x, y = arrays.pop("x"), arrays.pop("y")
    return Plan(x, y, arguments | arrays, metadata)


def fit_task(job: JobRecord, rows: bytes) -> Task:
    return Task(read_plan(job.spec["arguments"], rows, job.spec["metadata"]))


def update_plan(job: JobRecord, rows: bytes, base: ModelRecord, limits: Limits) -> Plan:
    arrays = _unpack(rows)
    per_row = arrays.get("known_noise_sd")
    return plan_update(
        Encoding.from_json(base.encoding),
        base.description["rows"],
        Table.from_bytes(arrays["table"].tobytes()),
        UpdateOptions(**job.spec["arguments"]),
        job.spec["known_noise_sd"] if per_row is None else per_row.tolist(),
        limits,
    )


def _values(size: int, inference: str | None) -> float:
    """Sampling is slow at any size."""
    return np.inf if inference in ("mcmc", "ep_mc") else size


def _pack(**arrays: Any) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, **{name: array for name, array in arrays.items() if array is not None})
    return buffer.getvalue()


def _unpack(rows: bytes) -> dict[str, Any]:
    with np.load(io.BytesIO(rows), allow_pickle=False) as archive:
        return dict(archive)
