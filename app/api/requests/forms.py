"""Options that arrive as text, in a query or a form, and the file that a form holds."""

import re
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import Any, get_args, get_origin
from urllib.parse import parse_qsl

from pydantic import BaseModel
from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header

from app.errors import Invalid, Malformed, quoted
from hetgp.tables import Limits, TableError, parse_json

Pairs = list[tuple[str, str]]

LISTED = "listed"  # marks a field, typed Any, whose text is a list all the same
_MAX_FIELDS = 1000
_URLENCODED = re.compile(rb"[a-z_]+=[^\r\n]*")


def split_query(query: bytes) -> Pairs:
    try:
        text = query.decode(errors="replace")
        return parse_qsl(text, keep_blank_values=True, max_num_fields=_MAX_FIELDS)
    except ValueError:
        raise Invalid(f"There are over {_MAX_FIELDS} options. Send the data as JSON.") from None


def is_urlencoded(content_type: str, body: bytes) -> bool:
    """curl gives this content type to whatever it sends, so the body has to look the part."""
    return content_type.startswith("application/x-www-form") and bool(_URLENCODED.fullmatch(body))


def split_multipart(content_type: str, body: bytes) -> tuple[Pairs, bytes | None, str | None]:
    """The text fields, the file and its name. Nothing is written to disk."""
    fields: Pairs = []
    files = []
    for disposition, content in _parts(content_type, body):
        name = disposition.get(b"name", b"").decode(errors="replace")
        if name == "file" or b"filename" in disposition:
            files.append((content, disposition.get(b"filename", b"").decode(errors="replace")))
        elif content:  # browsers and /docs send the fields that were left blank
            fields.append((name, content.decode(errors="replace")))
    if len(files) > 1:
        raise Invalid(f"The form holds {len(files)} files. Send one, in the field 'file'.")
    if not files:
        return fields, None, None
    return fields, files[0][0], files[0][1][:255] or None


def typed(pairs: Pairs, schema: type[BaseModel], limits: Limits) -> dict[str, Any]:
    """Lists may be repeated, comma-separated or JSON, and objects JSON. pydantic does the rest."""
    grouped: dict[str, list[str]] = {}
    for name, text in pairs:
        grouped.setdefault(name, []).append(text)
    kinds = _kinds(schema)
    return {name: _value(name, texts, kinds.get(name), limits) for name, texts in grouped.items()}


def _value(name: str, texts: list[str], kinds: set[Any] | None, limits: Limits) -> Any:
    if kinds is None:  # an unknown option, which validation will name
        return texts[0]
    is_list = list in kinds and str not in kinds
    if len(texts) > 1 and is_list:
        return texts
    if len(set(texts)) > 1:
        raise Invalid(f"The option {quoted(name)} is given twice, with different values.")
    text = texts[0]
    if kinds & {list, dict, Any} and text.lstrip().startswith(("[", "{")):
        return _json(name, text, limits)
    if {float, str} <= kinds:  # a number, or else a column's name
        with suppress(ValueError):
            return float(text)
    return text.split(",") if is_list else text


def _json(name: str, text: str, limits: Limits) -> Any:
    try:
        return parse_json(text.encode(), limits)
    except TableError as error:
        raise Invalid(f"Bad {quoted(name)}: {error}") from error


@cache
def _kinds(schema: type[BaseModel]) -> dict[str, set[Any]]:
    return {
        name: {list} if LISTED in field.metadata else set(_members(field.annotation))
        for name, field in schema.model_fields.items()
    }


def _members(annotation: Any) -> Iterable[Any]:
    """The outermost types in an annotation, through unions and Annotated."""
    origin = get_origin(annotation)
    if origin in (None, list, dict):
        yield origin or annotation
    else:
        for argument in get_args(annotation):
            if isinstance(argument, type) or get_origin(argument):
                yield from _members(argument)


def _parts(content_type: str, body: bytes) -> list[tuple[dict[bytes, bytes], bytes]]:
    boundary = parse_options_header(content_type)[1].get(b"boundary")
    if not boundary:
        raise Malformed("The multipart form has no boundary. Let the client set Content-Type.")
    reader = _PartReader()
    try:
        parser = MultipartParser(boundary, reader.callbacks())
        parser.write(body)
        parser.finalize()
    except FormParserError as error:
        raise Malformed(f"The multipart form is malformed: {error}") from error
    if not reader.is_complete:
        raise Malformed("The multipart form is empty or was cut off before its last boundary.")
    return reader.parts


class _PartReader:
    def __init__(self) -> None:
        self.parts: list[tuple[dict[bytes, bytes], bytes]] = []
        self.is_complete = False
        self._name = self._value = b""
        self._disposition: dict[bytes, bytes] = {}
        self._pieces: list[bytes] = []

    def callbacks(self) -> Any:
        return {name: getattr(self, name) for name in dir(self) if name.startswith("on_")}

    def on_header_field(self, data: bytes, start: int, end: int) -> None:
        self._name += data[start:end]

    def on_header_value(self, data: bytes, start: int, end: int) -> None:
        self._value += data[start:end]

    def on_header_end(self) -> None:
        if self._name.lower() == b"content-disposition":
            self._disposition = parse_options_header(self._value)[1]
        self._name = self._value = b""

    def on_part_data(self, data: bytes, start: int, end: int) -> None:
        self._pieces.append(data[start:end])

    def on_part_end(self) -> None:
        self.parts.append((self._disposition, b"".join(self._pieces)))
        self._disposition, self._pieces = {}, []
        if len(self.parts) > _MAX_FIELDS:
            raise Invalid(f"The form has over {_MAX_FIELDS} fields. Send the data as one file.")

    def on_end(self) -> None:
        self.is_complete = True
