"""``hetgp forecast``: what GET /models/{model}/forecast does, with no server."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from hetgp.cli import reading, terminal


@reading.with_flags
def forecast(
    context: typer.Context,
    model_file: Annotated[Path, typer.Argument(metavar="MODEL", help="A model of a series.")],
    horizon: Annotated[
        str | None,
        typer.Option(help="A count of steps, or a span such as 48h. Default: 24, or the plan's."),
    ] = None,
    level: Annotated[float, typer.Option(help="The bands' probability.")] = 0.95,
    at: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE", help="Pick a series, or hold a regressor. May be repeated."
        ),
    ] = None,
    quantiles: Annotated[
        list[str] | None, typer.Option(metavar="P,...", help="Quantiles to add.")
    ] = None,
    future: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A plan: the regressors' values at future times."),
    ] = None,
    every: Annotated[
        str | None, typer.Option(help="Sum over calendar periods, such as 1w or 1M.")
    ] = None,
    sum_by: Annotated[
        list[str] | None,
        typer.Option(metavar="A,...|all", help="The `by` columns to keep, summing over the rest."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON records.")] = False,
) -> None:
    """Forecast the steps after the last observation, or their totals, and print CSV."""
    from hetgp.answers import flat, forecasts
    from hetgp.forecasting.options import ForecastOptions
    from hetgp.forecasting.plan import read_plan
    from hetgp.model import load
    from hetgp.tables import ReadOptions

    pairs = [text.partition("=") for text in at or ()]
    if not all(name and value for name, _, value in pairs):
        terminal.fail("Bad --at: write NAME=VALUE, as in --at store=north.")
    model, held = load(model_file), {name: value for name, _, value in pairs}
    by = model.encoding.by
    kept = [n for text in sum_by or () for n in ([text] if text in by else text.split(","))]
    listed = ",".join(quantiles).split(",") if quantiles else None
    asked = reading.options_of(ForecastOptions, context, quantiles=listed, sum_by=kept)
    limits, plan = reading.load_limits(), None
    if future is not None:
        forecasts.as_series(model.core, model.encoding)
        options = reading.options_of(ReadOptions, context)
        plan = read_plan(
            model.encoding, reading.read_table(future, options, limits, model.encoding)
        )
    result = model.forecasted(asked, held, plan, limits.max_rows)
    sys.stdout.buffer.writelines(flat.pieces(result.batches(), as_json=as_json))
    sys.stdout.buffer.write(b"\n" * as_json)
    sys.stdout.buffer.flush()
    terminal.warn(result.warnings)
