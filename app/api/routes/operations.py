"""/health, /ready and /metrics."""

from typing import Literal

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel, Field

from app.api.requests.dependencies import ServiceDep
from app.service import VERSION
from app.store import health

router = APIRouter(tags=["operations"])


class Health(BaseModel):
    status: Literal["ok"]
    version: str


class Readiness(BaseModel):
    status: Literal["ready"]
    workers: int = Field(description="With none, predictions work but fits wait.")


@router.get("/health", summary="Is the process alive?")
async def get_health() -> Health:
    """Needs no key and no database. Use it as the liveness probe."""
    return Health(status="ok", version=VERSION)


@router.get("/ready", summary="Can it take work?")
def get_ready(service: ServiceDep) -> Readiness:
    """503, with the reason, while the database is away or full. Needs no key."""
    health.check(service.database)
    with service.database.read() as connection:
        workers = health.live_workers(connection, service.settings.lease_seconds)
    return Readiness(status="ready", workers=len(workers))


@router.get(
    "/metrics",
    summary="Prometheus metrics",
    response_class=Response,
    responses={200: {"content": {"text/plain": {}}, "description": "Prometheus's text format."}},
)
def get_metrics(request: Request) -> Response:
    """Requests and latency of this process; queue depth, fit times and fallbacks of all."""
    body = generate_latest(request.app.state.metrics.registry)
    return Response(body, media_type=CONTENT_TYPE_LATEST)
