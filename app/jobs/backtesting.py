"""A backtest: a child job for each refit, whose rows the parent keeps as its result."""

import sqlalchemy as sa

from app import logs
from app.errors import Conflict, NotFound
from app.jobs import orders
from app.jobs.attempt import Attempt
from app.jobs.review_tasks import Refit
from app.store import children, jobs, models
from app.store.children import Child
from hetgp.validating.backtests import warnings_of


def backtest(attempt: Attempt) -> None:
    job = attempt.job

    def delegate_or_finish(connection: sa.Connection) -> bool:
        if not (parts := [output for _, output in children.outputs(connection, job.id)]):
            base = {"base_id": orders.base_of(connection, job).id}
            work = [Child("fold", base | {"split": split}) for split in job.spec["splits"]]
            attempt.delegate(connection, work)
            return False
        warnings = list(dict.fromkeys(text for part in parts for text in warnings_of(part)))
        ending = {"model_id": job.spec["base_id"], "fraction": 1.0, "warnings": warnings}
        jobs.finish(connection, job, "succeeded", **ending)
        jobs.put_results(connection, job.id, parts)
        return True

    if attempt.commit(delegate_or_finish):
        logs.info("job succeeded")


def fold(attempt: Attempt) -> None:
    spec, settings = attempt.job.spec, attempt.place.settings
    try:
        model = attempt.place.read(lambda connection: models.stored(connection, spec["base_id"]))
    except NotFound:
        raise Conflict("The model was deleted before this backtest could finish.") from None
    refit = Refit(model, spec["split"], settings.limits)
    attempt.report_to_parent(attempt.run(refit, threads=settings.fit_threads))
