"""A secure channel's tokens, each with its own keys and lifetime (OPC 10000-6, 6.7.4)."""

import secrets
import time
from copy import copy
from datetime import UTC, datetime
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.crypto.security_policies import Cryptography

from plcsvc.ua.server.wire import Fault, Status, make

_SHORTEST, _USUAL, _LONGEST = 1.0, 3600.0, 86_400.0  # seconds
_LEAST_GRACE = 10.0  # A client that renews this much too late keeps its channel.
_SENT_UNTIL = 0.9  # Nothing is sent in the rest of a token's life, lest it expire on its way.
_MOST_KEPT = 8


class Token(NamedTuple):
    number: int
    policy: Any  # This is the channel's policy, with this token's keys.
    sent_until: float
    accepted_until: float


class Tokens:
    def __init__(self) -> None:
        self.channel_id = 1 + secrets.randbelow(2**31)
        self._valid: list[Token] = []  # The oldest comes first.

    @property
    def any_issued(self) -> bool:
        return bool(self._valid)

    @property
    def all_expired(self) -> bool:
        now = time.monotonic()
        return self.any_issued and all(token.accepted_until < now for token in self._valid)

    def issue(self, policy: Any, wanted: Any) -> ua.OpenSecureChannelResult:
        lifetime = min(max(wanted.RequestedLifetime / 1000 or _USUAL, _SHORTEST), _LONGEST)
        nonce, policy = secrets.token_bytes(policy.secure_channel_nonce_length), copy(policy)
        if policy.Mode != ua.MessageSecurityMode.None_:
            policy.symmetric_cryptography = make(Cryptography, policy.Mode)
            policy.make_local_symmetric_key(wanted.ClientNonce, nonce)
            policy.make_remote_symmetric_key(nonce, wanted.ClientNonce, lifetime * 1000)
        number, now = self._valid[-1].number + 1 if self._valid else 1, time.monotonic()
        grace = max(lifetime / 4, _LEAST_GRACE)
        token = Token(number, policy, now + _SENT_UNTIL * lifetime, now + lifetime + grace)
        self._valid = [*self._valid, token][-_MOST_KEPT:]
        granted = self.channel_id, number, datetime.now(UTC), round(lifetime * 1000)
        return make(ua.OpenSecureChannelResult, 0, make(ua.ChannelSecurityToken, *granted), nonce)

    def to_receive(self, number: int) -> Token:
        """Once the client has used a token, the older ones are finished."""
        for index, token in enumerate(self._valid):
            if token.number == number and time.monotonic() <= token.accepted_until:
                del self._valid[:index]
                return token
        raise Fault(Status.BadSecureChannelTokenUnknown)

    def to_send(self) -> Token:
        """The one that the client last used. A quiet client's may run out before it uses the next.

        Some clients remember only one token before their newest, so no older one is used.
        """
        previous = self._valid[-2:][0]
        return previous if time.monotonic() < previous.sent_until else self._valid[-1]
