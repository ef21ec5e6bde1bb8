"""The process that answers large requests, one at a time.

It receives a request's scope and id, its body in chunks, and then an empty chunk. It sends the
reply's ASGI messages, the first of them with `Notes`.
"""

import asyncio
import socket
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from fastapi import FastAPI, Request, Response
from starlette.types import Message, Scope
from threadpoolctl import threadpool_limits

from app import garbage, logs
from app.api.http import problems
from app.api.http.metrics import route_of
from app.api.large.channel import Channel
from app.api.routes.jobs import QUEUED
from app.processes import become_child
from app.service import Service
from app.settings import Settings
from app.store.jobs import JobRecord

MakeApp = Callable[[Settings], FastAPI]

_CHUNK_BYTES = 256 * 1024  # so that passing one on never holds the API's event loop up


@dataclass(frozen=True)
class Notes:
    """What the API's process would have known, had it answered the request itself."""

    route: str
    was_full: bool
    queued: tuple[JobRecord, float | None] | None  # a job, and how long to wait for it


def main(make_app: MakeApp, settings: Settings, end: socket.socket) -> None:
    become_child(settings.fit_niceness)
    logs.configure(settings.log_level)
    app = make_app(settings)
    app.add_exception_handler(Exception, _reply_to_a_crash)
    app.state.service.waits_for_jobs = False
    with garbage.collected_safely(), threadpool_limits(1), suppress(EOFError, ConnectionError):
        asyncio.run(_serve(app, end))


async def _reply_to_a_crash(request: Request, error: Exception) -> Response:
    return problems.reply_to(error, request)


async def _serve(app: FastAPI, end: socket.socket) -> None:
    channel, has_ended = await Channel.over(end), True
    while has_ended:  # only by leaving can it say that a reply broke off
        scope, request_id = await channel.receive()
        logs.request_id.set(request_id)
        has_ended = await _answer(app, scope, channel)


async def _answer(app: FastAPI, scope: Scope, channel: Channel) -> bool:
    """Whether the reply reached its end."""
    service: Service = app.state.service
    service.models.forget_references()  # the API's process may have told the client of a change
    service.database.was_full, has_ended = False, False
    body = deque([await channel.receive()])
    while body[-1]:
        body.append(await channel.receive())

    async def receive() -> Message:
        if not body:
            await asyncio.Event().wait()  # if the client leaves, this process is killed
        return {"type": "http.request", "body": body.popleft(), "more_body": bool(body)}

    async def send(message: Message) -> None:
        nonlocal has_ended
        if message["type"] == "http.response.start":
            notes = Notes(route_of(scope), service.database.was_full, scope.get(QUEUED))
            return await channel.send((message, notes))
        content, has_more = message.get("body", b""), message.get("more_body", False)
        for start in range(0, len(content) or 1, _CHUNK_BYTES):
            has_ended = not has_more and start + _CHUNK_BYTES >= len(content)
            chunk = bytes(content[start : start + _CHUNK_BYTES])
            await channel.send({**message, "body": chunk, "more_body": not has_ended})
        return None

    with suppress(Exception):  # which `_reply_to_a_crash` has logged
        await app(scope, receive, send)
    return has_ended
