"""Messages between the API's process and its child, over a socket that only the two hold."""

import asyncio
import pickle
import socket
from typing import Any, Self

_LENGTH_BYTES = 8


class Channel:
    """Raises EOFError or ConnectionError once the other end has gone."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer

    @classmethod
    async def over(cls, end: socket.socket) -> Self:
        return cls(*await asyncio.open_connection(sock=end))

    @property
    def is_open(self) -> bool:
        return not (self._reader.at_eof() or self._writer.is_closing())

    async def send(self, message: object) -> None:
        if not self.is_open:
            raise EOFError
        content = pickle.dumps(message)
        self._writer.write(len(content).to_bytes(_LENGTH_BYTES) + content)
        await self._writer.drain()

    async def receive(self) -> Any:
        length = int.from_bytes(await self._reader.readexactly(_LENGTH_BYTES))
        return pickle.loads(await self._reader.readexactly(length))

    def close(self) -> None:
        self._writer.transport.abort()
