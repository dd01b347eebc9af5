"""A client's session, and what all sessions share."""

import secrets
import time
from collections import deque
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, Protocol

from asyncua import ua

from plcsvc.core.tags import User
from plcsvc.security.authenticator import Login
from plcsvc.security.settings import Limits
from plcsvc.ua.nodes import Reference
from plcsvc.ua.server.channel import Channel, Request
from plcsvc.ua.server.conditions import Conditions
from plcsvc.ua.server.endpoints import Endpoints
from plcsvc.ua.server.space import Space
from plcsvc.ua.server.wire import NO_DIAGNOSTICS, Fault, Status, array, make
from plcsvc.ua.source import Archive

GRACE = 30.0  # seconds to log in, or to come back after a lost connection


class Publisher(Protocol):
    """What a session needs of its subscriptions."""

    starved: int

    def next_message(self) -> bytes: ...

    def close(self) -> None: ...


@dataclass(eq=False)
class Shared:
    endpoints: Endpoints
    limits: Limits
    space: Space
    archive: Archive | None
    conditions: Conditions
    sessions: "dict[ua.NodeId, Session]" = field(default_factory=dict)
    # Monitored items, by the tag that they watch, or else under EVENTS or POLLED.
    watchers: dict[str, dict[Any, None]] = field(default_factory=dict)
    items: int = 0


class Session:
    def __init__(self, shared: Shared, channel: Channel, timeout: float) -> None:
        self.shared, self.timeout = shared, timeout
        self.channel: Channel | None = channel
        self.certificate = channel.certificate
        # Random, so that a client that outlives a restart cannot land in another's session.
        self.token = make(ua.ByteStringNodeId, secrets.token_bytes(32))
        self.nonce = secrets.token_bytes(32)
        self.login: Login | None = None
        self.heard = time.monotonic()
        self.continuations: dict[bytes, tuple[list[Reference], int]] = {}
        self.subscriptions: dict[int, Publisher] = {}
        self.due: dict[Publisher, None] = {}  # those with something to say, oldest first
        self._publishes: deque[tuple[Request, list[bytes], float]] = deque()
        shared.sessions[self.token] = self

    @property
    def user(self) -> User:
        if user := self.login and self.shared.endpoints.security.authenticator.user(self.login):
            return user
        raise Fault(Status.BadUserAccessDenied)

    @property
    def overdue(self) -> bool:
        patience = self.timeout if self.login and self.channel else min(self.timeout, GRACE)
        return time.monotonic() - self.heard > patience

    @property
    def listening(self) -> bool:
        return bool(self._publishes and self.channel and not self.channel.congested)

    def take_publish(self, request: Request, acknowledged: list[bytes]) -> None:
        self._publishes.append((request, acknowledged, time.monotonic()))
        for subscription in self.subscriptions.values():
            subscription.starved = 0
        self.publish()
        if len(self._publishes) > len(self.subscriptions) + 20:
            self._publishes.popleft()[0].refuse(Status.BadTooManyPublishRequests)

    def publish(self) -> None:
        while self.due and self.listening:
            request, acknowledged, came = self._publishes.popleft()
            if 0 < request.header.TimeoutHint / 1000 < time.monotonic() - came:
                request.refuse(Status.BadTimeout)
                continue
            del self.due[subscription := max(self.due, key=attrgetter("priority"))]
            request.answer(subscription.next_message() + array(acknowledged) + NO_DIAGNOSTICS)
        if not self.subscriptions and not self.due:
            self._refuse_publishes(Status.BadNoSubscription)

    def move_to(self, channel: Channel | None) -> None:
        if channel is not self.channel:
            self.channel, self.heard = channel, time.monotonic()
            self._publishes.clear()

    def close(self) -> None:
        self._refuse_publishes(Status.BadSessionClosed)
        for subscription in list(self.subscriptions.values()):
            subscription.close()
        self.shared.sessions.pop(self.token, None)

    def _refuse_publishes(self, code: int) -> None:
        while self._publishes:
            self._publishes.popleft()[0].refuse(code)
