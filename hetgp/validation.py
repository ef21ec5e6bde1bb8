"""Checking options, with pydantic's faults as sentences."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from hetgp.tables.errors import quote
from hetgp_core import InputError

OptionsT = TypeVar("OptionsT", bound=BaseModel)

_MAX_FAULTS = 5


def checked(schema: type[OptionsT], given: Mapping[str, Any]) -> OptionsT:
    try:
        return schema.model_validate(given)
    except ValidationError as error:
        faults = error.errors(include_input=False, include_url=False)
        known = [field.alias or name for name, field in schema.model_fields.items()]
        raise InputError(explain(faults, known)) from None


def explain(faults: Iterable[Mapping[str, Any]], known: Iterable[str] = ()) -> str:
    """pydantic's faults as sentences. `known` lists the options, to help with a misspelt one."""
    sentences: dict[object, str] = {}
    for fault in faults:
        option = next(iter(fault["loc"]), "request")
        sentences.setdefault(option, _sentence(str(option), fault, sorted(known)))
    return " ".join(list(sentences.values())[:_MAX_FAULTS])


def _sentence(option: str, fault: Mapping[str, Any], known: list[str]) -> str:
    if fault["type"] == "json_invalid":
        return "The body is not valid JSON."
    if fault["type"] == "missing" and len(fault["loc"]) == 1:
        return f"The option {quote(option)} is required."
    if fault["type"] == "extra_forbidden" and len(fault["loc"]) == 1:
        if close := get_close_matches(option[:80], known, n=1):
            return f"Unknown option {quote(option)}. Did you mean {quote(close[0])}?"
        listed = f"The options are {', '.join(known)}." if known else "See /docs for the options."
        return f"Unknown option {quote(option)}. {listed}"
    return f"Bad {quote(option)}: {fault['msg'].removeprefix('Value error, ').rstrip('.')}."
