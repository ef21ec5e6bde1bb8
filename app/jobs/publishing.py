"""Store the model that a job made, and decide whether its name serves it."""

import sqlalchemy as sa

from app import logs
from app.jobs import orders
from app.jobs.attempt import Attempt, OutOfDate
from app.store import jobs, models, retention
from app.store.packing import Packed


def publish(attempt: Attempt, packed: Packed, base_id: str | None) -> None:
    job = attempt.job

    def store(connection: sa.Connection) -> str:
        if base_id and orders.base_of(connection, job).id != base_id:
            raise OutOfDate
        live = job.spec.get("live", "true") == "true"
        model = models.add_packed(
            connection, job.lineage, packed, live=live, job_id=job.id, parent_id=base_id
        )
        ending = {
            "model_id": model.id,
            "fraction": 1.0,
            "fell_back": packed.fell_back,
            "warnings": list(dict.fromkeys(job.warnings + packed.description["warnings"])),
        }
        jobs.finish(connection, job, "succeeded", **ending)
        retention.prune_versions(connection, model.lineage, attempt.place.settings.keep_versions)
        return model.id

    logs.info("job succeeded", model_id=attempt.commit(store))
