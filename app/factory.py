"""Put the application together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing

from anyio import to_thread
from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline
from threadpoolctl import threadpool_limits

from app import garbage, logs, startup, web
from app.api.batching import Batcher
from app.api.http import openapi, problems
from app.api.http.metrics import Metrics
from app.api.large.admission import LargeRequests
from app.api.middleware import Middleware
from app.api.reply_cache import ReplyCache
from app.api.routes import (
    backtest,
    compare,
    datasets,
    diagnostics,
    explain,
    feed,
    fit,
    forecast,
    jobs,
    models,
    monitors,
    operations,
    predict,
    sample,
    score,
    suggest,
)
from app.jobs.worker import Worker
from app.service import VERSION, Service
from app.settings import Settings

_ROUTERS = (
    predict.router,
    feed.router,
    forecast.router,
    fit.router,
    jobs.router,
    models.router,
    datasets.router,
    diagnostics.router,
    score.router,
    compare.router,
    backtest.router,
    explain.router,
    sample.router,
    suggest.router,
    monitors.router,
    operations.router,
    web.router,
)

_DESCRIPTION = """Error bars that are narrow where the data is quiet and wide where it is not.

To try it, run the first example of **POST /fit**, which makes the model `demo`, and then
**POST /predict**. If the service has keys, enter one under **Authorize** first.
"""


def create_app(settings: Settings | None = None) -> FastAPI:
    settings = settings or Settings()
    app = _with_routes(settings)
    app.state.large = LargeRequests(app.state.service, _with_routes)
    app.add_middleware(Middleware, settings, app.state.metrics, app.state.replies, app.state.large)
    if settings.cors_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "POST", "PUT", "DELETE"],
            allow_headers=["*"],
            expose_headers=[
                *("Content-Disposition", "ETag", "Location", "Retry-After"),
                *("X-Model-Id", "X-Request-Id", "X-Warnings"),
            ],
        )
    return app


def _with_routes(settings: Settings) -> FastAPI:
    """All that a child for large requests needs."""
    app = FastAPIOffline(
        title="hetgp",
        version=VERSION,
        description=_DESCRIPTION,
        redoc_url=None,
        static_url="/docs-static",
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
        openapi_tags=[{"name": "fit"}, {"name": "predict"}],
        generate_unique_id_function=lambda route: route.name,
        telemetry={"tracing": False, "metrics": False, "logs": False},
        lifespan=_lifespan,
    )
    app.state.service = Service(settings)
    app.state.metrics = Metrics(app.state.service)
    app.state.batcher = Batcher()
    app.state.replies = ReplyCache(app.state.service)
    for router in _ROUTERS:
        app.include_router(router)
    problems.install(app)
    openapi.install(app)
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    with garbage.collected_safely(), closing(app.state.large):
        async with _running(app.state.service):
            yield


@asynccontextmanager
async def _running(service: Service) -> AsyncIterator[None]:
    logs.configure(service.settings.log_level)
    service.closing.clear()
    await to_thread.run_sync(startup.prepare, service.settings)
    worker = Worker(service.settings) if service.settings.embedded_worker else None
    launch = startup.Launch(service.settings, worker.start if worker else lambda: None)
    await to_thread.run_sync(launch.start)
    if worker:
        service.queue.on_submit = worker.wake
        worker.on_try_ended = service.note_news
    try:
        # Requests already run side by side. More threads for each would only fight the fits.
        with threadpool_limits(limits=1):
            yield
    finally:
        service.closing.set()
        await to_thread.run_sync(launch.cancel)
        if worker:
            await to_thread.run_sync(worker.stop)
        service.database.close()
