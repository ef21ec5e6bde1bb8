"""Requests to the service: the key, the retries, and refusals as errors."""

import time
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import httpx

_NOT_TAKEN = (429, 503)  # the service's own answers: it did nothing
_UNCERTAIN = (502, 504)  # a proxy's: the service may have acted
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 8.0  # seconds
_PAGE = 1000


class ServiceError(RuntimeError):
    """The service refused, a job failed, or nothing answered. The message is the service's own."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Connection:
    def __init__(self, url: str, key: str | None, patience: float) -> None:
        self.http = httpx.Client(base_url=url, timeout=httpx.Timeout(600, connect=10))
        if key and self.http.base_url.userinfo:  # a proxy's user and password take Authorization
            self.http.headers["X-API-Key"] = key
        elif key:
            self.http.headers["Authorization"] = f"Bearer {key}"
        self._patience = patience
        self._was_reached = False  # until then, a refused connection is a wrong address

    def request(
        self, method: str, path: str, *, if_repeated: Collection[int] = (), **request: Any
    ) -> httpx.Response:
        """Send a request that can be repeated without harm, until it is answered.

        `if_repeated` lists the refusals that a try gets when an earlier one, whose answer was lost,
        did the work. After such a loss they are returned, not raised.
        """
        deadline, pause, may_have_acted = None, _FIRST_PAUSE, False
        while True:
            least = 0.0
            try:
                reply = self.http.request(method, path, **request)
            except httpx.TransportError as error:
                address = self.http.base_url.copy_with(userinfo=b"")
                failure = ServiceError(f"Nothing answered at {address}: {error}")
                never_sent = isinstance(error, httpx.ConnectError | httpx.UnsupportedProtocol)
                if never_sent and not self._was_reached:
                    raise failure from None
                may_have_acted |= not never_sent
            else:
                self._was_reached = True
                if reply.is_success or (may_have_acted and reply.status_code in if_repeated):
                    return reply
                failure = ServiceError(_detail(reply), reply.status_code)
                if reply.status_code not in (*_NOT_TAKEN, *_UNCERTAIN):
                    raise failure
                may_have_acted |= reply.status_code in _UNCERTAIN
                if (asked := reply.headers.get("Retry-After", "")).isdecimal():
                    least = pause = float(asked)
            # From the first failure: a proxy may take minutes to give up on a try.
            deadline = deadline or time.monotonic() + self._patience
            if (left := deadline - time.monotonic()) <= least:
                raise failure
            time.sleep(min(pause, left))
            pause = min(max(2 * pause, _FIRST_PAUSE), _LONGEST_PAUSE)

    def json(self, method: str, path: str, **request: Any) -> dict[str, Any]:
        return dict(self.request(method, path, **request).json())

    def pages(self, path: str, query: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
        offset, total = 0, 1
        while offset < total:
            page = self.json("GET", path, params={**query, "limit": _PAGE, "offset": offset})
            yield from page["items"]
            offset, total = offset + _PAGE, page["total"]


def _detail(reply: httpx.Response) -> str:
    try:
        return str(reply.json()["detail"])
    except (ValueError, KeyError, TypeError):  # from a proxy, not from the service
        return f"{reply.status_code} {reply.reason_phrase}"
