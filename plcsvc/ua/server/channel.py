"""One TCP connection and its secure channel (OPC 10000-6, 6.7 and 7.1)."""

import asyncio
import logging
import struct
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from asyncua import ua
from asyncua.ua import ua_binary
from cryptography import x509

from plcsvc.host.sockets import notice_a_dead_link
from plcsvc.ua.server.endpoints import Endpoints
from plcsvc.ua.server.secure import Kind, SecureConversation
from plcsvc.ua.server.wire import UINT32, Body, Fault, Status, decode, make, ticks
from plcsvc.ua.status import status

# gopcua 0.8 fills an encrypted chunk one byte too far, unless the size is a multiple of 16.
_CHUNK, _LEAST_CHUNK = 65_520, 8192
_CHUNK_OVERHEAD = 100  # At most this many bytes of a chunk are headers, padding and a signature.
_SHORTEST_CHUNK, _LONGEST_URL = 16, 4096
_BEFORE_LOGIN = 2**16  # bytes in a message, until a session has been activated
_CONGESTED = 2**20  # unsent bytes
_RESPONSE_HEADER = struct.Struct("<BBHqIIBi3x")

log = logging.getLogger(__name__)


@dataclass(slots=True)
class Request:
    channel: "Channel"
    number: int
    service: int | None  # the number of its encoding
    header: ua.RequestHeader
    longest_response: int  # This is the least of the limits of the server and of the client.

    @property
    def room(self) -> int:
        """The bytes that a page of results may take. Some clients count each chunk's overhead."""
        chunks = self.longest_response // (_LEAST_CHUNK - _CHUNK_OVERHEAD) + 1
        return self.longest_response - _RESPONSE_HEADER.size - chunks * _CHUNK_OVERHEAD

    def can_take(self, size: int) -> bool:
        return _RESPONSE_HEADER.size + size <= self.longest_response

    def answer(self, body: bytes) -> None:
        """Every response's encoding is numbered three after its request's."""
        if not self.can_take(len(body)):
            self.refuse(Status.BadResponseTooLarge)
        else:
            self._send((self.service or 0) + 3, Status.Good, body)

    def refuse(self, code: int) -> None:
        self._send(ua.ObjectIds.ServiceFault_Encoding_DefaultBinary, code, b"")

    def _send(self, kind: int, code: int, body: bytes) -> None:
        handle = self.header.RequestHandle
        header = _RESPONSE_HEADER.pack(1, 0, kind, ticks(time.time()), handle, code, 0, 0)
        self.channel.send(header + body, self.number)


class Channel:
    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, endpoints: Endpoints
    ) -> None:
        self._reader, self._writer, self._endpoints = reader, writer, endpoints
        self.host: str = (writer.get_extra_info("peername") or ["unknown"])[0]
        self.address = writer.get_extra_info("sockname")
        self.certificate: x509.Certificate | None = None
        self.used = time.monotonic()  # when it last had a session
        self._largest = self._longest_response = endpoints.security.settings.limits.message_size
        self._longest_request = _BEFORE_LOGIN
        self._chunk_in = self._chunk_out = _CHUNK
        self._secure = SecureConversation(endpoints.policies)
        notice_a_dead_link(writer.transport)

    @property
    def policy(self) -> Any:
        return self._secure.policy

    @property
    def expired(self) -> bool:
        """The client has not renewed it in time."""
        return self._secure.tokens.all_expired

    @property
    def congested(self) -> bool:
        return self._writer.transport.get_write_buffer_size() > _CONGESTED

    def allow_full_messages(self) -> None:
        self._longest_request = self._largest

    def send(self, message: bytes, number: int, kind: Any = Kind.SecureMessage) -> None:
        if not self._writer.is_closing():
            self._writer.write(self._secure.encode(message, number, kind, self._chunk_out))

    def abort(self) -> None:
        self._writer.transport.abort()

    async def requests(self) -> AsyncIterator[tuple[Request, Body]]:
        """One at a time, and no more while the client does not take its answers."""
        secure = self._secure
        try:
            self._greet(*await self._chunk())
            while True:
                header, chunk = await self._chunk()
                opening = header.MessageType == Kind.SecureOpen
                if header.MessageType == Kind.Hello or not (opening or secure.tokens.any_issued):
                    raise Fault(Status.BadTcpMessageTypeInvalid)
                if header.MessageType == Kind.SecureClose:
                    return
                message = secure.receive(header, chunk, self._longest_request)
                if opening:
                    self._open(message)
                elif message:
                    yield self._request(*message)
                await self._writer.drain()
                await asyncio.sleep(0)  # a client that sends ahead must not starve the others
        except Fault as fault:
            await self._turn_away(fault.code)
        except (OSError, asyncio.IncompleteReadError):
            return

    async def _turn_away(self, code: int) -> None:
        error = make(ua.ErrorMessage, status(code), status(code).name)
        self._writer.write(ua_binary.uatcp_to_binary(Kind.Error, error))
        # Closing on unread bytes would reset the connection, and the reason would be lost.
        with suppress(OSError):
            async with asyncio.timeout(1):
                while await self._reader.read(_CHUNK):
                    pass

    async def _chunk(self) -> tuple[ua.Header, Body]:
        head = await self._reader.readexactly(8)
        if head[:3] not in (b"HEL", b"OPN", b"MSG", b"CLO") or head[3] not in b"FCA":
            raise Fault(Status.BadTcpMessageTypeInvalid)
        if not _SHORTEST_CHUNK <= (size := UINT32.unpack(head[4:])[0]) <= self._chunk_in:
            raise Fault(Status.BadTcpMessageTooLarge)
        chunk = Body(head + await self._reader.readexactly(size - 8))
        return ua_binary.header_from_binary(chunk), chunk

    def _greet(self, header: ua.Header, chunk: Body) -> None:
        if header.MessageType != Kind.Hello:
            raise Fault(Status.BadTcpMessageTypeInvalid)
        hello = decode(ua.Hello, chunk, 0)
        if min(hello.SendBufferSize, hello.ReceiveBufferSize) < _LEAST_CHUNK:
            raise Fault(Status.BadTcpNotEnoughResources)
        if len(hello.EndpointUrl or "") > _LONGEST_URL:
            raise Fault(Status.BadTcpEndpointUrlInvalid)
        self._chunk_in = min(hello.SendBufferSize, _CHUNK)
        self._chunk_out = min(hello.ReceiveBufferSize, _CHUNK)
        in_chunks = hello.MaxChunkCount * (self._chunk_out - _CHUNK_OVERHEAD)
        self._longest_response = min(filter(None, (self._largest, hello.MaxMessageSize, in_chunks)))
        # Only a request's size is limited, but some clients cannot take 0 for "any count".
        most_chunks = 2 * self._largest // _LEAST_CHUNK
        answer = make(
            ua.Acknowledge, 0, self._chunk_in, self._chunk_out, self._largest, most_chunks
        )
        self._writer.write(ua_binary.uatcp_to_binary(Kind.Acknowledge, answer))

    def _request(self, number: int, message: bytes) -> tuple[Request, Body]:
        body = Body(message)
        try:
            encoding: Any = ua_binary.nodeid_from_binary(body)
            header = ua_binary.struct_from_binary(ua.RequestHeader, body)
        except Exception:
            raise Fault(Status.BadDecodingError) from None
        service = None if encoding.NamespaceIndex else encoding.Identifier
        return Request(self, number, service, header, self._longest_response), body

    def _open(self, message: tuple[int, bytes] | None) -> None:
        if message is None:  # The standard allows it only one chunk.
            raise Fault(Status.BadRequestTooLarge)
        request, body = self._request(*message)
        wanted, secure = decode(ua.OpenSecureChannelParameters, body, 0), self._secure
        if secure.tokens.any_issued != (wanted.RequestType == ua.SecurityTokenRequestType.Renew):
            raise Fault(Status.BadRequestTypeInvalid)
        if not secure.tokens.any_issued:
            secure.choose_policy(self.policy.URI, self.policy.peer_certificate, wanted.SecurityMode)
        if self.policy.Mode != ua.MessageSecurityMode.None_:
            self._check_peer(wanted.ClientNonce)
        response = ua.OpenSecureChannelResponse(Parameters=secure.tokens.issue(self.policy, wanted))
        response.ResponseHeader.RequestHandle = request.header.RequestHandle
        self.send(ua_binary.struct_to_binary(response), request.number, Kind.SecureOpen)

    def _check_peer(self, nonce: bytes | None) -> None:
        """Its signature has been verified by now, so it does hold this certificate's key."""
        self.certificate = x509.load_der_x509_certificate(self.policy.peer_certificate)
        if objection := self._endpoints.security.pki.objection(self.certificate):
            log.warning("refused a client at %s: %s", self.host, objection)
            raise Fault(Status.BadSecurityChecksFailed)
        if len(nonce or b"") != self.policy.secure_channel_nonce_length:
            raise Fault(Status.BadNonceInvalid)
