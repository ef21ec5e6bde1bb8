"""A job's work as it is stored, and how a worker turns that into a task.

A job holds its own copy of the rows, so deleting a data set does not touch it. Jobs queued before
an upgrade run after it, so later releases must go on reading what is written here.
"""

import io
from dataclasses import dataclass
from typing import Any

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


@dataclass(frozen=True)
class Order:
    kind: Kind
    lineage: str | None
    spec: dict[str, Any]
    rows: bytes
    values: float  # rows times encoded features: a cheap measure of how long the job may take
    warnings: list[str]


def fit_order(name: str | None, plan: Plan) -> Order:
    arrays = {key: value for key, value in plan.arguments.items() if isinstance(value, np.ndarray)}
    arguments = {key: value for key, value in plan.arguments.items() if key not in arrays}
    spec = {"arguments": arguments, "metadata": plan.metadata}
    values = _values(plan.x.size, arguments.get("inference"))
    return Order("fit", name, spec, _pack(x=plan.x, y=plan.y, **arrays), values, plan.warnings)


def update_order(
    base: ModelRecord,
    table: Table,
    plan: Plan,
    asked: UpdateOptions,
    *,
    known_noise_sd: KnownNoise,
    is_newest: bool,
) -> Order:
    """The table is stored unencoded: an update ahead in the queue may add categories."""
    per_row = isinstance(known_noise_sd, list)
    spec = {
        "arguments": update_arguments(asked),
        "base_id": base.id,
        "base_version": base.version,
        "follows_newest": is_newest,
        "known_noise_sd": None if per_row else known_noise_sd,
    }
    rows = _pack(
        table=np.frombuffer(table.to_bytes(), dtype=np.uint8),
        known_noise_sd=np.array(known_noise_sd, dtype=float) if per_row else None,
    )
    warnings = plan.warnings
    if not is_newest:
        warnings.append(
            f"This update starts from version {base.version}, which is not the newest, so it "
            "lacks the rows that later versions added."
        )
    size = (base.description["rows"] + len(plan.y)) * plan.x.shape[1]
    values = _values(size, base.description["inference"])
    return Order("update", base.lineage, spec, rows, values, warnings)


def base_of(connection: sa.Connection, job: JobRecord) -> ModelRecord | None:
    """The version that an update must start from at this moment. None for a fit."""
    if job.kind == "fit" or job.lineage is None:
        return None
    if job.spec["follows_newest"]:
        base = models.newest_of(connection, job.lineage)
    else:
        base = models.by_id(connection, job.spec["base_id"])
    if base is None or base.version < job.spec["base_version"]:
        raise Conflict("The model was deleted before this update could finish.")
    return base


def fit_task(job: JobRecord, rows: bytes) -> Task:
    arrays = _unpack(rows)
    x, y = arrays.pop("x"), arrays.pop("y")
    return Task(Plan(x, y, job.spec["arguments"] | arrays, job.spec["metadata"]))


def update_task(
    job: JobRecord, rows: bytes, base: ModelRecord, base_file: bytes, limits: Limits
) -> Task:
    arrays = _unpack(rows)
    per_row = arrays.get("known_noise_sd")
    plan = plan_update(
        Encoding.from_json(base.encoding),
        base.description["rows"],
        Table.from_bytes(arrays["table"].tobytes()),
        UpdateOptions(**job.spec["arguments"]),
        job.spec["known_noise_sd"] if per_row is None else per_row.tolist(),
        limits,
    )
    return Task(plan, base_file)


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
