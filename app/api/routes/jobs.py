"""/jobs: follow and cancel fits."""

import hashlib
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from typing import Annotated, Any, cast

import anyio
from anyio import to_thread
from fastapi import APIRouter, Header, Query, Request, Response
from pydantic import BaseModel, Field

from app import logs
from app.api.requests.dependencies import ServiceDep, compute
from app.api.requests.schemas import MAX_WAIT_SECONDS, WAIT, Page, Paging, Strict, Wait, moment
from app.api.requests.submissions import Submission
from app.errors import Conflict, Unavailable
from app.jobs.orders import Order
from app.jobs.queue import Idempotency
from app.service import Service
from app.store import jobs
from app.store.jobs import JobRecord, Kind, Status
from app.store.names import name_of

router = APIRouter(tags=["jobs"])

QUEUED = "hetgp.queued"  # in a request's scope: its job, and its `wait`

_POLL_SECONDS = 0.2  # for a job that another process runs

IdempotencyKey = Annotated[
    str | None,
    Header(description="Repeating a request with the same key gives the same job, not a new one."),
]


class Progress(BaseModel):
    fraction: float
    stage: str


class Job(BaseModel):
    id: str
    kind: Kind
    name: str | None = Field(description="The name that the model will have.")
    status: Status
    model_id: str | None
    progress: Progress
    warnings: list[str]
    error: str | None = Field(description="Why the job failed.")
    live: bool | None = Field(description="Whether the name went on to serve the new version.")
    reason: str | None = Field(description="Why it did, or did not.")
    attempts: int
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


class JobsQuery(Paging):
    status: Status | None = None


class JobQuery(Strict):
    wait: Wait | None = Field(default=None, description=WAIT)


JOB_REPLIES: dict[int | str, dict[str, Any]] = {
    200: {"model": Job, "description": "The job. After a `wait`, it has ended."},
    202: {"model": Job, "description": "The job has not ended yet. Follow `Location`."},
}


@router.get("/jobs", summary="List the jobs")
def list_jobs(service: ServiceDep, query: Annotated[JobsQuery, Query()]) -> Page[Job]:
    """Newest first, optionally only those of one status."""
    with service.database.read() as connection:
        records, total = jobs.page(
            connection, status=query.status, limit=query.limit, offset=query.offset
        )
    service.models.forget_references()
    items = [_shown(record) for record in records]
    return Page(items=items, total=total, limit=query.limit, offset=query.offset)


@router.get("/jobs/{id}", summary="Follow a job", responses=JOB_REPLIES)
async def get_job(
    request: Request, service: ServiceDep, id: str, query: Annotated[JobQuery, Query()]
) -> Response:
    """With `wait`, answers 200 as soon as the job has ended, and 202 if it has not by then."""
    job = await wait_for(service, await to_thread.run_sync(_read, service, id), query.wait or 0)
    return job_reply(request, job, 200 if job.has_ended or query.wait is None else 202)


@router.delete("/jobs/{id}", summary="Cancel a job")
def cancel_job(service: ServiceDep, id: str) -> Job:
    """A running fit is stopped, and no model is stored. 409 if the job succeeded or failed."""
    job = service.queue.cancel(id)
    if job.status != "cancelled":
        raise Conflict(f"The job has already {job.status}, so there is nothing to cancel.")
    logs.info("job cancelled", job_id=job.id)
    return _shown(job)


async def start_job(
    request: Request,
    service: Service,
    submission: Submission[Any],
    key: str | None,
    make_order: Callable[[], Order],
) -> Response:
    """Queue a job, unless this request has done so before. Its options must have `wait`."""

    def submit() -> JobRecord:
        idempotency = _idempotency(key, request.scope["path"], submission) if key else None
        earlier = service.queue.replay_or_admit(idempotency)
        return earlier or service.queue.submit(make_order(), idempotency)

    job, wait = await compute(service, submit), submission.options.wait
    request.scope[QUEUED] = job, wait
    return await follow(request, service, job, wait if service.waits_for_jobs else None)


async def follow(
    request: Request, service: Service, job: JobRecord, wait: float | None
) -> Response:
    job = await wait_for(service, job, wait or 0)
    return job_reply(request, job, 200 if job.has_ended and wait is not None else 202)


async def wait_for(service: Service, job: JobRecord, seconds: float) -> JobRecord:
    """The job as it stands when it has ended, the time is up or the service shuts down."""
    started = asked = now = time.monotonic()
    deadline = started + min(seconds, MAX_WAIT_SECONDS)
    while now < deadline and not (job.has_ended or service.closing.is_set()):
        await anyio.sleep(min(max((now - started) / 50, 0.004), _POLL_SECONDS, deadline - now))
        now = time.monotonic()
        if service.news_at >= asked or now >= min(asked + _POLL_SECONDS, deadline):
            asked = now
            with suppress(Unavailable):  # a 503 would say that the job was not accepted
                job = await to_thread.run_sync(_read, service, job.id)
    if job.status == "succeeded":
        service.models.forget_references()
    return job


def job_reply(request: Request, job: JobRecord, status: int) -> Response:
    headers = {"Location": f"{request.scope.get('root_path', '')}/jobs/{job.id}"}
    if status == 202:
        headers["Retry-After"] = "1"
    return Response(_shown(job).model_dump_json(), status, headers, "application/json")


def _idempotency(key: str, path: str, submission: Submission[Any]) -> Idempotency:
    texts = (key, f"{path} {submission.fingerprint}")
    return Idempotency(*(hashlib.sha256(text.encode()).hexdigest() for text in texts))


def _read(service: Service, job_id: str) -> JobRecord:
    with service.database.read() as connection:
        return jobs.get(connection, job_id)


def _shown(job: JobRecord) -> Job:
    return Job(
        id=job.id,
        kind=cast(Kind, job.kind),
        name=name_of(job.lineage),
        status=job.status,
        model_id=job.model_id,
        progress=Progress(fraction=job.fraction, stage=job.stage),
        warnings=job.warnings,
        error=job.error,
        live=job.live,
        reason=job.live_reason,
        attempts=job.attempts,
        created_at=moment(job.created_at),
        started_at=moment(job.started_at) if job.started_at else None,
        finished_at=moment(job.finished_at) if job.finished_at else None,
    )
