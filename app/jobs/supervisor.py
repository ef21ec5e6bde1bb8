"""Run a task in a child process, within the limits on time and memory."""

import signal
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

import psutil

from app import logs, processes
from app.jobs import child
from app.jobs.tasks import Died, Failed, Progress
from app.settings import MEGABYTE, Settings

T = TypeVar("T")

_CHECK_SECONDS = 0.05
_TICK_SECONDS = 0.25


def supervise(
    task: child.Work[T],
    settings: Settings,
    tick: Callable[[Progress], None],
    *,
    threads: int,
    spent: float = 0.0,
    what: str = "fit",
) -> T | Failed | Died:
    """`tick` is called four times a second, and may raise to stop the fit.

    `spent` is how much of the time limit other parts of the job have used.
    """
    context = processes.context()
    pipe, their_end = context.Pipe(duplex=False)
    process = context.Process(
        target=child.main, args=(task, their_end, threads, settings.fit_niceness), daemon=True
    )
    with pipe:
        try:
            with their_end:
                process.start()
        except (OSError, EOFError) as error:
            return Died(f"its process could not start ({error})")
        logs.info(f"{what} started", pid=process.pid)
        watched = _find(process)
        try:
            outcome: T | Failed = _watch(pipe, watched, settings, tick, spent)
            return outcome
        except (EOFError, OSError):
            return Died(_cause_of_death(process))
        finally:
            _kill(watched)
            process.join(timeout=5)


def _watch(
    pipe: Connection,
    process: psutil.Process | None,
    settings: Settings,
    tick: Callable[[Progress], None],
    spent: float,
) -> Any:
    """What the process sent in the end, or the `Failed` of a limit."""
    started = ticked = time.monotonic()
    progress = Progress(0.0, "starting")
    while True:
        if _resident_bytes(process) > settings.max_fit_memory_mb * MEGABYTE:
            return Failed(
                f"The fit passed its memory limit of {settings.max_fit_memory_mb:g} MB. "
                "Send fewer rows or features, or raise HETGP_MAX_FIT_MEMORY_MB."
            )
        wait = _CHECK_SECONDS
        while pipe.poll(wait):
            message = pipe.recv()
            if not isinstance(message, Progress):
                return message
            progress, wait = message, 0
        if spent + time.monotonic() - started > settings.max_fit_seconds:
            return Failed(
                f"The fit passed its time limit of {settings.max_fit_seconds:g} s. "
                "Send fewer rows or features, or raise HETGP_MAX_FIT_SECONDS."
            )
        if time.monotonic() - ticked >= _TICK_SECONDS:
            tick(progress)
            ticked = time.monotonic()


def _find(process: BaseProcess) -> psutil.Process | None:
    """psutil's handle still works if the fork server dies, and never hits a reused pid."""
    with suppress(psutil.Error):
        return psutil.Process(process.pid)
    return None


def _resident_bytes(process: psutil.Process | None) -> int:
    with suppress(psutil.Error):
        return process.memory_info().rss if process else 0
    return 0


def _kill(process: psutil.Process | None) -> None:
    with suppress(psutil.Error):
        if process:
            process.kill()


def _cause_of_death(process: BaseProcess) -> str:
    process.join(timeout=5)
    code = process.exitcode
    if code is None or code >= 0:
        return f"its process exited with code {code}"
    name = {int(known): known.name for known in signal.Signals}.get(-code, f"signal {-code}")
    hint = ", as happens when the machine runs out of memory" if name == "SIGKILL" else ""
    return f"its process was killed by {name}{hint}"
