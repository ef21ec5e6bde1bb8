"""Showing how far a fit has come, in a terminal or a notebook."""

import html
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext

Report = Callable[[float, str], None]

_QUIET_SECONDS = 1.0  # a fit that ends sooner shows nothing
_REDRAW_SECONDS = 0.2


def reporter(progress: bool | Report) -> AbstractContextManager[Report | None]:
    """For the library's `progress` argument: on, off, or the caller's own function."""
    if callable(progress):
        return nullcontext(progress)
    if not progress:
        return nullcontext()
    return _once_it_is_long(_notebook_bar if _in_a_notebook() else terminal_bar)


@contextmanager
def terminal_bar() -> Iterator[Report | None]:
    """On standard error; None if that cannot be redrawn."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if not console.is_interactive:
        yield None
        return
    bar = progress.Progress(
        progress.BarColumn(24),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}", markup=False),
        console=console,
        redirect_stdout=False,
    )
    with bar:
        task = bar.add_task("", total=1)
        yield lambda fraction, stage: bar.update(task, completed=fraction, description=stage)


@contextmanager
def _once_it_is_long(bar: Callable[[], AbstractContextManager[Report | None]]) -> Iterator[Report]:
    due = time.monotonic() + _QUIET_SECONDS
    opened: list[Report | None] = []

    def report(fraction: float, stage: str) -> None:
        nonlocal due
        if time.monotonic() < due and not (opened and fraction == 1):
            return
        due = time.monotonic() + _REDRAW_SECONDS
        if not opened:
            opened.append(stack.enter_context(bar()))
        if opened[0]:
            opened[0](fraction, stage)

    with ExitStack() as stack:
        yield report


def _in_a_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def _notebook_bar() -> Iterator[Report]:
    """Plain HTML, which needs no widgets."""
    handle = sys.modules["IPython"].display.display({"text/plain": ""}, raw=True, display_id=True)

    def draw(fraction: float, stage: str) -> None:
        text = f"{fraction:.0%} {stage}"
        bar = f'<progress value="{fraction:.3f}"></progress> {html.escape(text)}'
        handle.update({"text/html": bar, "text/plain": text}, raw=True)

    yield draw
