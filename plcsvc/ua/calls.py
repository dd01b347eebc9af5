"""Sending a request whose body is already encoded, over a connection that asyncua has opened."""

import asyncio
import time
from struct import Struct
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary

from plcsvc.host.deadline import Deadline
from plcsvc.ua.status import status
from plcsvc.ua.values import TICKS_AT_1970

_TYPE = Struct("<BBH")  # A four-byte NodeId gives the type of a message.
# After its token a RequestHeader has a time, a handle, a wish for diagnostics, an audit entry, a
# time limit in milliseconds, and an empty extension.
_REQUEST_HEADER = Struct("<qIIiI3x")
# A ResponseHeader has a time, a handle and a result. Then come diagnostics, strings and an
# extension, which are nearly always empty.
_RESPONSE_HEADER = Struct("<4s12xI8s")
_NOTHING_MORE = b"\0\0\0\0\0\0\0\0", b"\0\xff\xff\xff\xff\0\0\0"


class Service:
    def __init__(self, name: str) -> None:
        self.request, self.response = (
            _TYPE.pack(1, 0, getattr(ua.ObjectIds, f"{name}{way}_Encoding_DefaultBinary"))
            for way in ("Request", "Response")
        )


READ, WRITE = Service("Read"), Service("Write")


class Caller:
    """Sends requests, numbered in turn with those of asyncua, which delivers the replies."""

    def __init__(self, protocol: Any, timeout: float) -> None:
        self._protocol, self._timeout = protocol, timeout
        self._token = ua_binary.nodeid_to_binary(protocol.authentication_token)
        self._loop = asyncio.get_running_loop()
        self._awaited: dict[asyncio.Future[Buffer], float] = {}  # each reply's deadline
        self._deadline = Deadline(self._time_out)

    async def call(self, service: Service, body: bytes) -> Buffer:
        """Send a request, and return the response after its header. Raises as asyncua does."""
        protocol = self._protocol
        if protocol.transport is None:
            raise ConnectionError("Connection is not open")
        now, limit = time.time_ns() // 100 + TICKS_AT_1970, int(1000 * self._timeout)
        # Both numbers are of 32 bits, which a fast scan uses up within weeks.
        handle, number = protocol._request_handle % 2**31 + 1, protocol._request_id % 2**31 + 1
        header = service.request + self._token + _REQUEST_HEADER.pack(now, handle, 0, -1, limit)
        protocol.revolve_security_token()
        message = protocol._connection.message_to_binary(header + body, request_id=number)
        protocol._request_handle, protocol._request_id = handle, number
        reply = protocol._callbackmap[number] = self._loop.create_future()
        protocol.transport.write(message)
        self._awaited[reply] = self._loop.time() + self._timeout
        self._watch_the_oldest()
        try:
            return _after_its_header(await reply, service)
        finally:
            self._awaited.pop(reply, None)
            self._watch_the_oldest()

    def _watch_the_oldest(self) -> None:
        if self._awaited:
            self._deadline.set(next(iter(self._awaited.values())))
        else:
            self._deadline.clear()

    def _time_out(self) -> None:
        del self._awaited[reply := next(iter(self._awaited))]
        if not reply.done():
            reply.set_exception(TimeoutError())
        self._watch_the_oldest()


def _after_its_header(response: Buffer, service: Service) -> Buffer:
    start = response.cur_pos
    if len(response) >= _RESPONSE_HEADER.size:
        kind, result, rest = _RESPONSE_HEADER.unpack(response.read(_RESPONSE_HEADER.size))
        if kind == service.response and not result and rest in _NOTHING_MORE:
            return response
        response.rewind(start)
    node = ua_binary.nodeid_from_binary(response)
    ua_binary.struct_from_binary(ua.ResponseHeader, response).ServiceResult.check()
    if node.Identifier != _TYPE.unpack(service.response)[2]:
        status(ua.StatusCodes.BadUnknownResponse).check()
    return response
