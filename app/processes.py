"""Child processes that start fast and never outlive their parent."""

import multiprocessing
import os
import signal
import sys
import threading
from contextlib import suppress
from functools import cache
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any


@cache
def context() -> Any:
    """A fork server with NumPy and SciPy loaded, or plain spawning where there is no fork."""
    # The helpers start as `python -c`, and would import any app.py in the working directory.
    os.environ["PYTHONSAFEPATH"] = "1"
    if "forkserver" not in multiprocessing.get_all_start_methods():
        return multiprocessing.get_context("spawn")
    from multiprocessing import forkserver

    # Every child runs the main script's imports again, unless the fork server has them already.
    launchers = [name for name in ("hetgp.cli", "uvicorn") if name in sys.modules]
    forkserver.set_forkserver_preload([*launchers, "app.jobs.preload"])
    forkserver.ensure_running()
    return multiprocessing.get_context("forkserver")


def warm_up() -> None:
    """Start the fork server early. On a full disk that has to wait until the first fit."""
    with suppress(OSError):
        context()


def become_child(niceness: int) -> None:
    """Run first in a child: yield to the parent in processor time and memory, and die with it."""
    # Ctrl-C and service managers signal the whole group. The parent decides what happens to us.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(niceness)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        os._exit(1)
