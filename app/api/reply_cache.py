"""Feeds, forecasts and small predictions, which dashboards repeat. A stored model never changes."""

import re
import time
from collections.abc import Hashable
from dataclasses import dataclass, field
from urllib.parse import unquote_to_bytes

from cachetools import LRUCache
from fastapi import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.http import etags
from app.api.http.access import own_path
from app.api.http.metrics import ROUTE
from app.api.requests.dependencies import find_model
from app.service import Service
from app.settings import MEGABYTE

_PATH = re.compile(r"/models/([^/]+)/(predict|forecast)")
_LARGEST_SHARE = 1 / 64  # of the cache, for one reply
_OVERHEAD_BYTES = 1500  # an entry's own Python objects
_OF_A_304 = (b"etag", b"cache-control", b"x-model-id")

_Headers = list[tuple[bytes, bytes]]
_Key = tuple[str, str, bytes, int]  # a model's id, the route, the query and the second, or 0


@dataclass(frozen=True)
class _Reply:
    body: bytes
    nbytes: int
    tag: str = ""
    headers: _Headers = field(default_factory=list)


class ReplyCache:
    """For the event loop's thread alone."""

    def __init__(self, service: Service) -> None:
        self._service = service
        most = int(service.settings.reply_cache_mb * MEGABYTE)
        self._replies = LRUCache[Hashable, _Reply](most, lambda reply: reply.nbytes)

    async def answer(self, app: ASGIApp, scope: Scope, receive: Receive, send: Send) -> None:
        """From the cache, or else from `app`."""
        is_wanted = self._replies.maxsize and scope["method"] == "GET"
        if not (is_wanted and (match := _PATH.fullmatch(own_path(scope)))):
            return await app(scope, receive, send)
        scope[ROUTE] = f"/models/{{model}}/{match[2]}"
        served = await find_model(self._service, match[1], whole=False)
        query = scope["query_string"]
        # A time such as now-7d moves on each second.
        second = int(time.time()) if b"now" in unquote_to_bytes(query) else 0
        key = (served.record.id, match[2], query, second)
        if (reply := self._replies.get(key)) is None:
            return await app(scope, receive, self._keeping(key, send))
        status, headers, body = 200, reply.headers, reply.body
        if etags.is_fresh(Request(scope), reply.tag):
            status, headers, body = 304, [pair for pair in headers if pair[0] in _OF_A_304], b""
        await send({"type": "http.response.start", "status": status, "headers": headers})
        return await send({"type": "http.response.body", "body": body})

    def prediction(self, key: Hashable) -> bytes | None:
        reply = self._replies.get(key)
        return reply.body if reply else None

    def keep_prediction(self, key: Hashable, body: bytes, key_bytes: int) -> None:
        self._put(key, _Reply(body, _OVERHEAD_BYTES + key_bytes + len(body)))

    def _keeping(self, key: _Key, send: Send) -> Send:
        """Keeps a reply that comes in one piece, unless the name has moved to another version."""
        start: Message | None = None

        async def send_and_keep(message: Message) -> None:
            nonlocal start
            if start and start["status"] == 200 and not message.get("more_body"):
                self._keep(key, start["headers"], message.get("body", b""))
            start = {**message} if message["type"] == "http.response.start" else None
            await send(message)

        return send_and_keep

    def _keep(self, key: _Key, headers: _Headers, body: bytes) -> None:
        named = dict(headers)
        nbytes = _OVERHEAD_BYTES + len(key[2]) + len(body) + sum(map(len, named.values()))
        if named.get(b"x-model-id") == key[0].encode():
            self._put(key, _Reply(body, nbytes, named.get(b"etag", b"").decode(), headers))

    def _put(self, key: Hashable, reply: _Reply) -> None:
        if reply.nbytes <= _LARGEST_SHARE * self._replies.maxsize:
            self._replies[key] = reply
