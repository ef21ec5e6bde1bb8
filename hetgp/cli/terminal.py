"""What the commands write to a terminal: one-line errors, warnings and the progress bar."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NoReturn

import typer
from typer.core import TyperCommand

from hetgp.printing import printable
from hetgp.progress import Report, terminal_bar

_FAILED, _MISUSED = 1, 2


class OneLineCommand(TyperCommand):
    """Says what went wrong in one line, be it the arguments or the data."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except Exception as error:
            # Typer exports no name for its usage errors.
            if not hasattr(error, "format_message"):
                raise
            fail(f"{error.format_message()} See `{ctx.command_path} --help`.", _MISUSED)

    def invoke(self, ctx: Any) -> Any:
        from hetgp_core import FitError, InputError

        try:
            return super().invoke(ctx)
        except BrokenPipeError:  # as in `hetgp predict ... | head`
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise typer.Exit(0) from None
        except OSError as error:
            fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
        except MemoryError:
            fail("There is not enough memory. Use fewer rows or inputs.")
        except (FitError, InputError) as error:
            fail(str(error))


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        typer.echo(f"warning: {printable(warning)}", err=True)


def print_rows(columns: Mapping[str, Any], *, as_json: bool) -> None:
    from hetgp.answers import flat

    sys.stdout.buffer.write(flat.to_json(columns) + b"\n" if as_json else flat.to_csv(columns))
    sys.stdout.buffer.flush()


@contextmanager
def progress(*, quiet: bool) -> Iterator[Report | None]:
    """On standard error. A log, which cannot be redrawn, gets a line for each stage."""
    if quiet:
        yield None
        return
    with terminal_bar() as bar:
        yield bar or _stage_lines()


def _stage_lines() -> Report:
    last = None

    def report(fraction: float, stage: str) -> None:
        nonlocal last
        if stage != last:
            typer.echo(f"{fraction:4.0%} {stage}", err=True)
        last = stage

    return report


def fail(message: str, status: int = _FAILED) -> NoReturn:
    typer.echo(f"hetgp: {printable(message)}", err=True)
    raise typer.Exit(status) from None
