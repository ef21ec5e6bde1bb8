"""The `live` option of a fit, an update and an import."""

from typing import Annotated

from pydantic import BeforeValidator, Field, WithJsonSchema

from app.errors import Invalid
from app.jobs.orders import Live


def _as_a_word(value: object) -> object:
    return str(value).lower() if isinstance(value, bool | str) else value


LiveOption = Annotated[
    Live,
    BeforeValidator(_as_a_word),
    WithJsonSchema(
        {
            "anyOf": [
                {"type": "string", "enum": ["true", "false", "if_no_worse"]},
                {"type": "boolean"},
            ]
        }
    ),
    Field(
        description="Whether the name serves the new version. With `if_no_worse` it does, unless "
        "that is clearly worse than the live one."
    ),
]


def check_named(live: Live, name: str | None) -> None:
    if live == "if_no_worse" and name is None:
        raise Invalid("live=if_no_worse compares the versions of a name. Give the model a `name`.")
