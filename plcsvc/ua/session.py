"""Opening, keeping and reclaiming a session, step by step, with what the server grants obeyed.

asyncua's own `connect` has one time limit for everything, keeps to the timers that it asked for
instead of those it was given, and leaves a session behind whenever a connection is dropped.
"""

import asyncio
import math
from contextlib import suppress
from time import monotonic
from typing import Any, NamedTuple

from asyncua import Client, ua
from asyncua.client.ua_session import SessionState

from plcsvc.host.sockets import reset
from plcsvc.ua.status import status

_SESSION_TIMEOUT = 30.0  # A device keeps a session this long if we cannot come back for it.
_RENEW_AT = 0.75  # This share of a channel's lifetime is used (OPC 10000-4, 5.5.2).
_CHUNK_OVERHEAD = 128  # This many bytes of a chunk, at most, are headers and a signature.


class Abandoned(NamedTuple):
    """A session whose connection was dropped. It takes one of the device's few places."""

    token: ua.NodeId
    nonce: Any
    certificate: Any
    policies: Any
    timeout: float  # in milliseconds
    since: float


class Stack(Client):
    """`patience` is for the steps that use slow cryptography, and `timeout` for all others."""

    def __init__(self, endpoint: str, timeout: float, patience: float) -> None:
        super().__init__(endpoint, timeout=timeout)
        self.name = self.description = "plcsvc"
        self.application_uri = "urn:plcsvc:client"
        self.session_timeout = int(_SESSION_TIMEOUT * 1000)
        self._timeout, self._patience = timeout, patience
        self.most_bytes = math.inf
        self.has_session = self.was_reached = self.sent_clear_password = False

    @property
    def protocol(self) -> Any:
        return self.uaclient.protocol

    @property
    def is_open(self) -> bool:
        return bool(self.protocol and self.protocol.transport)

    async def send_hello(self) -> None:
        """asyncua takes the server's limits on requests for limits on responses."""
        self.was_reached, self.protocol.timeout = True, self._patience
        connection = self.protocol._connection
        granted = await self.uaclient.send_hello(self.server_url.geturl())
        limits, encode = connection._limits, connection.message_to_binary
        limits.max_send_buffer = granted.ReceiveBufferSize or limits.max_send_buffer
        limits.max_recv_buffer = max(granted.SendBufferSize, limits.max_recv_buffer)
        limits.max_message_size = limits.max_chunk_count = 0
        in_chunks = granted.MaxChunkCount * (limits.max_send_buffer - _CHUNK_OVERHEAD)
        self.most_bytes = min(granted.MaxMessageSize or math.inf, in_chunks or math.inf)

        def encode_if_it_fits(message: bytes, **options: Any) -> Any:
            if len(message) > self.most_bytes:
                status(ua.StatusCodes.BadRequestTooLarge).check()
            return encode(message, **options)

        connection.message_to_binary = encode_if_it_fits

    async def reclaim(self, old: Abandoned) -> None:
        """Go on with that session, if the server still has it."""
        if monotonic() - old.since > old.timeout / 1000:
            return
        policy, session = self.security_policy, self.uaclient.session
        known, policy.peer_certificate = (
            policy.peer_certificate,
            policy.peer_certificate or old.certificate,
        )
        self._server_nonce, self._policy_ids = old.nonce, old.policies
        session.restore_authentication_token(old.token)
        try:
            await self._activate_with_credentials()
        except ua.UaStatusCodeError:
            session._set_state(
                SessionState.CREATED
            )  # A server that will not move it may yet close it.
            with suppress(ua.UaStatusCodeError):
                await session.close_session(True)
            session.restore_authentication_token(ua.NodeId())
            policy.peer_certificate = known
        else:
            self.has_session, self.session_timeout = True, int(old.timeout)

    async def log_in(self) -> None:
        if not self.has_session:
            granted = await self.create_session()
            self.most_bytes = min(self.most_bytes, granted.MaxRequestMessageSize or math.inf)
            self.has_session = True
            await self._activate_with_credentials()
        self.protocol.timeout = self._timeout

    async def keep_up(self) -> None:
        """Renew the channel and use the session, each in time, until cancelled."""
        while True:
            renew_at = monotonic() + _RENEW_AT * self.secure_channel_timeout / 1000
            while (left := renew_at - monotonic()) > (
                rest := max(self.session_timeout / 3000, 0.05)
            ):
                await asyncio.sleep(rest)
                with suppress(ua.UaStatusCodeError):
                    await self.nodes.server_state.read_value()
            await asyncio.sleep(max(left, 0.05))
            self.protocol.timeout = self._patience  # It is read as the request is sent.
            asyncio.get_running_loop().call_soon(setattr, self.protocol, "timeout", self._timeout)
            await self.open_secure_channel(renew=True)
            self.uaclient.revolve_security_token()

    def abandoned(self) -> Abandoned | None:
        if not self.has_session:
            return None
        token = self.uaclient.session.authentication_token
        certificate = self.security_policy.peer_certificate
        return Abandoned(
            token,
            self._server_nonce,
            certificate,
            self._policy_ids,
            self.session_timeout,
            monotonic(),
        )

    async def leave(self) -> None:
        """In good order if the connection still stands."""
        try:
            if self.is_open and self.has_session:
                await self.uaclient.close_session(True)
                self.has_session = False
            if self.is_open:
                await self.close_secure_channel()
                self.protocol.transport.close()
        except Exception:
            self.drop()

    def drop(self) -> None:
        """Whatever has not been sent yet never will be."""
        if self.is_open:
            reset(self.protocol.transport)
            self.protocol.transport = None

    def _add_user_auth(self, params: Any, username: str | None, password: str | None) -> None:
        super()._add_user_auth(params, username, password)
        encrypted = self.security_policy.Mode == ua.MessageSecurityMode.SignAndEncrypt
        self.sent_clear_password = not (encrypted or params.UserIdentityToken.EncryptionAlgorithm)
