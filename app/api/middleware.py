"""What every request passes through: its id, access, the size limit, the log and the metrics."""

import random
import re
import time
from contextlib import suppress

from fastapi import Request
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app import logs, workload
from app.api.http import problems
from app.api.http.access import PROBES, Access, own_path
from app.api.http.metrics import Metrics, route_of
from app.api.large.admission import LargeRequests
from app.api.reply_cache import ReplyCache
from app.api.requests.bodies import Body
from app.api.routes.predict import predict
from app.errors import TooLarge
from app.settings import MEGABYTE, Settings

_REQUEST_ID = re.compile(rb"[A-Za-z0-9._-]{1,64}")
_PREDICT = "/predict"
_CLIENT_LEFT = 499  # nginx's code for it; only the log and the metrics see it


class Middleware:
    """Plain ASGI: Starlette's BaseHTTPMiddleware would cost more than a small prediction."""

    def __init__(
        self,
        app: ASGIApp,
        settings: Settings,
        metrics: Metrics,
        replies: ReplyCache,
        large: LargeRequests,
    ) -> None:
        self._app = app
        self._settings = settings
        self._access = Access(settings)
        self._replies = replies
        self._large = large
        self._metrics = metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        if scope["method"] == "HEAD":  # the server, whose scope this leaves alone, drops the body
            scope = {**scope, "method": "GET"}
        if (root := self._settings.root_path) and not scope.get("root_path"):
            scope = _below(root, scope)
        started, status = time.perf_counter(), 0
        headers = dict(scope["headers"])
        request_id = headers.get(b"x-request-id", b"")
        if not _REQUEST_ID.fullmatch(request_id):
            request_id = b"%016x" % random.getrandbits(64)
        logs.request_id.set(request_id.decode())

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                workload.may_hand_over.set(False)
                own = [name for name, _ in message["headers"]]
                message["headers"] = [*message["headers"], (b"x-request-id", request_id)]
                if b"x-content-type-options" not in own:
                    message["headers"].append((b"x-content-type-options", b"nosniff"))
            await send(message)

        try:
            self._access.check(scope, headers)
            limited = self._limited(scope, headers, receive)
            await self._replies.answer(self._by_size, scope, limited, send_marked)
        except ClientDisconnect:
            status = _CLIENT_LEFT
        except Exception as error:
            if status:
                raise
            await problems.reply_to(error, Request(scope))(scope, receive, send_marked)
        finally:
            self._record(scope, status, time.perf_counter() - started)

    async def _by_size(self, scope: Scope, receive: Receive, send: Send) -> None:
        workload.may_hand_over.set(True)
        body = Body(receive)
        while not body.is_whole and body.nbytes <= workload.MANY_BYTES:
            await body.read_chunk()
        with suppress(workload.LargeRequest):
            workload.hand_over_if(body.nbytes > workload.MANY_BYTES)
            return await self._dispatch(scope, body.replayed(), send)
        return await self._large.answer(self._dispatch, scope, body, send)

    async def _dispatch(self, scope: Scope, receive: Receive, send: Send) -> None:
        """/predict needs nothing of FastAPI's routing, which costs more than a batched row."""
        if own_path(scope) == _PREDICT and scope["method"] == "POST":
            response = await predict(Request(scope, receive))
            await response(scope, receive, send)
        else:
            await self._app(scope, receive, send)

    def _limited(self, scope: Scope, headers: dict[bytes, bytes], receive: Receive) -> Receive:
        """Refuse a declared length at once, and count a chunked body as it arrives."""
        if scope["path"].endswith("/models/import"):
            limit, setting = self._settings.max_model_bytes, "HETGP_MAX_MODEL_MB"
        else:
            limit, setting = self._settings.max_body_bytes, "HETGP_MAX_BODY_MB"
        if b"content-length" in headers and b"transfer-encoding" not in headers:
            if int(headers[b"content-length"]) > limit:
                raise _too_large(limit, setting)
            return receive
        received = 0

        async def counting() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > limit:
                raise _too_large(limit, setting)
            return message

        return counting

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        route = _PREDICT if own_path(scope) == _PREDICT else route_of(scope)
        self._metrics.observe(scope["method"], route, status, seconds)
        if status != 200 or route not in PROBES:
            logs.info(
                "request",
                method=scope["method"],
                path=scope["path"],
                status=status,
                ms=round(1000 * seconds, 2),
            )


def _below(root: str, scope: Scope) -> Scope:
    """The proxy strips the prefix, and ASGI wants it at the start of the path."""
    paths = {"path": root + scope["path"], "raw_path": root.encode() + scope.get("raw_path", b"")}
    return {**scope, **paths, "root_path": root}


def _too_large(limit: int, setting: str) -> TooLarge:
    return TooLarge(
        f"The body is larger than the limit of {limit / MEGABYTE:g} MB. "
        f"Send less, or raise {setting}."
    )
