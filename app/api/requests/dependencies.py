"""What routes ask for: the service, a model, and a thread for heavy work."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, ParamSpec, TypeVar

from anyio import to_thread
from fastapi import Depends, Path, Request

from app.service import Service
from app.store.cache import ServedModel

P = ParamSpec("P")
T = TypeVar("T")

REFERENCE = "A model's id, its name (the live version) or `name@3`."


async def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


async def find_model(service: Service, reference: str, *, whole: bool = True) -> ServedModel:
    """404 if there is none, and 409 while a name's first fit is still running.

    Without `whole`, the result may load shards when asked for a model, so do that in a thread.
    """
    return service.models.peek(reference, whole=whole) or await to_thread.run_sync(
        partial(service.models.get, reference, whole=whole)
    )


async def compute(service: Service, work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
    """Run parsing or numerics off the event loop."""
    return await to_thread.run_sync(partial(work, *args, **kwargs), limiter=service.heavy_work)


ServiceDep = Annotated[Service, Depends(service_of)]
Reference = Annotated[str, Path(description=REFERENCE, examples=["demo"])]


async def _model_in_path(service: ServiceDep, model: Reference) -> ServedModel:
    return await find_model(service, model)


async def _lazy_model_in_path(service: ServiceDep, model: Reference) -> ServedModel:
    return await find_model(service, model, whole=False)


ModelDep = Annotated[ServedModel, Depends(_model_in_path)]
LazyModelDep = Annotated[ServedModel, Depends(_lazy_model_in_path)]
