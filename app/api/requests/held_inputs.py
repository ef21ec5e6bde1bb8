"""Queries that hold a model's inputs at values, with ``at.NAME=VALUE``."""

from typing import TypeVar

from pydantic import BaseModel, ValidationError

from app.api.requests import forms
from app.errors import Invalid, quoted
from hetgp.answers.sweep import HOLD
from hetgp.validation import explain

QueryT = TypeVar("QueryT", bound=BaseModel)


def read_query(query: bytes, schema: type[QueryT]) -> tuple[QueryT, dict[str, str]]:
    """The options, and the value of each ``at.NAME``. A blank one counts as not given."""
    given: dict[str, str] = {}
    for name, text in forms.split_query(query):
        if given.setdefault(name, text) != text:
            raise Invalid(f"The option {quoted(name)} is given twice, with different values.")
    known = [field.alias or name for name, field in schema.model_fields.items()]
    held = {name: given.pop(name) for name in list(given) if name.startswith(HOLD)}
    try:
        options = schema.model_validate({n: t for n, t in given.items() if t or n not in known})
    except ValidationError as error:
        raise Invalid(explain(error.errors(), [*known, f"{HOLD}NAME"])) from None
    return options, {name.removeprefix(HOLD): text for name, text in held.items() if text}
