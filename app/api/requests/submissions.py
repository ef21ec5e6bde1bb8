"""Options and rows out of a request, however the client chose to send them.

A body is a JSON request, a form or a file. Its content decides which, since curl and many other
clients state a content type that has nothing to do with it. Options may also be in the query.
"""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Annotated, Any, ClassVar, Generic, TypeVar

import orjson
from fastapi import Request
from pydantic import BaseModel, Field, WithJsonSchema

from app import workload
from app.api.requests import forms
from app.api.requests.dependencies import compute, service_of
from app.errors import Invalid, Unsupported, quoted
from app.service import Service
from app.store import datasets
from app.store.cache import ServedModel
from hetgp import tables
from hetgp.tables import Encoding, Inputs, Limits, ReadOptions, Table
from hetgp.tables.files.frames import ABOUT_FILES
from hetgp.validation import checked

SMALL_BODY_BYTES = 8192  # parsing this much takes less time than handing it to a thread
_MAX_SAMPLED_ROWS = 500  # a sampled model works out one matrix for each of its draws
_SAMPLED_DRAWS = 100  # roughly
_GZIP = b"\x1f\x8b"
_PACKED = (_GZIP, b"PK", b"PAR1")  # whose size says little of what they hold
_MANY_PACKED_ROWS = 4 * workload.MANY_ROWS

# The table reader checks these, faster than pydantic and with better messages.
_Values = Annotated[Any, forms.LISTED, WithJsonSchema({"type": "array", "items": {}})]
_Data = Annotated[Any, WithJsonSchema({"type": ["array", "object"]})]
_Sd = Annotated[float, Field(allow_inf_nan=False)]


class InlineRows(ReadOptions):
    is_prediction: ClassVar[bool] = False  # which of the two limits on rows applies

    x: _Values = Field(default=None, description="The inputs: a list of values, or of rows.")
    y: _Values = Field(default=None, description="The observed target, one for each row.")
    data: _Data = Field(default=None, description="A table, as records or as columns.")


class Rows(InlineRows):
    """Inherit from this to take rows in every way that the service knows."""

    is_prediction: ClassVar[bool] = True

    dataset_id: str | None = Field(default=None, description="A table from POST /datasets.")
    known_noise_sd: _Sd | Annotated[list[_Sd | None], Field(fail_fast=True)] | str | None = Field(
        default=None,
        description="Known noise in the target's units: a column's name, one standard deviation "
        "for all rows, or one for each. Its square is added to the learned noise.",
    )


OptionsT = TypeVar("OptionsT", bound=BaseModel)
RowsT = TypeVar("RowsT", bound=Rows)


@dataclass(frozen=True)
class Submission(Generic[OptionsT]):
    options: OptionsT
    file: bytes | None
    filename: str | None
    is_small: bool
    fingerprint: str | None  # of a request that has an Idempotency-Key


async def read_submission(
    request: Request, schema: type[OptionsT], *, file_only: bool = False
) -> Submission[OptionsT]:
    """`file_only` takes any body that is not a form for a file, without looking into it."""
    service = await service_of(request)
    headers = dict(request.scope["headers"])
    coding = headers.get(b"content-encoding", b"identity").decode("latin-1").lower()
    if coding not in ("identity", "gzip", "x-gzip"):
        raise Unsupported(f"The Content-Encoding {quoted(coding)} is not supported. Use gzip.")
    body = b"".join([chunk async for chunk in request.stream()])
    limits = service.prediction_limits if getattr(schema, "is_prediction", 0) else service.limits
    read = partial(_read, schema, headers, request.scope["query_string"], body, file_only)
    if _is_small(body):
        return read(limits)
    with _unpacking(body, limits) as lowered:
        return await compute(service, read, lowered)


def table_of(
    service: Service, submission: Submission[Any], expected: Encoding | None = None
) -> Table:
    """The rows of a submission of `InlineRows` or `Rows`, to train on. Call it in a thread."""
    options = submission.options
    source = _source(submission)
    if source == "x":
        return tables.table_from_arrays(options.x, options.y, options, service.limits)
    if options.y is not None:
        raise Invalid(f"'y' goes with 'x'. With {source}, the target is one of its columns.")
    if source == "data":
        return tables.table_from_json(options.data, options, service.limits)
    return _file_or_dataset(service, submission, service.limits, expected)


def inputs_of(
    service: Service, submission: Submission[RowsT], encoding: Encoding, keep: Sequence[str] = ()
) -> Inputs:
    """The rows of a submission, encoded for a model. Call it in a thread, unless it is small."""
    inputs = _encoded(service, submission, encoding, keep)
    workload.hand_over_if(inputs.rows > workload.MANY_ROWS)
    return inputs


def _encoded(
    service: Service, submission: Submission[RowsT], encoding: Encoding, keep: Sequence[str]
) -> Inputs:
    options = submission.options
    noise: Any = options.known_noise_sd
    if _source(submission) in ("x", "data"):
        return tables.encode_json(
            encoding,
            keep=keep,
            x=options.x,
            data=options.data,
            y=options.y,
            known_noise_sd=noise,
            options=options,
            limits=service.limits,
        )
    table = _file_or_dataset(service, submission, service.prediction_limits, encoding)
    if table.rows > service.limits.max_prediction_rows:
        raise tables.TooLargeError(
            f"The data set has {table.rows:,} rows, and a prediction takes at most "
            f"{service.limits.max_prediction_rows:,}. Send it in parts."
        )
    return tables.encode(encoding, table, y=options.y, known_noise_sd=noise, keep=keep)


def check_joint_rows(served: ServedModel, inputs: Inputs, wanted: str, most: int) -> None:
    """Work across rows grows with their square."""
    if served.record.description["sampling"] is not None:
        most, wanted = _MAX_SAMPLED_ROWS, f"{wanted} from a sampled model"
    if inputs.rows > most:
        raise Invalid(f"{wanted} takes at most {most:,} rows, and there are {inputs.rows:,}.")
    draws = 1 if served.record.description["sampling"] is None else _SAMPLED_DRAWS
    workload.hand_over_if(draws * inputs.rows**2 > workload.MANY_VALUES)


def _source(submission: Submission[Any]) -> str:
    given = [
        name
        for name in ("x", "data", "dataset_id")
        if getattr(submission.options, name, None) is not None
    ]
    if submission.file is not None:
        given.append("a file")
    if len(given) == 1:
        return given[0]
    if given:
        raise Invalid(f"The rows came in more than one way ({' and '.join(given)}). Keep one.")
    raise Invalid("There are no rows. Send x, data, a dataset_id, or a file (curl -F file=@PATH).")


def _file_or_dataset(
    service: Service, submission: Submission[Any], limits: Limits, expected: Encoding | None
) -> Table:
    options = submission.options
    if submission.file is not None:
        names, table = (expected.names, expected.table) if expected else ((), None)
        with _unpacking(submission.file, limits) as lowered:
            return tables.read_table(
                submission.file, options, lowered, expected=names, usual_table=table
            )
    for name in ABOUT_FILES:
        if getattr(options, name) is not None:
            raise Invalid(f"{name!r} applies when a file is read. Give it to POST /datasets.")
    with service.database.read() as connection:
        summary = datasets.get(connection, options.dataset_id).summary
        workload.hand_over_if(summary["rows"] * len(summary["columns"]) > workload.MANY_VALUES)
        content = datasets.content(connection, options.dataset_id)
    return Table.from_bytes(content).with_options(options)


@contextmanager
def _unpacking(content: bytes, limits: Limits) -> Iterator[Limits]:
    """The limits to read it under. What passes them is left to a child, which has the real ones."""
    if not (content.startswith(_PACKED) and workload.may_hand_over.get()):
        yield limits
        return
    try:
        yield replace(
            limits,
            max_bytes=min(limits.max_bytes, workload.MANY_BYTES),
            max_rows=min(limits.max_rows, _MANY_PACKED_ROWS),
        )
    except tables.TooLargeError:
        raise workload.LargeRequest from None


def _is_small(body: bytes) -> bool:
    return len(body) <= SMALL_BODY_BYTES and not body.startswith(_GZIP)


def _read(
    schema: type[OptionsT],
    headers: dict[bytes, bytes],
    query: bytes,
    body: bytes,
    file_only: bool,
    limits: Limits,
) -> Submission[OptionsT]:
    content_type = headers.get(b"content-type", b"").decode("latin-1")
    pairs = forms.split_query(query) if query else []
    stated: dict[str, Any] | None = None
    file = filename = None
    if content_type.lower().startswith("multipart/"):
        fields, file, filename = forms.split_multipart(
            content_type, tables.decompress(body, limits)
        )
        pairs += fields
    elif file_only:
        file = body or None
    elif forms.is_urlencoded(content_type, body):
        pairs += forms.split_query(body)
    elif body and (stated := _json_request(body, schema, pairs, limits)) is None:
        file = body
    options = _validated(schema, forms.typed(pairs, schema, limits) if pairs else {}, stated or {})
    is_small = _is_small(body) and file is None and not getattr(options, "dataset_id", None)
    fingerprint = None
    if b"idempotency-key" in headers:
        fingerprint = _fingerprint(pairs, body if stated else file or b"")
    return Submission(options, file, filename, is_small, fingerprint)


def _fingerprint(pairs: forms.Pairs, content: bytes) -> str:
    """The same at every try of a request, though a form's boundary and `wait` may differ."""
    options = sorted((pair for pair in pairs if pair[0] != "wait"), key=lambda pair: pair[0])
    digest = hashlib.sha256(orjson.dumps(options))
    digest.update(content)
    return digest.hexdigest()


def _json_request(
    body: bytes, schema: type[BaseModel], query: forms.Pairs, limits: Limits
) -> dict[str, Any] | None:
    """The body's options, or None if it is a table, which may be a JSON object too."""
    fields = _fields(schema)
    found = _small_object(body, limits)
    if found is not None and fields.issuperset(found):
        return found
    found = tables.parse_request(body, limits)
    if found is None:
        return None
    # A table of columns, one of which happens to be called x.
    if found.keys() - fields and all(isinstance(v, list | dict) for v in found.values()):
        needed = fields & {"target", "model"}
        if "data" not in found and needed <= {name for name, _ in query}:
            return None
    return found


def _small_object(body: bytes, limits: Limits) -> dict[str, Any] | None:
    """Most requests: plain JSON with too few brackets to pass any limit."""
    if _is_small(body) and body.count(b"[") + body.count(b"{") <= limits.max_json_depth:
        with suppress(orjson.JSONDecodeError):
            found = orjson.loads(body)
            return found if isinstance(found, dict) else None
    return None


@cache
def _fields(schema: type[BaseModel]) -> frozenset[str]:
    return frozenset(schema.model_fields)


def _validated(schema: type[OptionsT], text: dict[str, Any], stated: dict[str, Any]) -> OptionsT:
    options = checked(schema, text | stated if text else stated)
    if both := text.keys() & stated.keys():
        other = checked(schema, stated | text)
        for name in sorted(both):
            if getattr(options, name) != getattr(other, name):
                raise Invalid(f"The query and the body disagree on {name!r}. Give it once.")
    return options
