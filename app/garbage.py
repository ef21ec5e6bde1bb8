"""Garbage collection that is safe and short in a process with many threads.

Python 3.11 collects in the middle of an allocation, and a finaliser may then let another thread
run. If both threads are reading an object's ``__dict__`` for the first time, as SQLAlchemy and
``cached_property`` do, they make two dictionaries over the same memory, and the process crashes
later. Python 3.12 collects only between instructions. On 3.11 a thread of our own does that.
"""

import gc
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_LOOK_SECONDS = 0.05


@contextmanager
def collected_safely() -> Iterator[None]:
    """Enter this after the imports, and before threads start."""
    with ExitStack() as undo:
        gc.freeze()  # or each full collection would stall requests to walk every module's objects
        undo.callback(gc.unfreeze)
        if sys.version_info < (3, 12) and gc.isenabled():
            gc.disable()
            undo.callback(gc.enable)
            done = threading.Event()
            undo.callback(done.set)
            threading.Thread(target=_collect, args=(done,), name="collector", daemon=True).start()
        yield


def _collect(done: threading.Event) -> None:
    while not done.wait(_LOOK_SECONDS):
        generations = enumerate(zip(gc.get_count(), gc.get_threshold(), strict=True))
        if due := [generation for generation, (count, limit) in generations if count > limit]:
            gc.collect(due[-1])
