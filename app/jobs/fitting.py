"""A fit or an update: done in one process, or split into shards and joined once they are done."""

import sqlalchemy as sa

from app import logs
from app.errors import NotFound
from app.jobs import orders, publishing, shard_jobs
from app.jobs.attempt import Attempt, OutOfDate
from app.jobs.tasks import Split, Task
from app.store import jobs, models
from app.store.children import Child
from app.store.packing import Index, pack_index
from hetgp.sharding.parallel import SHARED_PART
from hetgp.threads import ONE_THREAD_BELOW_ROWS


def fit_or_update(attempt: Attempt) -> None:
    job = attempt.job
    while True:
        try:
            if joined := attempt.place.read(lambda c: shard_jobs.join(attempt, c)):
                return publishing.publish(attempt, *joined)
            return _fit(attempt) if job.kind == "fit" else _update(attempt)
        except (OutOfDate, NotFound):  # NotFound: a version was deleted between two queries
            logs.info("the model gained a version meanwhile; updating that one instead")
            if job.kind == "update":
                attempt.commit(lambda connection: jobs.delete_children(connection, job.id))


def _fit(attempt: Attempt) -> None:
    task = orders.fit_task(attempt.job, attempt.place.read(attempt.rows))
    is_small = len(task.plan.y) < ONE_THREAD_BELOW_ROWS
    metadata = task.plan.metadata
    result = attempt.run(task, threads=1 if is_small else attempt.place.settings.fit_threads)
    del task  # the rows of a large table are held twice otherwise
    if not isinstance(result, Split):
        return publishing.publish(attempt, result, None)
    work = [Child("fit_shard", {}, shard) for shard in result.shards]
    common = shard_jobs.Common(metadata).to_bytes()
    return attempt.commit(lambda c: attempt.delegate(c, work, common, fraction=SHARED_PART))


def _update(attempt: Attempt) -> None:
    job, place = attempt.job, attempt.place
    rows, base = place.read(lambda c: (attempt.rows(c), orders.base_of(c, job)))
    plan = orders.update_plan(job, rows, base, place.settings.limits)
    if base.shards:
        index = place.read(lambda connection: models.index(connection, base.id))
        index.directory.check_series(plan.x, place.settings.max_series)  # others may have come
        if not len(plan.y) and plan.arguments.get("planned") is None:  # they wait in the encoding
            same = Index(index.metadata | plan.metadata, index.entries)
            return publishing.publish(attempt, pack_index(same), base.id)
        if work := shard_jobs.of_update(plan, index, base.description["rows"]):
            common = shard_jobs.Common(index.metadata | plan.metadata, base.id, index.latest)

            def delegate(connection: sa.Connection) -> None:
                if orders.base_of(connection, job) != base:
                    raise OutOfDate
                needs = [child.spec["shard_id"] for child in work]
                attempt.delegate(connection, work, common.to_bytes(), needs=needs)

            return attempt.commit(delegate)
    task = Task(plan, place.read(lambda connection: models.stored(connection, base.id)))
    result = attempt.run(task, threads=place.settings.fit_threads)
    assert not isinstance(result, Split)
    return publishing.publish(attempt, result, base.id)
