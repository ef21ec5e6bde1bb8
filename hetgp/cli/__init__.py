"""The ``hetgp`` command. Commands import what is slow to load only when they run."""

from importlib.metadata import version
from typing import Annotated

import typer

from hetgp.cli import fit, forecast, predict, service
from hetgp.cli.terminal import OneLineCommand

cli = typer.Typer(
    help="Honest error bars from data, with heteroscedastic Gaussian processes.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
cli.command()(service.serve)
cli.command()(service.worker)
cli.command(cls=OneLineCommand)(service.backup)
cli.command(cls=OneLineCommand)(fit.fit)
cli.command(cls=OneLineCommand)(predict.predict)
cli.command(cls=OneLineCommand)(forecast.forecast)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"hetgp {version('hetgp')}")
        raise typer.Exit


@cli.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def main() -> None:
    cli(prog_name="hetgp")
