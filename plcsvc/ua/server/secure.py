"""Messages to chunks and back, signed, encrypted and numbered (OPC 10000-6, 6.7).

asyncua does the cryptography of one chunk. Its own channel is not used, because that goes on
sending under a token that has expired, and gives two renewals the same number.
"""

from typing import Any

from asyncua import ua
from asyncua.common.connection import MessageChunk
from asyncua.crypto.security_policies import SecurityPolicyNone

from plcsvc.ua.server.tokens import Tokens
from plcsvc.ua.server.wire import UINT32, Body, Fault, Status, decode, make

Kind: Any = ua.MessageType
_WRAP = 1024  # A sequence number may begin again below this, once it is as near its highest.


class SecureConversation:
    def __init__(self, offered: list[Any]) -> None:
        """`offered` has a factory for each policy and mode."""
        self.policy: Any = make(SecurityPolicyNone)
        self.tokens = Tokens()
        self._offered = offered
        self._sent = 0
        self._received: int | None = None
        self._unfinished, self._unfinished_number = bytearray(), 0

    def choose_policy(self, uri: str, certificate: Any, mode: Any = None) -> None:
        """The mode is inside the first message, which cannot be read until the policy is known."""
        for factory in self._offered:
            if factory.matches(uri, mode):
                try:
                    self.policy = factory.create(certificate)
                except Exception:
                    raise Fault(Status.BadSecurityChecksFailed) from None
                return
        if uri != self.policy.URI:
            raise Fault(Status.BadSecurityPolicyRejected)
        if mode not in (None, self.policy.Mode) or uri != SecurityPolicyNone.URI:
            raise Fault(Status.BadSecurityModeRejected)

    def encode(self, message: bytes, number: int, kind: Any, chunk_size: int) -> bytes:
        token = self.tokens.to_send()
        chunks = MessageChunk.message_to_chunks(
            token.policy, message, chunk_size, kind, self.tokens.channel_id, number, token.number
        )
        for chunk in chunks:
            self._sent = self._sent % (2**32 - 1) + 1
            chunk.SequenceHeader.SequenceNumber = ua.UInt32(self._sent)
        return b"".join(chunk.to_binary() for chunk in chunks)

    def receive(self, header: Any, body: Body, longest: int) -> tuple[int, bytes] | None:
        """A request's number and its message, if this chunk completes one."""
        chunk = self._decrypt(header, body)
        self._follow_sequence(chunk.SequenceHeader.SequenceNumber)
        number, message = chunk.SequenceHeader.RequestId, self._unfinished
        if message and number != self._unfinished_number:
            raise Fault(Status.BadSecurityChecksFailed)
        if len(message) + len(chunk.Body) > longest:
            raise Fault(Status.BadRequestTooLarge)
        message += chunk.Body
        if header.ChunkType == ua.ChunkType.Intermediate:
            self._unfinished_number = number
            return None
        self._unfinished = bytearray()
        return None if header.ChunkType == ua.ChunkType.Abort else (number, bytes(message))

    def _decrypt(self, header: Any, body: Body) -> Any:
        tokens = self.tokens
        if tokens.any_issued and header.ChannelId != tokens.channel_id:
            raise Fault(Status.BadTcpSecureChannelUnknown)
        if header.MessageType != Kind.SecureOpen:
            policy = tokens.to_receive(UINT32.unpack(body.copy(4).read(4))[0]).policy
        else:
            if not tokens.any_issued:
                sender = decode(ua.AsymmetricAlgorithmHeader, body.copy(), 0)
                self.choose_policy(sender.SecurityPolicyURI, sender.SenderCertificate)
            policy = self.policy
        try:
            return MessageChunk.from_header_and_body(policy, header, body)
        except Exception:
            raise Fault(Status.BadSecurityChecksFailed) from None

    def _follow_sequence(self, number: int) -> None:
        last, self._received = self._received, number
        if last is not None and number != last + 1 and not number < _WRAP >= 2**32 - 1 - last:
            raise Fault(Status.BadSequenceNumberInvalid)
