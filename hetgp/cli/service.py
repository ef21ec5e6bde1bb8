"""``hetgp serve``, ``hetgp worker`` and ``hetgp backup``."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

from hetgp.cli import terminal


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")] = 8000,
    no_worker: Annotated[
        bool, typer.Option("--no-worker", help="Leave the fits to `hetgp worker` processes.")
    ] = False,
) -> None:
    """Run the API, with a worker for the fits. Settings come from HETGP_* variables."""
    with _service() as daemons:
        daemons.serve(host, port, with_worker=not no_worker)


def worker() -> None:
    """Run a worker alone, on the database that the API uses."""
    with _service() as daemons:
        daemons.work()


def backup(file: Annotated[Path, typer.Argument(help="The copy to write.")]) -> None:
    """Copy the SQLite database while the service runs. FILE appears only once it is whole."""
    with _service() as daemons:
        daemons.back_up(file)


@contextmanager
def _service() -> Iterator[Any]:
    """The library never imports the service. These commands only hand the process over to it."""
    found = getattr(find_spec("app"), "origin", None) or "."
    if not Path(found).resolve().parent.with_name("hetgp_core").is_dir():
        terminal.fail(
            f"{found} hides the service's own package `app`. Take its folder off PYTHONPATH."
        )
    try:
        yield import_module("app.daemons")
    except import_module("app.errors").StartupError as error:
        terminal.fail(str(error))
