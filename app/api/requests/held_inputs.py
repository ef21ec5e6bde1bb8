"""Queries that hold a model's inputs at values, with ``at.NAME=VALUE``."""

from typing import TypeVar

from pydantic import BaseModel, ValidationError

from app.api.requests import forms
from app.errors import Invalid, quoted
from hetgp.answers.sweep import HOLD
from hetgp.tables.options import DEFAULT_LIMITS
from hetgp.validation import explain

QueryT = TypeVar("QueryT", bound=BaseModel)


def read_query(query: bytes, schema: type[QueryT]) -> tuple[QueryT, dict[str, str]]:
    """The options, and the value of each ``at.NAME``. A blank one counts as not given."""
    pairs, held = split_held(query)
    known = [field.alias or name for name, field in schema.model_fields.items()]
    given = forms.typed([(n, t) for n, t in pairs if t or n not in known], schema, DEFAULT_LIMITS)
    for name, text in pairs:
        if name not in schema.model_fields and given.get(name, text) != text:
            raise _given_twice(name)
    try:
        return schema.model_validate(given), held
    except ValidationError as error:
        raise Invalid(explain(error.errors(), [*known, f"{HOLD}NAME"])) from None


def split_held(query: bytes) -> tuple[forms.Pairs, dict[str, str]]:
    """The other pairs of a query, and the value of each ``at.NAME``."""
    pairs: forms.Pairs = []
    held: dict[str, str] = {}
    for name, text in forms.split_query(query):
        if not name.startswith(HOLD):
            pairs.append((name, text))
        elif held.setdefault(name, text) != text:
            raise _given_twice(name)
    return pairs, {name.removeprefix(HOLD): text for name, text in held.items() if text}


def _given_twice(name: str) -> Invalid:
    return Invalid(f"The option {quoted(name)} is given twice, with different values.")
