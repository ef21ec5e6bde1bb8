"""Every error as an RFC 9457 problem document."""

from collections.abc import Mapping
from http import HTTPStatus

import orjson
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

from app import logs
from app.errors import Problem, Unavailable, quoted
from hetgp.tables import TableError, TooLargeError
from hetgp.validation import explain
from hetgp_core import InputError

MEDIA_TYPE = "application/problem+json"


class ProblemDocument(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str = Field(description="The cause, and what to change.")
    column: str | None = None
    row: int | None = None
    request_id: str | None = Field(default=None, description="Finds the request in the logs.")


def install(app: FastAPI) -> None:
    """Routes need only raise one of these. `app.api.middleware` catches the rest."""

    async def handle(request: Request, error: Exception) -> Response:
        return reply_to(error, request)

    for kind in (Problem, TableError, InputError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, handle)


def reply_to(error: Exception, request: Request) -> Response:
    match error:
        case Problem():
            return _stated(error)
        case TableError():
            status = 413 if isinstance(error, TooLargeError) else 422
            return _reply(status, str(error), column=error.column, row=error.row)
        case InputError():
            return _reply(422, str(error))
        case RequestValidationError():
            faults = [{**fault, "loc": fault["loc"][1:] or ("body",)} for fault in error.errors()]
            return _reply(422, explain(faults))
        case HTTPException():
            return _reply(error.status_code, _routing_fault(error, request), error.headers)
    logs.exception("request crashed")
    return _reply(500, "The service met an internal error. Its log has the cause.")


def _routing_fault(error: HTTPException, request: Request) -> str:
    path = quoted(request.scope["path"])
    if error.status_code == 404:
        return f"There is nothing at {path}. /docs lists the routes."
    if error.status_code == 405:
        return f"{path} does not take {request.method}. /docs lists the routes."
    return str(error.detail)


def _stated(error: Problem) -> Response:
    headers = {"Retry-After": str(error.retry_after)} if error.retry_after else {}
    if error.status == 401:
        headers["WWW-Authenticate"] = 'Bearer realm="hetgp"'
    if isinstance(error, Unavailable):
        logs.warning("unavailable", reason=str(error), cause=str(error.__cause__))
    return _reply(error.status, str(error), headers)


def _reply(
    status: int, detail: str, headers: Mapping[str, str] | None = None, **extra: object
) -> Response:
    document = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": detail.encode(errors="replace").decode(),
        **{name: value for name, value in extra.items() if value is not None},
        "request_id": logs.request_id.get(),
    }
    return Response(orjson.dumps(document), status, headers, MEDIA_TYPE)
