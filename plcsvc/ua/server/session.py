"""A client's session, and what all sessions share."""

import secrets
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any, Protocol

from asyncua import ua

from plcsvc.core.tags import User
from plcsvc.security.authenticator import Login
from plcsvc.security.settings import Limits
from plcsvc.ua.nodes import Reference
from plcsvc.ua.server.channel import Channel, Request
from plcsvc.ua.server.conditions import EventIds
from plcsvc.ua.server.endpoints import Endpoints
from plcsvc.ua.server.space import Space
from plcsvc.ua.server.wire import NO_DIAGNOSTICS, Fault, Status, array, make
from plcsvc.ua.source import Archive

GRACE = 30.0  # seconds to log in
_SPARE_PUBLISHES = 20  # beyond one for each subscription


class Publisher(Protocol):
    """Something that has a message for a Publish request."""

    @property
    def priority(self) -> int: ...

    def next_message(self, room: int) -> bytes: ...


class Subscriber(Publisher, Protocol):
    """What a session needs of its subscriptions."""

    session: "Session"
    starved: int
    queued: int
    unacknowledged: dict[int, bytes]

    def close(self) -> None: ...


@dataclass(eq=False)
class Shared:
    endpoints: Endpoints
    limits: Limits
    space: Space
    archive: Archive | None
    event_ids: EventIds = field(default_factory=EventIds)
    sessions: "dict[ua.NodeId, Session]" = field(default_factory=dict)
    # A subscription has a lifetime of its own, and may outlive its session.
    subscriptions: dict[int, Subscriber] = field(default_factory=dict)
    # Monitored items, by the tag that they watch, or else under EVENTS or POLLED.
    watchers: dict[str, dict[Any, None]] = field(default_factory=dict)
    items: int = 0
    short_of_memory: bool = False  # All queues together hold more than their limit.

    def make_way(self, is_full: Callable[[], bool]) -> bool:
        """End subscriptions whose clients have gone, the oldest first. Says if there is room."""
        if is_full():
            spare = [each for each in self.subscriptions.values() if not each.session.channel]
            spare.sort(key=lambda each: each.session.heard, reverse=True)
            while spare and is_full():
                spare.pop().close()
        return not is_full()


class Session:
    def __init__(self, shared: Shared, request: Request, wanted: Any, timeout: float) -> None:
        self.shared, self.timeout = shared, timeout
        self.channel: Channel | None = request.channel
        self.certificate = request.channel.certificate
        self.application = wanted.ClientDescription.ApplicationUri
        self._longest_response = wanted.MaxResponseMessageSize or shared.limits.message_size
        self.room = 0  # A page of results may take this many bytes.
        # Random, so that a client that outlives a restart cannot land in another's session.
        self.token = make(ua.ByteStringNodeId, secrets.token_bytes(32))
        self.nonce = secrets.token_bytes(32)
        self.login: Login | None = None
        self.continuations: dict[bytes, tuple[list[Reference], int, int]] = {}
        self.subscriptions: dict[int, Subscriber] = {}
        self.due: dict[Publisher, None] = {}  # those with something to say, oldest first
        self._publishes: deque[tuple[Request, list[bytes], float]] = deque()
        self.hear(request)
        shared.sessions[self.token] = self

    @property
    def user(self) -> User:
        if user := self.login and self.shared.endpoints.security.authenticator.user(self.login):
            return user
        raise Fault(Status.BadUserAccessDenied)

    @property
    def overdue(self) -> bool:
        """A client that is waiting for an answer to Publish is not silent."""
        patience = self.timeout if self.login else min(self.timeout, GRACE)
        return time.monotonic() - self.heard > patience and not self.listening

    @property
    def listening(self) -> bool:
        return bool(self._publishes and self.channel and not self.channel.congested)

    @property
    def most_publishes(self) -> int:
        return len(self.subscriptions) + _SPARE_PUBLISHES

    def hear(self, request: Request) -> None:
        request.longest_response = min(request.longest_response, self._longest_response)
        self.heard, self.room = time.monotonic(), request.room

    def acts_for_the_user_of(self, other: "Session") -> bool:
        """With no login, it must be the same application, as far as that can be told."""
        assert self.login
        assert other.login
        if self.login.name or other.login.name:
            return self.login.name == other.login.name
        return (self.application, self.certificate) == (other.application, other.certificate)

    def take_publish(self, request: Request, acknowledged: list[bytes]) -> None:
        self._publishes.append((request, acknowledged, time.monotonic()))
        for subscription in self.subscriptions.values():
            subscription.starved = 0
        self.publish()
        if len(self._publishes) > self.most_publishes:
            self._publishes.popleft()[0].refuse(Status.BadTooManyPublishRequests)

    def publish(self) -> None:
        while self.due and self.listening:
            request, acknowledged, came = self._publishes.popleft()
            self.heard = time.monotonic()
            if 0 < request.header.TimeoutHint / 1000 < self.heard - came:
                request.refuse(Status.BadTimeout)
                continue
            del self.due[publisher := max(self.due, key=attrgetter("priority"))]
            tail = array(acknowledged) + NO_DIAGNOSTICS
            request.answer(publisher.next_message(request.room - len(tail)) + tail)
        if not self.subscriptions and not self.due:
            self._refuse_publishes(Status.BadNoSubscription)

    def cancel(self, handle: int) -> int:
        """Only Publish requests wait long enough to be cancelled. Returns how many were."""
        cancelled = [each for each in self._publishes if each[0].header.RequestHandle == handle]
        for each in cancelled:
            self._publishes.remove(each)
            each[0].refuse(Status.BadRequestCancelledByClient)
        return len(cancelled)

    def move_to(self, channel: Channel | None) -> None:
        if channel is not self.channel:
            self.channel, self.heard = channel, time.monotonic()
            self._publishes.clear()

    def close(self, with_subscriptions: bool) -> None:
        """Subscriptions that are left run on for their lifetime, for another session to take."""
        self._refuse_publishes(Status.BadSessionClosed)
        for subscription in list(self.subscriptions.values()) if with_subscriptions else ():
            subscription.close()
        self.channel = None
        self.continuations.clear()
        self.shared.sessions.pop(self.token, None)

    def _refuse_publishes(self, code: int) -> None:
        while self._publishes:
            self._publishes.popleft()[0].refuse(code)
