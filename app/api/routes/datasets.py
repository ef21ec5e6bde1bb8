"""/datasets: tables uploaded once, to fit from."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from app.api.http.openapi import submission_docs
from app.api.requests import examples
from app.api.requests.dependencies import ServiceDep, compute
from app.api.requests.schemas import Page, Paging, moment
from app.api.requests.submissions import InlineRows, Submission, read_submission, table_of
from app.service import Service
from app.store import datasets
from app.store.datasets import DatasetRecord
from hetgp import shaping

router = APIRouter(tags=["data sets"])


class Column(BaseModel):
    model_config = ConfigDict(extra="allow")

    name: str
    type: str = Field(description="number, timestamp, category, boolean, text, index or empty.")
    missing: int
    problem: str | None = Field(default=None, description="Why a fit could not use this column.")


class Dataset(BaseModel):
    id: str
    filename: str | None
    rows: int
    columns: list[Column]
    guessed: dict[str, Any] = Field(description="How the file was read.")
    preview: list[dict[str, Any]] = Field(description="The first rows, as they were understood.")
    warnings: list[str]
    created_at: datetime


@router.post(
    "/datasets",
    status_code=201,
    summary="Upload a table",
    openapi_extra=submission_docs(InlineRows, examples.DATASET),
)
async def upload_dataset(request: Request, response: Response, service: ServiceDep) -> Dataset:
    """Takes CSV, TSV, JSON, JSON Lines, xlsx or Parquet, gzipped or not, as a form's `file` or as
    the body. The reply shows how the table was read. If a guess is wrong, upload it again with the
    option that settles it.
    """
    submission = await read_submission(request, InlineRows)
    record = await compute(service, _store, service, submission)
    response.headers["Location"] = f"{request.scope.get('root_path', '')}/datasets/{record.id}"
    return _shown(record)


@router.get("/datasets", summary="List the data sets")
def list_datasets(service: ServiceDep, query: Annotated[Paging, Query()]) -> Page[Dataset]:
    """Newest first."""
    with service.database.read() as connection:
        records, total = datasets.page(connection, limit=query.limit, offset=query.offset)
    items = [_shown(record) for record in records]
    return Page(items=items, total=total, limit=query.limit, offset=query.offset)


@router.get("/datasets/{id}", summary="Describe a data set")
def get_dataset(service: ServiceDep, id: str) -> Dataset:
    """Its columns, how it was read and its first rows."""
    with service.database.read() as connection:
        return _shown(datasets.get(connection, id))


@router.delete("/datasets/{id}", status_code=204, summary="Delete a data set")
def delete_dataset(service: ServiceDep, id: str) -> None:
    """Jobs and models keep their own copy of the rows, and are not affected."""
    with service.database.write() as connection:
        datasets.delete(connection, id)


def _store(service: Service, submission: Submission[InlineRows]) -> DatasetRecord:
    table = table_of(service, submission)
    summary = shaping.described(table, service.limits) | {"filename": submission.filename}
    content = table.to_bytes()
    with service.database.write() as connection:
        return datasets.add(connection, summary, content)


def _shown(record: DatasetRecord) -> Dataset:
    return Dataset(id=record.id, created_at=moment(record.created_at), **record.summary)
