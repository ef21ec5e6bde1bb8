"""The refusals that the service states on purpose. `api.http.problems` makes them replies."""


class Problem(Exception):
    """Its message names the cause and what to change."""

    status = 500
    retry_after: int | None = None


class Malformed(Problem):
    status = 400


class Unauthorized(Problem):
    status = 401


class Forbidden(Problem):
    status = 403


class NotFound(Problem):
    status = 404


class Conflict(Problem):
    status = 409


class NotFittedYet(Conflict):
    retry_after = 1


class TooLarge(Problem):
    status = 413


class Unsupported(Problem):
    status = 415


class Invalid(Problem):
    status = 422


class QueueFull(Problem):
    status = 429
    retry_after = 5


class Unavailable(Problem):
    status = 503
    retry_after = 2


class DiskFull(Unavailable):
    retry_after = 10


class NoRoom(DiskFull):
    """Refused before the disk is really full, so smaller writes still work."""


class StartupError(Exception):
    """The process cannot start, for a reason that the operator can mend."""


def quoted(text: str, limit: int = 80) -> str:
    """A user's text, fit to stand in a message."""
    return repr(text if len(text) <= limit else text[:limit] + "...")
