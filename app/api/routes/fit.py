"""POST /fit and POST /models/{model}/update: check everything, then queue a job."""

from typing import ClassVar

from fastapi import APIRouter, Request, Response
from pydantic import Field

from app.api.http.openapi import submission_docs
from app.api.requests import examples
from app.api.requests.dependencies import Reference, ServiceDep
from app.api.requests.live import LiveOption, check_named
from app.api.requests.schemas import WAIT, Name, Wait
from app.api.requests.submissions import Rows, Submission, read_submission, table_of
from app.api.routes.jobs import JOB_REPLIES, IdempotencyKey, start_job
from app.jobs.orders import Order, fit_order, update_order
from app.service import Service
from app.store import models
from app.store.models import ModelRecord
from hetgp import tables
from hetgp.options import FitOptions, UpdateOptions
from hetgp.plans import Plan, plan_fit, plan_update

router = APIRouter(tags=["fit"])


class JobRequest(Rows):
    is_prediction: ClassVar[bool] = False

    wait: Wait | None = Field(default=None, description=WAIT)
    live: LiveOption = "true"


class FitRequest(FitOptions, JobRequest):
    name: Name | None = Field(default=None, description="A later fit becomes its next version.")
    seed: int = Field(default=0, ge=0, le=2**53, description="The same request, the same model.")


class UpdateRequest(UpdateOptions, JobRequest):
    pass


@router.post(
    "/fit",
    status_code=202,
    summary="Fit a model",
    responses=JOB_REPLIES,
    openapi_extra=submission_docs(FitRequest, examples.FIT, in_query=("wait",)),
)
async def fit(
    request: Request, service: ServiceDep, idempotency_key: IdempotencyKey = None
) -> Response:
    """Send the rows as `x` and `y`, as `data`, as a `dataset_id` or as a file, and name the
    `target`. Nothing else is needed. Every option may also be given in the query.

    The answer is a job. Add `?wait=60` to get it only once it has ended.
    """
    submission = await read_submission(request, FitRequest)
    return await start_job(
        request, service, submission, idempotency_key, lambda: _fit_order(service, submission)
    )


@router.post(
    "/models/{model}/update",
    status_code=202,
    summary="Add rows to a model",
    responses=JOB_REPLIES,
    openapi_extra=submission_docs(UpdateRequest, examples.UPDATE, in_query=("wait",)),
)
async def update(
    request: Request, service: ServiceDep, model: Reference, idempotency_key: IdempotencyKey = None
) -> Response:
    """Send only the new rows, in any of the ways that POST /fit takes. A job makes the next
    version, starting from the live one's fit. Updates sent at the same time all end up in it.
    """
    submission = await read_submission(request, UpdateRequest)
    return await start_job(
        request,
        service,
        submission,
        idempotency_key,
        lambda: _update_order(service, submission, model),
    )


def _fit_order(service: Service, submission: Submission[FitRequest]) -> Order:
    asked = submission.options
    check_named(asked.live, asked.name)
    plan = plan_fit(table_of(service, submission), asked, asked.known_noise_sd, service.limits)
    return fit_order(asked.name, plan, asked.live)


def _update_order(service: Service, submission: Submission[UpdateRequest], reference: str) -> Order:
    asked = submission.options
    with service.database.read() as connection:
        base = models.resolve(connection, reference)
        is_newest = models.newest_of(connection, base.lineage) == base
    check_named(asked.live, base.name)
    encoding = tables.Encoding.from_json(base.encoding)
    noise, table = asked.known_noise_sd, table_of(service, submission, encoding)
    plan = plan_update(encoding, base.description["rows"], table, asked, noise, service.limits)
    if encoding.by:
        _check_series(service, base, plan)
    start = {"is_live": base.is_live or reference == base.name, "is_newest": is_newest}
    return update_order(base, table, plan, asked, known_noise_sd=noise, live=asked.live, **start)


def _check_series(service: Service, base: ModelRecord, plan: Plan) -> None:
    most = service.limits.max_series
    if base.description["series"] + len(plan.y) <= most:
        return
    served = service.models.get(base.id, whole=False)
    served.directory.check_series(plan.x, most)
