"""The route by which the page overrules what a fit decided."""

from fastapi import APIRouter, Request, Response

from app.api.requests.dependencies import ModelDep, ServiceDep, compute
from app.api.requests.live import check_named
from app.api.routes.jobs import job_reply
from app.jobs.orders import Live, fit_order
from app.store.jobs import JobRecord
from hetgp.options import FitOptions
from hetgp.refits import plan_refit

router = APIRouter(prefix="/page")


@router.post("/refit/{model}")
async def refit(
    request: Request, service: ServiceDep, served: ModelDep, asked: FitOptions, live: Live = "true"
) -> Response:
    """Queue a fit of the model's own rows. It becomes the next version of the model's name."""

    check_named(live, served.record.name)

    def submit() -> JobRecord:
        service.queue.replay_or_admit(None)
        model, given = served.model, asked.model_dump(exclude_unset=True)
        plan = plan_refit(model.core, model.encoding, given, service.limits)
        return service.queue.submit(fit_order(served.record.name, plan, live), None)

    return job_reply(request, await compute(service, submit), 202)
