"""The private socket between the service and its scan process."""

import asyncio
import pickle
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import suppress
from typing import Self

OUR_OWN_FAULT = 70  # the exit status of a scan process that no user's law has ended
_HEADER = 4


class Pipe:
    """Pickle is safe here: the socket pair has no address, and both ends are this program."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader = reader
        self._writer = writer
        self.pieces = 0  # A long message comes in many, and each shows that its sender is alive.

    @classmethod
    async def over(cls, connection: socket.socket) -> Self:
        return cls(*await asyncio.open_connection(sock=connection))

    @property
    def backlog(self) -> int:
        """Bytes that the other end has not taken yet."""
        return self._writer.transport.get_write_buffer_size()

    def send(self, message: object) -> None:
        """Never waits."""
        if not self._writer.is_closing():
            data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
            self._writer.write(len(data).to_bytes(_HEADER) + data)

    async def receive(self, unpickle: Callable[[bytearray], object] = pickle.loads) -> object:
        """The next message, or None once the other end has gone."""
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            size = int.from_bytes(await self._reader.readexactly(_HEADER))
            data = bytearray()
            while len(data) < size and (piece := await self._reader.read(size - len(data))):
                data += piece
                self.pieces += 1
            return unpickle(data) if len(data) == size else None
        return None

    async def __aiter__(self) -> AsyncIterator[object]:
        while (message := await self.receive()) is not None:
            yield message

    async def flush(self) -> None:
        self._writer.close()
        with suppress(ConnectionError):
            await self._writer.wait_closed()

    def close(self) -> None:
        self._writer.close()
