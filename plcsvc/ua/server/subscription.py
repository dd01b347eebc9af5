"""A subscription's publishing cycle (OPC 10000-4, 5.13.1)."""

import asyncio
import itertools
import math
import secrets
import struct
import time
from collections import deque
from typing import Any, NamedTuple, Protocol

from asyncua import ua

from plcsvc.ua.nodes import Ids
from plcsvc.ua.server.session import Session
from plcsvc.ua.server.wire import (
    NO_DIAGNOSTICS,
    UINT32,
    Fault,
    Status,
    array,
    encode,
    extension,
    ticks,
)
from plcsvc.ua.status import status

ALWAYS_QUEUED = 2**18  # It may hold this many bytes even while the server is short of memory.
_LONGEST_MESSAGE = 60_000  # bytes
_FRAME = 64  # A message takes this many bytes apart from its notifications and its numbers.
_LEAST_UNACKNOWLEDGED = 64
_LONGEST_SILENCE = 60.0  # seconds between keep-alives
_LONGEST_LIFE = 600.0  # without a Publish request


class Reporter(Protocol):
    """What a subscription needs of its monitored items."""

    is_event: bool
    handle: bytes
    queue: deque[bytes]

    def substitute(self, entry: bytes) -> bytes: ...

    def close(self) -> None: ...


class _Notice(NamedTuple):
    """A session's last news of a subscription that it no longer has."""

    number: int
    sequence: int
    code: int
    priority: int

    def next_message(self, room: int) -> bytes:
        change = encode(ua.StatusChangeNotification, status(self.code))
        part = extension(Ids.StatusChangeNotification_Encoding_DefaultBinary, [change])
        return UINT32.pack(self.number) + array([]) + b"\0" + _message(self.sequence, [part])


class Subscription:
    def __init__(self, session: Session, enabled: bool) -> None:
        self.session, self.shared, self.enabled = session, session.shared, enabled
        # Random, so that a client that outlives a restart cannot take it for its old one.
        while (number := 1 + secrets.randbelow(2**31)) in self.shared.subscriptions:
            pass
        self.number = number
        session.subscriptions[number] = self.shared.subscriptions[number] = self
        self.items: dict[int, Reporter] = {}
        self.item_numbers = itertools.count(1)
        self.ready: dict[Reporter, None] = {}  # those with something to report
        self.queued = 0  # bytes
        self.starved = 0  # cycles in which the client took nothing
        self.unacknowledged: dict[int, bytes] = {}
        self._silent = math.inf  # cycles since its last message
        self._sequence = 1
        self._timer: asyncio.TimerHandle | None = None

    def revise(self, wanted: Any) -> tuple[float, int, int]:
        """Returns the interval in milliseconds, the lifetime and the keep-alive count."""
        shortest = self.shared.limits.publishing_interval * 1000
        asked = wanted.RequestedPublishingInterval
        revised = min(asked, _LONGEST_SILENCE * 1000) if asked > shortest else shortest
        self.interval = interval = revised / 1000
        self._keep_alive = min(
            wanted.RequestedMaxKeepAliveCount or 1, int(_LONGEST_SILENCE / interval)
        )
        lifetime = min(wanted.RequestedLifetimeCount, int(_LONGEST_LIFE / interval))
        self._lifetime = max(lifetime, 3 * self._keep_alive)
        self._most = wanted.MaxNotificationsPerPublish or math.inf
        self.priority = wanted.Priority
        self._schedule(asyncio.get_running_loop().time() + interval)
        return revised, self._lifetime, self._keep_alive

    def next_message(self, room: int) -> bytes:
        """A PublishResponse, up to the results of its acknowledgements."""
        room = min(room - _FRAME - 4 * (len(self.unacknowledged) + 1), _LONGEST_MESSAGE)
        parts = self._notifications(room) if self.enabled else []
        message = _message(self._sequence, parts)
        if parts:
            self._keep_for_republishing(message)
        self._silent = 0
        if more := bool(self.enabled and self.ready):
            self.session.due[self] = None
        available = array([UINT32.pack(number) for number in self.unacknowledged])
        return UINT32.pack(self.number) + available + bytes([more]) + message

    def move_to(self, session: Session) -> None:
        if session is not (before := self.session):
            self._leave(Status.GoodSubscriptionTransferred)
            self.session, session.subscriptions[self.number] = session, self
            for each in list(session.due):  # It may be coming back before its loss was told.
                if isinstance(each, _Notice) and each.number == self.number:
                    del session.due[each]
            before.publish()
        self.starved = 0

    def close(self, code: int | None = None) -> None:
        self._schedule(None)
        for item in list(self.items.values()):
            item.close()
        self.unacknowledged.clear()
        del self.shared.subscriptions[self.number]
        self._leave(code)

    def _leave(self, code: int | None) -> None:
        """The session is told why, if there is a `code`."""
        session = self.session
        del session.subscriptions[self.number]
        session.due.pop(self, None)
        if code is not None and len(session.due) < self.shared.limits.subscriptions:
            session.due[_Notice(self.number, self._sequence, code, self.priority)] = None

    def _keep_for_republishing(self, message: bytes) -> None:
        """Every waiting request may be answered into a dead link, so twice as many are kept."""
        self.unacknowledged[self._sequence] = message
        self._sequence = self._sequence % (2**32 - 1) + 1
        if len(self.unacknowledged) > _LEAST_UNACKNOWLEDGED:
            kept = sum(len(each.unacknowledged) for each in self.session.subscriptions.values())
            if kept > 2 * self.session.most_publishes:
                del self.unacknowledged[next(iter(self.unacknowledged))]

    def _notifications(self, room: int) -> list[bytes]:
        values: list[bytes] = []
        events: list[bytes] = []
        count = self._most
        for item in list(self.ready):
            taken, queue, handle = events if item.is_event else values, item.queue, item.handle
            while queue and count and (len(queue[0]) + 4 <= room or not (values or events)):
                self.queued -= len(entry := queue.popleft())
                count, room = count - 1, room - len(entry) - 4
                taken.append(handle + (entry if room >= 0 else item.substitute(entry)))
            del self.ready[item]
            if queue:  # It goes to the back, so that one busy item cannot starve the others.
                self.ready[item] = None
                break
        changes = [array(values), NO_DIAGNOSTICS]
        return [
            extension(kind, parts)
            for kind, parts, any_there in (
                (Ids.DataChangeNotification_Encoding_DefaultBinary, changes, values),
                (Ids.EventNotificationList_Encoding_DefaultBinary, [array(events)], events),
            )
            if any_there
        ]

    def _schedule(self, when: float | None) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = (
            None if when is None else asyncio.get_running_loop().call_at(when, self._cycle)
        )

    def _cycle(self) -> None:
        assert self._timer
        session, now = self.session, asyncio.get_running_loop().time()
        self._schedule(max(self._timer.when() + self.interval, now + self.interval / 2))
        self._silent += 1
        self.starved = 0 if session.listening else self.starved + 1
        if self.starved > self._lifetime:
            self.close(Status.BadTimeout)
        elif (self.enabled and self.ready) or self._silent >= self._keep_alive:
            session.due[self] = None
            session.publish()


def _message(sequence: int, parts: list[bytes]) -> bytes:
    return struct.pack("<Iq", sequence, ticks(time.time())) + array(parts)


def subscription_of(session: Session, number: int) -> Subscription:
    """Another session's is as good as unknown."""
    if not isinstance(subscription := session.subscriptions.get(number), Subscription):
        raise Fault(Status.BadSubscriptionIdInvalid)
    subscription.starved = 0
    return subscription
