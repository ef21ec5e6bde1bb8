"""A request's body, kept so that the request can start again in another process."""

from collections import deque
from collections.abc import Iterator

from starlette.requests import ClientDisconnect
from starlette.types import Message, Receive


class Body:
    def __init__(self, receive: Receive) -> None:
        self.from_the_client = receive
        self.is_whole, self.nbytes = False, 0
        self._chunks: deque[bytes] = deque()

    async def read_chunk(self) -> None:
        message = await self.from_the_client()
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        if chunk := message.get("body", b""):
            self._chunks.append(chunk)
            self.nbytes += len(chunk)
        self.is_whole = not message.get("more_body")

    def replayed(self) -> Receive:
        """Gives the body, which must be whole, and then whatever the client does next."""
        unsent = [{"type": "http.request", "body": b"".join(self._chunks)}]

        async def receive() -> Message:
            return unsent.pop() if unsent else await self.from_the_client()

        return receive

    def drained(self) -> Iterator[bytes]:
        """Its chunks, none of them empty, which it then no longer holds."""
        while self._chunks:
            self.nbytes -= len(self._chunks[0])
            yield self._chunks.popleft()
