"""One BLAS thread, for work whose matrices are all small: more threads would only slow it down."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock

from threadpoolctl import ThreadpoolController

ONE_THREAD_BELOW_ROWS = 1000

_lock, _limit, _holders = Lock(), ExitStack(), list[None]()


@contextmanager
def one_thread(wanted: bool) -> Iterator[None]:
    """The limit is the whole process's, so the last caller to leave is the one that lifts it."""
    if not wanted:
        yield
        return
    with _lock:
        if not _holders:
            _limit.enter_context(_pools().limit(limits=1))
        _holders.append(None)
    try:
        yield
    finally:
        with _lock:
            _holders.pop()
            if not _holders:
                _limit.close()


@cache
def _pools() -> ThreadpoolController:
    """Finding them is slow, and the core has loaded all that it uses."""
    return ThreadpoolController()
