"""The arguments that say which table to read and how, for ``fit`` and ``predict`` alike."""

import inspect
import sys
from collections.abc import Callable
from contextlib import nullcontext
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from hetgp.cli import terminal

if TYPE_CHECKING:
    from pydantic import BaseModel

    from hetgp.tables import Encoding, Limits, ReadOptions, Table

OptionsT = TypeVar("OptionsT", bound="BaseModel")


def _option(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Reading the table")


File = Annotated[
    Path,
    typer.Argument(
        metavar="FILE", help="CSV, TSV, JSON, xlsx or Parquet, gzipped or not. - is standard input."
    ),
]
KnownNoiseSd = Annotated[
    str | None,
    typer.Option(metavar="COLUMN|SD", help="Known noise: a column's name, or one number for all."),
]
_FLAGS = {
    "sheet": Annotated[
        str | None, _option("A workbook's sheet: its name, or its position from 1.")
    ],
    "table": Annotated[int | None, _option("Which of several tables in the file, from 1.")],
    "layout": Annotated[str | None, _option("wide: a column for each period.", "long|wide")],
    "types": Annotated[str | None, _option("Column types, as in shift:category,day:timestamp.")],
    "delimiter": Annotated[str | None, _option("One character, tab or whitespace.")],
    "decimal": Annotated[str | None, _option("The decimal mark.", ".|,")],
    "encoding": Annotated[str | None, _option("Such as utf-8 or cp1250.")],
    "date_order": Annotated[str | None, _option("How to read 01/02/2024.", "dmy|mdy|ymd")],
    "header": Annotated[bool | None, _option("Whether the first row holds the column names.")],
    "skip_rows": Annotated[int | None, _option("Lines to skip above the table.")],
    "skip_after_header": Annotated[int | None, _option("Lines between the names and the data.")],
    "missing_values": Annotated[
        str | None, _option("What else means missing, as in ERR,-999. With [], -999 is a value.")
    ],
    "on_bad_cell": Annotated[
        str | None, _option("What a word among numbers is taken for.", "error|missing")
    ],
}


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command a flag for each of the reader's options. `read_table` picks them up."""

    @wraps(command)
    def flagged(**arguments: Any) -> None:
        command(**{name: value for name, value in arguments.items() if name not in _FLAGS})

    own = inspect.signature(command)
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in _FLAGS.items()
    ]
    flagged.__signature__ = own.replace(parameters=[*own.parameters.values(), *added])  # type: ignore[attr-defined]
    flagged.__annotations__ = command.__annotations__ | _FLAGS
    return flagged


def load_limits() -> "Limits":
    from hetgp.limits import LimitSettings

    return LimitSettings.load().limits


def options_of(schema: type[OptionsT], context: typer.Context, **parsed: Any) -> OptionsT:
    """From the flags that were typed, since naming an option can itself ask for something."""
    from pydantic import ValidationError

    typed = {
        name: parsed.get(name, value)
        for name, value in context.params.items()
        if name in schema.model_fields
        and getattr(context.get_parameter_source(name), "name", "") != "DEFAULT"
    }
    try:
        return schema(**typed)
    except ValidationError as error:
        fault = error.errors()[0]
        flag, reason = str(fault["loc"][0]).replace("_", "-"), fault["msg"].rstrip(".")
        terminal.fail(f"Bad --{flag}: {reason.removeprefix('Value error, ')}.")


def read_table(
    file: Path, options: "ReadOptions", limits: "Limits", model: "Encoding | None" = None
) -> "Table":
    from hetgp import tables

    with nullcontext(sys.stdin.buffer) if str(file) == "-" else file.open("rb") as source:
        body = source.read(limits.max_bytes + 1)
    if len(body) > limits.max_bytes:
        terminal.fail(f"{file} is over {limits.max_bytes:,} bytes. Raise HETGP_MAX_BODY_MB.")
    if model is None:
        return tables.read_table(body, options, limits)
    return tables.read_table(body, options, limits, expected=model.names, usual_table=model.table)


def column_or_number(text: str | None, table: "Table") -> str | float | None:
    try:
        return text if text is None or text in table.names else float(text)
    except ValueError:
        return text


def names(given: list[str] | None, table: "Table") -> list[str] | None:
    """A column's own name may hold a comma."""
    lists = [[text] if text in table.names else text.split(",") for text in given or ()]
    return [name for listed in lists for name in listed] or None
