"""Serves a ModbusFace over TCP."""

import asyncio
import logging
import struct
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

from plant_emulator.modbus.face import ModbusFace
from plcsvc.host.endpoint import is_loopback
from plcsvc.host.listen import listening

_HEADER = struct.Struct(">HHHB")  # It has the transaction, the protocol, the length and the unit.
_MOST_CONNECTIONS = 100

log = logging.getLogger(__name__)


@asynccontextmanager
async def serving(
    face: ModbusFace, catch_up: Callable[[], None], remedy: str
) -> AsyncIterator[None]:
    """`catch_up` brings the plant to the instant of each request."""
    clients: dict[asyncio.StreamWriter, None] = {}  # The one that was heard longest ago is first.

    async def attend(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        clients[writer] = None
        if len(clients) > _MOST_CONNECTIONS:
            next(iter(clients)).transport.abort()
        with suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
            while True:
                header = await reader.readexactly(_HEADER.size)
                transaction, protocol, length, unit = _HEADER.unpack(header)
                if protocol or not 2 <= length <= 254:
                    break
                request = await reader.readexactly(length - 1)
                clients[writer] = clients.pop(writer)
                catch_up()
                reply = face.answer(unit, request)
                writer.write(_HEADER.pack(transaction, 0, len(reply) + 1, unit) + reply)
                await writer.drain()
                await asyncio.sleep(0)  # A client that never waits must not keep the others out.
        del clients[writer]
        writer.close()

    url = face.settings.url
    server = await asyncio.start_server(attend, sock=listening(url, remedy))
    if not is_loopback(url):
        log.warning("insecure: anyone who can reach %s can write the plant", url)
    log.info("Modbus is at %s", url)
    try:
        yield
    finally:
        server.close()
        for writer in clients:
            writer.transport.abort()
