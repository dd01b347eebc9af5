"""One TCP connection and its secure channel (OPC 10000-6, 6.7 and 7.1)."""

import asyncio
import logging
import secrets
import struct
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from asyncua import ua
from asyncua.common.connection import SecureConnection, TransportLimits
from asyncua.crypto.security_policies import SecurityPolicyNone
from asyncua.ua import ua_binary
from cryptography import x509

from plcsvc.ua.server.endpoints import Endpoints
from plcsvc.ua.server.wire import UINT32, Body, Fault, Status, decode, make, ticks
from plcsvc.ua.status import status

_Kind: Any = ua.MessageType
_CHUNK, _LEAST_CHUNK = 65_535, 8192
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

    def answer(self, body: bytes) -> None:
        """Every response's encoding is numbered three after its request's."""
        if len(body) > self.channel.longest_response:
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
        self._largest = self.longest_response = endpoints.security.settings.limits.message_size
        chunks = 2 * self._largest // _LEAST_CHUNK
        self._limits = TransportLimits(_CHUNK, _CHUNK, chunks, _BEFORE_LOGIN)
        self._secure = SecureConnection(make(SecurityPolicyNone), self._limits)
        self._secure.set_policy_factories(endpoints.policies)

    @property
    def policy(self) -> Any:
        return self._secure.security_policy

    @property
    def congested(self) -> bool:
        return self._writer.transport.get_write_buffer_size() > _CONGESTED

    def allow_full_messages(self) -> None:
        self._limits.max_message_size = self._largest

    def send(self, message: bytes, number: int, kind: Any = _Kind.SecureMessage) -> None:
        if not self._writer.is_closing():
            self._writer.write(self._secure.message_to_binary(message, kind, number))

    def abort(self) -> None:
        self._writer.transport.abort()

    async def requests(self) -> AsyncIterator[tuple[Request, Body]]:
        """One at a time, and no more while the client does not take its answers."""
        try:
            self._greet(*await self._chunk())
            while True:
                header, chunk = await self._chunk()
                if header.MessageType == _Kind.SecureClose:
                    return
                if header.MessageType == _Kind.SecureOpen:
                    self._open(self._receive(header, chunk))
                elif header.MessageType != _Kind.SecureMessage or not self._secure.is_open():
                    raise Fault(Status.BadTcpMessageTypeInvalid)
                elif message := self._receive(header, chunk):
                    yield self._request(message)
                await self._writer.drain()
                await asyncio.sleep(0)  # a client that sends ahead must not starve the others
        except Fault as fault:
            await self._turn_away(fault.code)
        except (OSError, asyncio.IncompleteReadError):
            return

    async def _turn_away(self, code: int) -> None:
        error = make(ua.ErrorMessage, status(code), status(code).name)
        self._writer.write(ua_binary.uatcp_to_binary(_Kind.Error, error))
        # Closing on unread bytes would reset the connection, and the reason would be lost.
        with suppress(OSError):
            async with asyncio.timeout(1):
                while await self._reader.read(_CHUNK):
                    pass

    async def _chunk(self) -> tuple[ua.Header, Body]:
        head = await self._reader.readexactly(8)
        if head[:3] not in (b"HEL", b"OPN", b"MSG", b"CLO"):
            raise Fault(Status.BadTcpMessageTypeInvalid)
        if not 12 < (size := UINT32.unpack(head[4:])[0]) <= self._limits.max_recv_buffer:
            raise Fault(Status.BadTcpMessageTooLarge)
        chunk = Body(head + await self._reader.readexactly(size - 8))
        return ua_binary.header_from_binary(chunk), chunk

    def _greet(self, header: ua.Header, chunk: Body) -> None:
        if header.MessageType != _Kind.Hello:
            raise Fault(Status.BadTcpMessageTypeInvalid)
        hello, limits = decode(ua.Hello, chunk, 0), self._limits
        if min(hello.SendBufferSize, hello.ReceiveBufferSize) < _LEAST_CHUNK:
            raise Fault(Status.BadTcpNotEnoughResources)
        limits.max_recv_buffer = min(hello.SendBufferSize, _CHUNK)
        limits.max_send_buffer = min(hello.ReceiveBufferSize, _CHUNK)
        self.longest_response = min(hello.MaxMessageSize or self._largest, self._largest) - 100
        sizes = limits.max_recv_buffer, limits.max_send_buffer, self._largest
        answer = make(ua.Acknowledge, 0, *sizes, limits.max_chunk_count)
        self._writer.write(ua_binary.uatcp_to_binary(_Kind.Acknowledge, answer))

    def _receive(self, header: ua.Header, chunk: Body) -> Any:
        try:
            return self._secure.receive_from_header_and_body(header, chunk)
        except ua.UaStatusCodeError as error:
            raise Fault(error.code) from None
        except Exception as error:
            unknown = str(error).startswith("No matching policy")
            code = Status.BadSecurityPolicyRejected if unknown else Status.BadSecurityChecksFailed
            raise Fault(code) from None

    def _request(self, message: Any) -> tuple[Request, Body]:
        body = Body(bytes(message.body()))
        try:
            service: Any = ua_binary.nodeid_from_binary(body).Identifier
            header = ua_binary.struct_from_binary(ua.RequestHeader, body)
        except Exception:
            raise Fault(Status.BadDecodingError) from None
        return Request(self, message.request_id(), service, header), body

    def _open(self, message: Any) -> None:
        if message is None:
            raise Fault(Status.BadRequestTooLarge)
        request, body = self._request(message)
        wanted, secure = decode(ua.OpenSecureChannelParameters, body, 0), self._secure
        if secure.is_open() != (wanted.RequestType == ua.SecurityTokenRequestType.Renew):
            raise Fault(Status.BadRequestTypeInvalid)
        if not secure.is_open():
            sender = message.SecurityHeader()
            try:
                uri, certificate = sender.SecurityPolicyURI, self.policy.peer_certificate
                secure.select_policy(uri, certificate, wanted.SecurityMode)
            except ua.UaError:
                raise Fault(Status.BadSecurityModeRejected) from None
        if self.policy.Mode != ua.MessageSecurityMode.None_:
            self._check_peer(wanted.ClientNonce)
        response = ua.OpenSecureChannelResponse(Parameters=secure.open(wanted, self))
        response.ResponseHeader.RequestHandle = request.header.RequestHandle
        self.send(ua_binary.struct_to_binary(response), request.number, _Kind.SecureOpen)

    def _check_peer(self, nonce: bytes | None) -> None:
        """Its signature has been verified by now, so it does hold this certificate's key."""
        self.certificate = x509.load_der_x509_certificate(self.policy.peer_certificate)
        if objection := self._endpoints.security.pki.objection(self.certificate):
            log.warning("refused a client at %s: %s", self.host, objection)
            raise Fault(Status.BadSecurityChecksFailed)
        if len(nonce or b"") != self.policy.secure_channel_nonce_length:
            raise Fault(Status.BadNonceInvalid)

    def get_new_channel_id(self) -> int:
        """SecureConnection asks for this."""
        return 1 + secrets.randbelow(2**31)
