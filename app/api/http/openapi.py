"""The OpenAPI document, for what FastAPI cannot work out from the routes' signatures."""

from collections.abc import Mapping
from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel

from app.api.http.access import is_public
from app.api.http.problems import MEDIA_TYPE, ProblemDocument

_ROWS = ("x", "y", "data")
_FILE = {"type": "string", "format": "binary"}
_DESCRIPTIONS = {
    "sheet": "A workbook's sheet, by name or by position from 1.",
    "types": "Column types that override the guess, as JSON or `a:number,b:category`.",
    "delimiter": "One character, `tab` or `whitespace`.",
    "decimal": "The decimal mark.",
    "encoding": "The text encoding, such as `utf-8` or `cp1252`.",
    "date_order": "The order of day, month and year.",
    "skip_rows": "Lines to skip at the top.",
    "header": "Whether the first row names the columns.",
}


def submission_docs(
    schema: type[BaseModel],
    examples: Mapping[str, Any] | None = None,
    *,
    in_query: tuple[str, ...] = (),
) -> dict[str, Any]:
    """`openapi_extra` for a route that calls `read_submission`. No examples: it takes only files.

    Every option may be given in the query. To keep /docs short, only `in_query` is shown there.
    """
    whole = schema.model_json_schema()
    whole = _inlined(whole, whole.pop("$defs", {}))
    whole.pop("description", None)
    for name, field in whole["properties"].items():
        field.setdefault("description", _DESCRIPTIONS.get(name, ""))
    as_text = {name: _as_text(f) for name, f in whole["properties"].items() if name not in _ROWS}
    form = {
        "type": "object",
        "properties": {"file": _FILE} | {n: f for n, f in as_text.items() if n not in in_query},
        "required": ["file", *(n for n in whole.get("required", []) if n not in in_query)],
    }
    content: dict[str, Any] = {}
    if examples:
        shown = {name: {"summary": name, "value": value} for name, value in examples.items()}
        content["application/json"] = {"schema": whole, "examples": shown}
    content["multipart/form-data"] = {"schema": form}
    content["application/octet-stream"] = {"schema": _FILE}
    parameters = [
        {"name": n, "in": "query", "description": as_text[n]["description"], "schema": as_text[n]}
        for n in in_query
    ]
    return {"requestBody": {"required": True, "content": content}, "parameters": parameters}


def install(app: FastAPI) -> None:
    """Add the error format and the keys to every operation."""
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        document = generate()
        if "securitySchemes" not in document["components"]:
            _complete(document)
        return document

    app.openapi = openapi  # type: ignore[method-assign]


def _complete(document: dict[str, Any]) -> None:
    components = document["components"]
    for unused in ("HTTPValidationError", "ValidationError"):
        components["schemas"].pop(unused, None)
    components["schemas"]["Problem"] = ProblemDocument.model_json_schema() | {"title": "Problem"}
    components["securitySchemes"] = {
        "bearer": {"type": "http", "scheme": "bearer"},
        "header": {"type": "apiKey", "in": "header", "name": "X-API-Key"},
    }
    problem = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            operation["responses"].pop("422", None)
            operation["responses"] |= {
                "4XX": {"description": "Refused. `detail` says why.", "content": problem},
                "503": {"description": "The database is away or full.", "content": problem},
            }
            if not is_public(method.upper(), path):
                operation["security"] = [{"bearer": []}, {"header": []}, {}]


def _as_text(field: dict[str, Any]) -> dict[str, Any]:
    """How an option looks in a form. The blank example keeps /docs from sending "string"."""
    choices = [choice for choice in field.get("anyOf", [field]) if choice.get("type") != "null"]
    scalar = len(choices) == 1 and choices[0].get("type") not in ("array", "object")
    text = {k: v for k, v in choices[0].items() if k != "default"} if scalar else {"type": "string"}
    return text | {"description": field["description"], "example": ""}


def _inlined(node: Any, definitions: Mapping[str, Any]) -> Any:
    if isinstance(node, list):
        return [_inlined(item, definitions) for item in node]
    if not isinstance(node, dict):
        return node
    if "$ref" in node:
        return _inlined(definitions[node["$ref"].rpartition("/")[2]], definitions)
    return {key: _inlined(value, definitions) for key, value in node.items()}
