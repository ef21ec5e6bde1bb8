"""The children that answer large requests. One that has answered stays, with its loaded models."""

import asyncio
import socket
from contextlib import suppress

import psutil
from anyio import to_thread

from app import logs, processes
from app.api.large import child
from app.api.large.channel import Channel
from app.settings import Settings

_IDLE_SECONDS = 120


class CannotStart(Exception):
    """As on a full disk, or under a server whose processes may have no children."""


class Child:
    def __init__(self, process: psutil.Process, channel: Channel) -> None:
        self._process, self.channel = process, channel

    @property
    def resident_bytes(self) -> int:
        with suppress(psutil.Error):
            return int(self._process.memory_info().rss)
        return 0

    def kill(self) -> None:
        with suppress(psutil.Error):
            self._process.kill()
        self.channel.close()


class Pool:
    def __init__(self, make_app: child.MakeApp, settings: Settings) -> None:
        self._make_app, self._settings = make_app, settings
        self._idle: dict[Child, asyncio.TimerHandle] = {}
        self.busy: list[Child] = []  # in the order in which they began

    @property
    def resident_bytes(self) -> int:
        return sum(one.resident_bytes for one in (*self.busy, *self._idle))

    async def take(self) -> Child:
        while self._idle:
            taken, timer = self._idle.popitem()
            timer.cancel()
            if taken.channel.is_open:
                break
            taken.kill()
        else:
            taken = await self._start()
        self.busy.append(taken)
        return taken

    def give_back(self, taken: Child, *, has_answered: bool) -> None:
        self.busy.remove(taken)
        if has_answered:
            loop = asyncio.get_running_loop()
            self._idle[taken] = loop.call_later(_IDLE_SECONDS, self._end, taken)
        else:
            taken.kill()

    def end_idle(self) -> bool:
        """False if there were none."""
        idle = list(self._idle)
        for one in idle:
            self._end(one)
        return bool(idle)

    def _end(self, idle: Child) -> None:
        self._idle.pop(idle).cancel()
        idle.kill()

    async def _start(self) -> Child:
        ours, theirs = socket.socketpair()
        try:
            process = await to_thread.run_sync(self._fork, theirs)
            return Child(process, await Channel.over(ours))
        except BaseException:
            ours.close()  # on which the child leaves, if there is one
            raise

    def _fork(self, theirs: socket.socket) -> psutil.Process:
        with theirs:
            try:
                arguments = (self._make_app, self._settings, theirs)
                context = processes.context()
                process = context.Process(target=child.main, args=arguments, daemon=True)
                process.start()
                logs.info("process for large work started", pid=process.pid)
                return psutil.Process(process.pid)
            except (OSError, EOFError, AssertionError, psutil.Error) as error:
                raise CannotStart(str(error)) from error
