"""Which requests are large. The API's process hands those to a child (`app.api.large`).

A thread could not be stopped once its client had left, and would hold the interpreter's lock
against every small request.
"""

from contextvars import ContextVar

# Each is roughly a tenth of a second's work.
MANY_BYTES = 512 * 1024  # of a body, once unpacked
MANY_ROWS = 5000  # to predict
MANY_VALUES = 250_000  # in a matrix of draws or covariances, or in a stored table
MANY_SHARDS = 4  # to load and join

may_hand_over: ContextVar[bool] = ContextVar("may_hand_over", default=False)


class LargeRequest(Exception):
    """Stops a request, which then runs again from its start in a child process."""


def hand_over_if(is_large: bool) -> None:
    """Call it before the request has changed anything, or begun its reply."""
    if is_large and may_hand_over.get():
        raise LargeRequest
