"""``hetgp forecast``: what GET /models/{model}/forecast does, with no server."""

from pathlib import Path
from typing import Annotated

import typer

from hetgp.cli import reading, terminal


def forecast(
    model_file: Annotated[Path, typer.Argument(metavar="MODEL", help="A model of a series.")],
    horizon: Annotated[str, typer.Option(help="A count of steps, or a span such as 48h.")] = "24",
    level: Annotated[float, typer.Option(help="The bands' probability.")] = 0.95,
    at: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE", help="Pick a series, or hold a regressor. May be repeated."
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON records.")] = False,
) -> None:
    """Forecast the steps after a series' last observation, and print CSV."""
    from hetgp.model import load

    pairs = [text.partition("=") for text in at or ()]
    if not all(name and value for name, _, value in pairs):
        terminal.fail("Bad --at: write NAME=VALUE, as in --at store=north.")
    model, held = load(model_file), {name: value for name, _, value in pairs}
    columns, warnings = model.swept(
        model.future(horizon, held, reading.load_limits().max_rows), level
    )
    terminal.warn(warnings)
    terminal.print_rows(columns, as_json=as_json)
