"""``hetgp fit``: what POST /fit does, with no server."""

import json
from pathlib import Path
from time import monotonic
from typing import Annotated, Any

import typer

from hetgp.cli import reading, terminal
from hetgp.printing import printable

_SERIES = "A series"
_MODES = "auto, varying, constant or integrated."


def _option(text: str, metavar: str | None = None, panel: str = "The model") -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel=panel)


@reading.with_flags
def fit(
    context: typer.Context,
    file: reading.File,
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The model file to write.")],
    target: Annotated[str | None, typer.Option(help="The column to predict. Default: y.")] = None,
    features: Annotated[
        list[str] | None,
        typer.Option(help="The inputs, with commas or repeated. Default: all other columns."),
    ] = None,
    known_noise_sd: reading.KnownNoiseSd = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Show no progress.")] = False,
    likelihood: Annotated[str, _option("auto, gaussian, count or binary.")] = "auto",
    positive: Annotated[
        str | None, _option("Of two values, the one to give the chance of.")
    ] = None,
    exposure: Annotated[
        str | None, _option("What the target is proportional to.", "COLUMN")
    ] = None,
    weights: Annotated[str | None, _option("Of how many a row is the average.", "COLUMN")] = None,
    groups: Annotated[str | None, _option("Such as a patient's id.", "COLUMN")] = None,
    transform: Annotated[str, _option("The target's scale: auto, none or log.")] = "auto",
    target_bounds: Annotated[
        str, _option("auto, none, or a pair such as 0,100 or 0,null.")
    ] = "auto",
    on_missing: Annotated[str, _option("Rows with a missing input.", "use|drop")] = "use",
    on_unseen: Annotated[str, _option("Categories that the fit never saw.", "use|error")] = "use",
    time: Annotated[str, _option("The axis of a series, or none.", panel=_SERIES)] = "auto",
    by: Annotated[
        list[str] | None, _option("Columns that tell series apart.", panel=_SERIES)
    ] = None,
    step: Annotated[
        str | None, _option("First gather the rows into periods, as in 1d.", panel=_SERIES)
    ] = None,
    aggregate: Annotated[
        str | None, _option("How --step combines rows.", "sum|mean|count|last", _SERIES)
    ] = None,
    seasons: Annotated[str, _option("auto, none, or periods as in 1d,7d.", panel=_SERIES)] = "auto",
    timezone: Annotated[str | None, _option("Such as Europe/Berlin.", panel=_SERIES)] = None,
    holidays: Annotated[str | None, _option("A country, as in US or DE-BY.", panel=_SERIES)] = None,
    noise: Annotated[str, _option(f"The noise variance: {_MODES}")] = "auto",
    signal: Annotated[str, _option(f"The signal variance: {_MODES}")] = "auto",
    kernel: Annotated[str, _option("auto, squared_exponential, matern52 or matern32.")] = "auto",
    ard: Annotated[bool, _option("One length-scale for each input.")] = True,
    inference: Annotated[str, _option("ep, ep_factorized, ep_mc or mcmc.")] = "ep",
    hyperparameters: Annotated[str | None, _option("Starting values.", "JSON|FILE")] = None,
    optimize: Annotated[bool, _option("Or keep the hyperparameters as given.")] = True,
    seed: Annotated[int, _option("The same seed gives the same model.")] = 0,
) -> None:
    """Fit a model to a table, save it, and say how far its bands can be trusted."""
    from hetgp import atomic, summary
    from hetgp.model import Model
    from hetgp.options import FitOptions
    from hetgp.plans import plan_fit

    limits = reading.load_limits()
    asked = reading.options_of(FitOptions, context, hyperparameters=_json_or_file(hyperparameters))
    table = reading.read_table(file, asked, limits)
    named = {"features": reading.names(features, table), "by": reading.names(by, table)}
    asked = asked.model_copy(update={name: value for name, value in named.items() if value})
    plan = plan_fit(table, asked, reading.column_or_number(known_noise_sd, table), limits)
    if out.exists() and file.exists() and out.samefile(file):
        terminal.fail("--out is the table itself. Name another file for the model.")

    started = monotonic()
    # Opened first, so that a bad path wastes no fit.
    with atomic.replacing(out) as sink:
        with terminal.progress(quiet=quiet) as progress:
            model = Model.from_plan(plan, None, progress)
        model.save(sink)
    seconds = monotonic() - started

    description, checks = model.describe(), model.diagnostics()
    terminal.warn(description["warnings"])
    if as_json:
        typer.echo(json.dumps(description | {"diagnostics": checks}, indent=2))
    else:
        saved = printable(str(out))
        typer.echo(f"Fitted {description['rows']:,} rows in {seconds:.1f} s, and saved {saved}\n")
        typer.echo(summary.of_fit(description, checks))


def _json_or_file(given: str | None) -> Any:
    if given is None:
        return None
    try:
        return json.loads(given if given.lstrip().startswith("{") else Path(given).read_bytes())
    except (ValueError, RecursionError) as error:
        terminal.fail(f"--hyperparameters is not valid JSON: {error}.")
