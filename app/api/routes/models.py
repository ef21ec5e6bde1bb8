"""/models: list, describe, delete, export and import."""

import io
from datetime import datetime
from typing import Annotated, Any, Literal
from urllib.parse import quote

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from app import logs
from app.api.http.openapi import submission_docs
from app.api.requests.dependencies import Reference, ServiceDep, compute
from app.api.requests.schemas import Name, Page, Paging, Strict, moment
from app.api.requests.submissions import read_submission
from app.errors import Invalid
from app.service import Service
from app.store import models, packing, retention
from app.store.models import ModelRecord
from hetgp.description import WITHOUT_ADDITIONS
from hetgp.model import load

router = APIRouter(tags=["models"])


class Input(BaseModel):
    model_config = ConfigDict(extra="allow")

    name: str
    type: str = Field(description="number, timestamp, category or boolean.")
    categories: list[str]


class Model(BaseModel):
    model_config = ConfigDict(extra="allow")

    id: str
    name: str | None
    version: int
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


@router.get("/models", summary="List the models")
def list_models(service: ServiceDep, query: Annotated[ModelsQuery, Query()]) -> Page[Model]:
    """Every version of every model, newest first."""
    with service.database.read() as connection:
        records, total = models.page(
            connection, name=query.name, limit=query.limit, offset=query.offset
        )
    items = [_shown(record) for record in records]
    return Page(items=items, total=total, limit=query.limit, offset=query.offset)


@router.get("/models/{model}", summary="Describe a model")
def get_model(service: ServiceDep, model: Reference) -> Model:
    """Its columns, the options as they were resolved, its hyperparameters and its warnings."""
    return _shown(service.models.resolve(model))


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
        record, stored = models.resolve_and_read(connection, model, models.stored)
    filename = quote(f"{record.name or record.id}-{record.version}.hetgp", safe="")
    disposition = f"attachment; filename=\"{record.id}.hetgp\"; filename*=UTF-8''{filename}"
    headers = {"Content-Disposition": disposition, "X-Model-Id": record.id}
    return Response(stored.file(), headers=headers, media_type="application/octet-stream")


@router.post(
    "/models/import",
    status_code=201,
    summary="Upload a model",
    openapi_extra=submission_docs(ImportRequest, in_query=("name",)),
)
async def import_model(request: Request, response: Response, service: ServiceDep) -> Model:
    """Takes a file from GET /models/{model}/export, `hetgp fit` or `Model.save`. A damaged file is
    refused, and no code in it is ever run.
    """
    submission = await read_submission(request, ImportRequest, file_only=True)
    if not submission.file:
        raise Invalid("There is no model file. Send it as the body, or with curl -F file=@PATH.")
    record = await compute(service, _import, service, submission.file, submission.options.name)
    response.headers["Location"] = f"{request.scope.get('root_path', '')}/models/{record.id}"
    return _shown(record)


@router.delete("/models/{model}", status_code=204, summary="Delete a model")
def delete_model(
    service: ServiceDep, model: Reference, query: Annotated[DeleteQuery, Query()]
) -> None:
    """Deletes one version. If that was the newest, the name falls back to the one before."""
    with service.database.write() as connection:
        record = models.resolve(connection, model)
        models.delete(connection, record, all_versions=query.all_versions)
    service.models.forget_references()
    logs.info("model deleted", model_id=record.id, all_versions=query.all_versions)


def _import(service: Service, content: bytes, name: str | None) -> ModelRecord:
    model = load(io.BytesIO(content), max_bytes=service.settings.max_model_bytes)
    packed = packing.pack(model, content)
    with service.database.write() as connection:
        record = models.add_packed(connection, name, packed)
        retention.prune_versions(connection, record.lineage, service.settings.keep_versions)
        _shown(record)  # a model that cannot be shown would break the list for everyone
    service.models.forget_references()
    return record


def _shown(record: ModelRecord) -> Model:
    own = {
        "id": record.id,
        "name": record.name,
        "version": record.version,
        "job_id": record.job_id,
        "parent_id": record.parent_id,
        "created_at": moment(record.created_at),
    }
    return Model.model_validate(WITHOUT_ADDITIONS | record.description | own)
