"""Frames and options as the service takes them, and its flat rows as columns."""

import datetime as dt
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import httpx
import numpy as np

from hetgp import frames
from hetgp.frames import Rows
from hetgp.tables import ReadOptions
from hetgp.tables.files.frames import stated_types
from hetgp.validation import checked


def upload(given: Rows, options: Mapping[str, Any], wanted: Sequence[str]) -> dict[str, Any]:
    """The arguments of a request. `wanted` names the columns that may be levels of an index."""
    if given.path:
        content = given.path.expanduser().read_bytes()
    else:
        frame, buffer = given.polars(wanted), io.BytesIO()
        frame.write_parquet(buffer)
        types = checked(ReadOptions, {"types": options.get("types")}).types
        content = buffer.getvalue()
        options = {**options, "types": stated_types(frame, types) or None}
    return {"data": fields(options), "files": {"file": content}}


def fields(options: Mapping[str, Any]) -> dict[str, str]:
    """For a form or a query."""
    return {name: _field(value) for name, value in options.items() if value is not None}


def columns(reply: httpx.Response) -> dict[str, list[Any]]:
    records = reply.json()
    return {name: [record[name] for record in records] for name in next(iter(records), ())}


def numbers_from(first: str, given: Mapping[str, list[Any]]) -> dict[str, Any]:
    """The columns from `first` on, with NaN for null. A flag stays as it is."""
    names = list(given)
    return {
        name: given[name] if name == "anomaly" else np.array(given[name], dtype=float)
        for name in names[names.index(first) :]
    }


def clocks(described: Mapping[str, Any]) -> dict[str, frames.Clock]:
    """Of each of a model's inputs that is a time."""
    clock = frames.Clock(described["timezone"], naive=False)
    return {entry["name"]: clock for entry in described["inputs"] if entry["type"] == "timestamp"}


def warnings(reply: httpx.Response) -> list[str]:
    return list(json.loads(reply.headers.get("X-Warnings", "[]")))


def labelled(given: Rows, message: str) -> str:
    """With a frame's own labels for the service's row numbers."""
    return message if given.path else given.labelled(message, counted_from_one=True)


def warn(given: Rows, messages: Iterable[str]) -> None:
    frames.warn(labelled(given, message) for message in messages)


def _field(value: Any) -> str:
    if isinstance(value, dt.timedelta):
        return f"{value.total_seconds():f}s"
    if isinstance(value, str):
        return value
    return json.dumps(value, default=lambda other: np.asarray(other).tolist())
