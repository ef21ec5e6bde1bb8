"""So many large requests at a time, within one bound on their memory, while their clients stay."""

import asyncio
from collections.abc import Coroutine
from typing import Any

from fastapi import Request
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app import logs, workload
from app.api.http.access import only_reads, own_path
from app.api.http.metrics import ROUTE
from app.api.large.child import MakeApp, Notes
from app.api.large.pool import CannotStart, Child, Pool
from app.api.requests.bodies import Body
from app.api.routes.jobs import follow
from app.errors import QueueFull, TooLarge, Unavailable
from app.service import Service
from app.settings import MEGABYTE

_CHECK_SECONDS = 0.05
_STALLED_SECONDS = 60  # in which a client takes none of its reply
_SHARE_OF_BODIES = 0.5  # of the memory
_OF_THE_SCOPE = (
    *("type", "asgi", "http_version", "method", "scheme", "server", "client"),
    *("path", "raw_path", "root_path", "query_string", "headers"),
)


class LargeRequests:
    def __init__(self, service: Service, make_app: MakeApp) -> None:
        self._service, self._settings = service, service.settings
        self._pool = Pool(make_app, service.settings)
        self._slots = asyncio.Semaphore(service.settings.large_request_slots)
        self._most_bytes = service.settings.large_requests_memory_mb * MEGABYTE
        self._bodies: set[Body] = set()

    @property
    def count(self) -> int:
        """Those that are being received, wait or run."""
        return len(self._bodies)

    def close(self) -> None:
        self._pool.end_idle()

    async def answer(self, app: ASGIApp, scope: Scope, body: Body, send: Send) -> None:
        """`app` answers in this process, if no child can be started."""
        self._bodies.add(body)
        try:
            while not body.is_whole:
                await body.read_chunk()
                if self._body_bytes() > max(_SHARE_OF_BODIES * self._most_bytes, body.nbytes):
                    raise self._short_of_memory()
            reply = _Reply(send)
            work = self._in_a_slot(app, scope, body, reply.send)
            # A change that was sent whole is made, as a small one would be.
            if only_reads(scope["method"], own_path(scope)):
                work = _first(work, _watch_client(body.from_the_client, reply))
            notes = await work
        finally:
            self._bodies.remove(body)
        if notes and notes.queued:
            job, wait = notes.queued
            self._service.queue.on_submit(job.queue)
            response = await follow(Request(scope), self._service, job, wait)
            await response(scope, body.from_the_client, send)

    async def _in_a_slot(self, app: ASGIApp, scope: Scope, body: Body, send: Send) -> Notes | None:
        try:
            async with asyncio.timeout(self._settings.large_request_wait_seconds):
                await self._slots.acquire()
        except TimeoutError:
            raise QueueFull(
                "Other large requests have taken every slot. Try again later, ask for less at "
                "once, or raise HETGP_LARGE_REQUEST_SLOTS."
            ) from None
        try:
            return await self._in_a_child(await self._pool.take(), scope, body, send)
        except CannotStart as error:
            logs.warning("a large request runs in the API's own process", reason=str(error))
            workload.may_hand_over.set(False)
            await app(scope, body.replayed(), send)
            return None
        finally:
            self._slots.release()

    async def _in_a_child(self, child: Child, scope: Scope, body: Body, send: Send) -> Notes:
        notes = None
        try:
            notes = await _first(self._relay(child, scope, body, send), self._watch_memory(child))
        except (EOFError, ConnectionError) as error:
            raise Unavailable(
                "The process that worked on this request died, as happens when the machine runs "
                "out of memory. Try again, or ask for less at once."
            ) from error
        finally:
            self._pool.give_back(child, has_answered=notes is not None)
        assert isinstance(notes, Notes)
        return notes

    async def _relay(self, child: Child, scope: Scope, body: Body, send: Send) -> Notes:
        channel = child.channel
        plain = {name: scope[name] for name in _OF_THE_SCOPE if name in scope}
        await channel.send((plain, logs.request_id.get()))
        for chunk in body.drained():
            await channel.send(chunk)
        await channel.send(b"")
        message, notes = await channel.receive()
        assert isinstance(notes, Notes)
        scope[ROUTE] = notes.route
        self._service.database.was_full |= notes.was_full
        if not only_reads(scope["method"], own_path(scope)):
            self._service.models.forget_references()
        while True:
            if not notes.queued:
                await send(message)
            if _is_last(message):
                return notes
            message = await channel.receive()

    async def _watch_memory(self, child: Child) -> None:
        """Past the bound, idle children go first, and then the request that began last."""
        while True:
            await asyncio.sleep(_CHECK_SECONDS)
            if child.resident_bytes > self._most_bytes:
                raise TooLarge(
                    f"The request needs more than {self._settings.large_requests_memory_mb:g} MB "
                    "of memory. Ask for less at once, or raise HETGP_LARGE_REQUESTS_MEMORY_MB."
                )
            is_over = self._pool.resident_bytes + self._body_bytes() > self._most_bytes
            if is_over and not self._pool.end_idle() and child is self._pool.busy[-1]:
                raise self._short_of_memory()

    def _body_bytes(self) -> int:
        return sum(body.nbytes for body in self._bodies)

    def _short_of_memory(self) -> QueueFull:
        return QueueFull(
            f"Large requests have used up their {self._settings.large_requests_memory_mb:g} MB of "
            "memory. Try again later, or raise HETGP_LARGE_REQUESTS_MEMORY_MB."
        )


class _Reply:
    def __init__(self, send: Send) -> None:
        self._send, self.has_ended = send, False

    async def send(self, message: Message) -> None:
        try:
            async with asyncio.timeout(_STALLED_SECONDS):
                await self._send(message)
        except TimeoutError:
            raise ClientDisconnect from None
        self.has_ended = _is_last(message)


def _is_last(message: Message) -> bool:
    return message["type"] == "http.response.body" and not message.get("more_body")


async def _watch_client(receive: Receive, reply: _Reply) -> None:
    """A server also reports a disconnect once the reply has ended."""
    while (await receive())["type"] != "http.disconnect":
        pass
    if reply.has_ended:
        await asyncio.Event().wait()
    raise ClientDisconnect


async def _first(work: Coroutine[Any, Any, Any], guard: Coroutine[Any, Any, None]) -> Any:
    """The work's result, unless the guard raises before there is one."""
    tasks = [asyncio.create_task(work), asyncio.create_task(guard)]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        return next(task for task in tasks if task.done()).result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
