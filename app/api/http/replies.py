"""Replies that hold arrays: JSON by columns, and flat rows."""

import json
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import orjson
from fastapi import Response

from hetgp.answers import flat

_MAX_HEADER_LENGTH = 2000


def json_reply(
    content: object, status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    """Takes NumPy arrays. NaN and infinity become null."""
    body = orjson.dumps(content, default=_contiguous, option=orjson.OPT_SERIALIZE_NUMPY)
    return Response(body, status, headers, "application/json")


def flat_reply(
    columns: Mapping[str, flat.Column],
    form: Literal["records", "json", "csv"],
    *,
    model_id: str,
    warnings: Sequence[str] = (),
) -> Response:
    """Flat rows have no place for the model's id and the warnings, so headers carry them."""
    headers = {"X-Model-Id": model_id}
    if warnings:
        headers["X-Warnings"] = _header_safe(warnings)
    if form == "csv":
        return Response(flat.to_csv(columns), headers=headers, media_type="text/csv")
    return Response(flat.to_json(columns), headers=headers, media_type="application/json")


def _header_safe(warnings: Sequence[str]) -> str:
    """A JSON list in printable ASCII, short enough for any proxy."""
    shown = [warning[:300] for warning in warnings]
    while len(text := json.dumps(shown)) > _MAX_HEADER_LENGTH:
        shown.pop()
    return text


def _contiguous(value: object) -> object:
    """orjson takes only C-contiguous arrays by itself."""
    if isinstance(value, np.ndarray):
        return value.tolist() if value.flags.c_contiguous else np.ascontiguousarray(value)
    raise TypeError(f"cannot write {type(value).__name__} as JSON")
