"""Deleting old versions and ended jobs."""

from collections.abc import Collection

import sqlalchemy as sa

from app.store import blobs, jobs, models, schema, tallies
from app.store.names import name_of

_JOBS_AT_ONCE = 500  # so that no transaction holds SQLite's write lock for long


def prune_versions(connection: sa.Connection, lineage: str, keep: int | None) -> None:
    """Keep a name's newest versions, and as many that were live last. Those with no name all stay.

    So versions that were held back never push out the one to go back to.
    """
    if keep is None or name_of(lineage) is None:
        return
    models.lock_lineage(connection, lineage)
    old = set(models.ids_of(connection, lineage)[keep:])
    delete_unneeded(connection, old.difference(models.last_live(connection, lineage, keep)))


def delete_unneeded(connection: sa.Connection, model_ids: Collection[str]) -> set[str]:
    """Delete these versions, except those that a job starts from, which are returned."""
    if not model_ids:
        return set()
    specs = (job.spec for job in jobs.unfinished(connection))
    needed = {spec["base_id"] for spec in specs if spec.get("follows_newest") is False}
    for model_id in set(model_ids) - needed:
        if record := models.by_id(connection, model_id):
            models.delete(connection, record, all_versions=False, at_once=False)
    return needed.intersection(model_ids)


def names_with_more_versions(connection: sa.Connection, than: int) -> list[str]:
    lineage = schema.models.c.lineage
    query = sa.select(lineage).group_by(lineage).having(sa.func.count() > than)
    return [key for key in connection.scalars(query) if name_of(key)]


def jobs_ended_before(connection: sa.Connection, moment: float) -> list[str]:
    """Some of them: ask again once these are deleted."""
    job = schema.jobs.c
    ended = sa.select(job.id).where(job.created_at < moment, job.finished_at < moment)
    ended = ended.where(job.parent_id.is_(None))
    return list(connection.scalars(ended.limit(_JOBS_AT_ONCE)))


def delete_jobs(connection: sa.Connection, job_ids: Collection[str]) -> None:
    chosen = schema.jobs.c.id.in_(job_ids)
    tallies.carry_over(connection, chosen)
    connection.execute(schema.jobs.delete().where(chosen))
    blobs.delete(connection, *map(jobs.output_of, job_ids))
