"""``hetgp predict``: what POST /predict does, with no server."""

import math
from pathlib import Path
from typing import Annotated

import typer

from hetgp.cli import reading, terminal


@reading.with_flags
def predict(
    context: typer.Context,
    model_file: Annotated[
        Path, typer.Argument(metavar="MODEL", help="From `hetgp fit`, the service or Python.")
    ],
    file: reading.File,
    levels: Annotated[
        list[str] | None,
        typer.Option(metavar="P,...", help="The intervals' probabilities. Default: 0.95."),
    ] = None,
    quantiles: Annotated[
        list[str] | None, typer.Option(metavar="P,...", help="Quantiles of a new observation.")
    ] = None,
    above: Annotated[
        float | None, typer.Option(help="Add the chance that a new observation exceeds this.")
    ] = None,
    explain: Annotated[
        bool, typer.Option("--explain", help="Print each input's contribution to the mean instead.")
    ] = False,
    known_noise_sd: reading.KnownNoiseSd = None,
    keep: Annotated[
        list[str] | None,
        typer.Option(metavar="A,...", help="Columns to carry through, such as ids."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON records.")] = False,
) -> None:
    """Predict each row of a table, and print CSV: the inputs, the mean and the error bars."""
    from hetgp import tables
    from hetgp.model import load

    asked = _probabilities("--levels", levels) or [0.95]
    extra = _probabilities("--quantiles", quantiles)
    with model_file.open("rb") as source:
        model = load(source)
    options = reading.options_of(tables.ReadOptions, context)
    table = reading.read_table(file, options, reading.load_limits(), model.encoding)
    noise, kept = reading.column_or_number(known_noise_sd, table), reading.names(keep, table) or ()
    inputs = tables.encode(model.encoding, table, known_noise_sd=noise, keep=kept)
    if explain:
        found = model.explain(inputs)
    else:
        found = model.predict(inputs, levels=asked, quantiles=extra, above=above)
    terminal.warn(found.warnings)
    terminal.print_rows(found.rows(), as_json=as_json)


def _probabilities(flag: str, given: list[str] | None) -> list[float]:
    found = []
    for text in ",".join(given).split(",") if given else ():
        try:
            probability = float(text)
        except ValueError:
            probability = math.nan
        if not 0 < probability < 1:
            terminal.fail(f"Bad {flag}: {text[:80]!r} is not between 0 and 1, as 0.95 is.")
        found.append(probability)
    return found
