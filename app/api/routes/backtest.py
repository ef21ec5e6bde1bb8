"""POST /models/{model}/backtest, and the rows that its job gives."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from app import workload
from app.api.http.openapi import submission_docs
from app.api.http.replies import flat_reply
from app.api.requests.dependencies import Reference, ServiceDep, compute
from app.api.requests.schemas import WAIT, Strict, Wait
from app.api.requests.submissions import read_submission
from app.api.routes.jobs import JOB_REPLIES, IdempotencyKey, start_job
from app.errors import Invalid
from app.jobs.orders import Order, backtest_order
from app.service import Service
from app.store import blobs, jobs
from hetgp.validating.backtests import BacktestOptions, gather, plan_backtest

router = APIRouter(tags=["jobs"])

_EXAMPLES = {
    "A table, in five folds": {"folds": 5},
    "A series, at two cutoffs": {"cutoffs": ["2024-03-01", "2024-04-01"], "horizon": "4w"},
}


class BacktestRequest(BacktestOptions):
    wait: Wait | None = Field(default=None, description=WAIT)


class ResultQuery(Strict):
    format: Literal["json", "records", "csv"] = Field(
        default="json", description="`json` and `records` both give a list of flat rows."
    )


def _without_a_file(docs: dict[str, Any]) -> dict[str, Any]:
    as_json = docs["requestBody"]["content"]["application/json"]
    return docs | {"requestBody": {"content": {"application/json": as_json}}}


@router.post(
    "/models/{model}/backtest",
    status_code=202,
    summary="Refit a model without some of its rows, and predict those",
    responses=JOB_REPLIES,
    openapi_extra=_without_a_file(submission_docs(BacktestRequest, _EXAMPLES, in_query=("wait",))),
)
async def backtest(
    request: Request, service: ServiceDep, model: Reference, idempotency_key: IdempotencyKey = None
) -> Response:
    """Each cutoff or fold is a new fit with the model's options, and any worker may run it. The
    answer is a job. Once that has succeeded, GET /jobs/{id}/result gives the rows.
    """
    submission = await read_submission(request, BacktestRequest)
    if submission.file is not None:
        raise Invalid("A backtest refits the model's own rows. Send only options, as JSON.")

    def order() -> Order:
        served = service.models.get(model)
        workload.hand_over_if(served.record.description["rows"] > workload.MANY_VALUES)
        return backtest_order(served.record, plan_backtest(served.model.core, submission.options))

    return await start_job(request, service, submission, idempotency_key, order)


@router.get(
    "/jobs/{id}/result",
    summary="The rows of a backtest",
    response_model=list[dict[str, Any]],
    responses={200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
)
async def result(service: ServiceDep, id: str, query: Annotated[ResultQuery, Query()]) -> Response:
    """A row for each held-out row: its `cutoff` or `fold`, its inputs and target, and the columns
    of POST /predict. 409 until the job has succeeded.
    """
    return await compute(service, _result, service, id, query)


def _result(service: Service, job_id: str, query: ResultQuery) -> Response:
    with service.database.read() as connection:
        job = jobs.get(connection, job_id)
        workload.hand_over_if(blobs.size(connection, jobs.output_of(job.id)) > workload.MANY_BYTES)
        parts = jobs.results(connection, job.id)
    rows = gather(parts)
    return flat_reply(
        rows.columns, query.format, model_id=job.model_id or "", warnings=rows.warnings
    )
