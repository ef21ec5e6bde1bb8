"""Starting a job exactly once, and waiting for its end."""

import secrets
from typing import Any

from hetgp.client.connection import Connection, ServiceError
from hetgp.progress import Report, reporter

_POLL_SECONDS = 0.5


def only_once() -> dict[str, str]:
    """The header with which a request that is sent twice still makes one job."""
    return {"Idempotency-Key": secrets.token_hex(16)}


def succeeded(
    connection: Connection, job: dict[str, Any], progress: bool | Report
) -> dict[str, Any]:
    """The job once it has ended, which must be well."""
    with reporter(progress) as report:
        while job["status"] in ("queued", "running"):
            try:
                job = connection.json("GET", f"/jobs/{job['id']}", params={"wait": _POLL_SECONDS})
            except ServiceError as error:
                raise ServiceError(
                    f"Lost track of the job {job['id']}, which may still finish. {error}",
                    error.status,
                ) from None
            if report:
                report(job["progress"]["fraction"], job["progress"]["stage"])
    if job["status"] != "succeeded":
        raise ServiceError(job["error"] or f"The job {job['id']} was {job['status']}.")
    return job
