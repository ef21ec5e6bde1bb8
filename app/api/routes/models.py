"""/models: list, describe, delete, export, import and choose the live version."""

import io
from contextlib import suppress
from datetime import datetime
from typing import Annotated, Any, Literal
from urllib.parse import quote

import sqlalchemy as sa
from fastapi import APIRouter, Body, Path, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from app import logs, workload
from app.api.http.openapi import submission_docs
from app.api.requests.dependencies import Reference, ServiceDep, compute
from app.api.requests.live import LiveOption, check_named
from app.api.requests.schemas import Name, Page, Paging, Strict, moment
from app.api.requests.submissions import read_submission
from app.errors import Conflict, Invalid, NotFittedYet, NotFound, quoted
from app.jobs.publishing import unjudged
from app.service import Service
from app.store import blobs, coverage, models, monitors, packing, retention
from app.store.models import ModelRecord
from app.store.names import checked_name
from app.store.served import ServedModel
from hetgp.description import WITHOUT_ADDITIONS
from hetgp.model import load
from hetgp.validating.promotion import judge

router = APIRouter(tags=["models"])

_MANY_COPIED_BYTES = 32 * workload.MANY_BYTES  # copying is far quicker than parsing


class Input(BaseModel):
    model_config = ConfigDict(extra="allow")

    name: str
    type: str = Field(description="number, timestamp, category or boolean.")
    categories: list[str]


class Recent(BaseModel):
    rows: int
    coverage: float = Field(description="The share of them inside the 95% band.")
    bias: float = Field(description="The mean of the predicted less the actual value.")


class Model(BaseModel):
    model_config = ConfigDict(extra="allow")

    id: str
    name: str | None
    version: int
    live: bool = Field(description="Whether the bare name serves this version.")
    recent: Recent | None = Field(
        description="The name's latest scored or added rows, as they were predicted beforehand."
    )
    features: list[str]
    target: str
    rows: int
    kind: Literal["regression", "series"]
    reason: str = Field(description="Why it is of that kind.")
    transform: str = Field(description="The scale on which the target is modelled.")
    target_bounds: list[float | None] | None
    on_missing: str
    on_unseen: str
    time: str | None = Field(description="The column along which a series runs.")
    by: list[str]
    seasons: list[str | float]
    timezone: str
    holidays: str | None
    layout: str
    aggregate: str | None
    table: int | None
    noise: str
    signal: str
    kernel: str
    hyperparameters: dict[str, Any]
    log_marginal_likelihood: float | None
    converged: bool
    warnings: list[str]
    inputs: list[Input] = Field(description="Each feature's type.")
    encoded_features: list[str] = Field(description="What each length-scale belongs to.")
    known_noise_sd: str | None = Field(description="The column of known noise, if there was one.")
    job_id: str | None = Field(description="Null for an imported model.")
    parent_id: str | None = Field(description="The version that an update started from.")
    created_at: datetime


class ModelsQuery(Paging):
    name: Name | None = Field(default=None, description="Only the versions of this name.")


class DeleteQuery(Strict):
    all_versions: bool = Field(default=False, description="Delete every version of the model.")


class ImportRequest(Strict):
    name: Name | None = Field(default=None, description="The model becomes its next version.")
    live: LiveOption = "true"


class LiveRequest(Strict):
    version: int = Field(ge=1, le=999_999_999, strict=True, examples=[1])


@router.get("/models", summary="List the models")
def list_models(service: ServiceDep, query: Annotated[ModelsQuery, Query()]) -> Page[Model]:
    """Every version of every model, newest first."""
    with service.database.read() as connection:
        records, total = models.page(
            connection, name=query.name, limit=query.limit, offset=query.offset
        )
        items = _shown(connection, *records)
    return Page(items=items, total=total, limit=query.limit, offset=query.offset)


@router.get("/models/{model}", summary="Describe a model")
def get_model(service: ServiceDep, model: Reference) -> Model:
    """Its columns, the options as they were resolved, its hyperparameters and its warnings."""
    record = service.models.resolve(model)
    with service.database.read() as connection:
        return _shown(connection, record)[0]


@router.put("/models/{name}/live", summary="Choose the live version")
def set_live(
    service: ServiceDep,
    name: Annotated[str, Path(examples=["demo"])],
    asked: Annotated[LiveRequest, Body(openapi_examples={"The first": {"value": {"version": 1}}})],
) -> Model:
    """From now on the bare name serves this version, in every process within a second."""
    try:
        name = checked_name(name)
    except ValueError:
        raise Invalid("Give the model's bare name in the path, and the version as JSON.") from None
    with service.database.write() as connection:
        (shown,) = _shown(connection, models.set_live(connection, name, asked.version))
    service.models.forget_references()
    logs.info("version made live", model_id=shown.id)
    return shown


@router.get(
    "/models/{model}/export",
    summary="Download a model",
    response_class=Response,
    responses={200: {"content": {"application/octet-stream": {}}, "description": "The file."}},
)
def export_model(service: ServiceDep, model: Reference) -> Response:
    """The file that `hetgp.load`, `hetgp predict` and POST /models/import open. It holds the
    column encoding and the training rows.
    """
    with service.database.read() as connection:
        record = models.resolve(connection, model)
        is_long = blobs.size(connection, record.id) > _MANY_COPIED_BYTES
        workload.hand_over_if(is_long or record.shards > workload.MANY_SHARDS)
        record, stored = models.resolve_and_read(connection, model, models.stored)
    filename = quote(f"{record.name or record.id}-{record.version}.hetgp", safe="")
    disposition = f"attachment; filename=\"{record.id}.hetgp\"; filename*=UTF-8''{filename}"
    headers = {"Content-Disposition": disposition, "X-Model-Id": record.id}
    return Response(stored.file(), headers=headers, media_type="application/octet-stream")


@router.post(
    "/models/import",
    status_code=201,
    summary="Upload a model",
    openapi_extra=submission_docs(ImportRequest, in_query=("name", "live")),
)
async def import_model(request: Request, response: Response, service: ServiceDep) -> Model:
    """Takes a file from GET /models/{model}/export, `hetgp fit` or `Model.save`. A damaged file is
    refused, and no code in it is ever run.
    """
    submission = await read_submission(request, ImportRequest, file_only=True)
    if not submission.file:
        raise Invalid("There is no model file. Send it as the body, or with curl -F file=@PATH.")
    check_named(submission.options.live, submission.options.name)
    shown = await compute(service, _import, service, submission.file, submission.options)
    response.headers["Location"] = f"{request.scope.get('root_path', '')}/models/{shown.id}"
    return shown


@router.delete("/models/{model}", status_code=204, summary="Delete a model")
def delete_model(
    service: ServiceDep, model: Reference, query: Annotated[DeleteQuery, Query()]
) -> None:
    """Deletes one version. If that was live, the name falls back to the one live before it."""
    with service.database.write() as connection:
        record = (models.resolve_any if query.all_versions else models.resolve)(connection, model)
        _check_unused(connection, record, query.all_versions)
        models.delete(connection, record, all_versions=query.all_versions)
    service.models.forget_references()
    logs.info("model deleted", model_id=record.id, all_versions=query.all_versions)


def _check_unused(connection: sa.Connection, record: ModelRecord, all_versions: bool) -> None:
    monitor = monitors.find(connection, record.lineage)
    if monitor and monitor.model_ids and (all_versions or record.id == monitor.model_ids[-1]):
        raise Conflict(
            f"The monitor {quoted(monitor.name)} uses this model. Delete the monitor, with "
            "DELETE /monitors/{name}, and its model goes with it."
        )


def _import(service: Service, content: bytes, asked: ImportRequest) -> Model:
    model = load(io.BytesIO(content), max_bytes=service.settings.max_model_bytes)
    packed, name, is_judged = packing.pack(model, content), asked.name, asked.live == "if_no_worse"
    while True:
        decision, live = unjudged(asked.live), _live_version(service, name) if is_judged else None
        if live:
            workload.hand_over_if(True)  # judging may refit
            decision = judge(live.model.core, model.core, service.limits)
        with service.database.write() as connection:
            if name and is_judged:
                models.lock_lineage(connection, name)
                if models.live_id(connection, name) != (live.record.id if live else None):
                    continue  # another version went live meanwhile
            record = models.add_packed(connection, name, packed, live=decision.goes_live)
            retention.prune_versions(connection, record.lineage, service.settings.keep_versions)
            # Before the commit: a model that cannot be shown would break the list for everyone.
            (shown,) = _shown(connection, record)
        service.models.forget_references()
        if is_judged and not decision.goes_live:
            shown.warnings.append(decision.reason)
        return shown


def _live_version(service: Service, name: str | None) -> ServedModel | None:
    with suppress(NotFound, NotFittedYet):
        return service.models.get(name or "")
    return None


def _shown(connection: sa.Connection, *records: ModelRecord) -> list[Model]:
    names = {record.name for record in records if record.name}
    recent = coverage.summaries(connection, names)

    def shown(record: ModelRecord) -> Model:
        own = {
            "id": record.id,
            "name": record.name,
            "version": record.version,
            "live": record.is_live and record.name is not None,
            "recent": recent.get(record.lineage),
            "job_id": record.job_id,
            "parent_id": record.parent_id,
            "created_at": moment(record.created_at),
        }
        return Model.model_validate(WITHOUT_ADDITIONS | record.description | own)

    return [shown(record) for record in records]
