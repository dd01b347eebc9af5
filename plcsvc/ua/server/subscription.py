"""A subscription's publishing cycle (OPC 10000-4, 5.13.1)."""

import asyncio
import itertools
import math
import secrets
import struct
import time
from collections import deque
from typing import Any, Protocol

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

MOST_QUEUED = 2**22  # bytes; beyond that each item keeps only its newest
_LONGEST_MESSAGE = 60_000  # bytes, which fit under the least limit on a response
_MOST_UNACKNOWLEDGED = 64
_LONGEST_SILENCE = 60.0  # seconds between keep-alives
_LONGEST_LIFE = 600.0  # without a Publish request


class Reporter(Protocol):
    """What a subscription needs of its monitored items."""

    is_event: bool
    handle: bytes
    queue: deque[bytes]

    def close(self) -> None: ...


class Subscription:
    def __init__(self, session: Session, enabled: bool) -> None:
        self.session, self.enabled = session, enabled
        # Random, so that a client that outlives a restart cannot take it for its old one.
        while (number := 1 + secrets.randbelow(2**31)) in session.subscriptions:
            pass
        self.number, session.subscriptions[number] = number, self
        self.items: dict[int, Reporter] = {}
        self.item_numbers = itertools.count(1)
        self.ready: dict[Reporter, None] = {}  # those with something to report
        self.queued = 0  # bytes
        self.starved = 0  # cycles in which the client took nothing
        self.unacknowledged: dict[int, bytes] = {}
        self._silent = math.inf  # cycles since its last message
        self._sequence = 1
        self._expired = False
        self._timer: asyncio.TimerHandle | None = None

    def revise(self, wanted: Any) -> tuple[float, int, int]:
        """Returns the interval in milliseconds, the lifetime and the keep-alive count."""
        shortest = self.session.shared.limits.publishing_interval * 1000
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

    def next_message(self) -> bytes:
        """A PublishResponse, up to the results of its acknowledgements."""
        if self._expired:
            notice = encode(ua.StatusChangeNotification, status(Status.BadTimeout))
            parts = [extension(Ids.StatusChangeNotification_Encoding_DefaultBinary, [notice])]
        else:
            parts = self._notifications() if self.enabled else []
        message = struct.pack("<Iq", self._sequence, ticks(time.time())) + array(parts)
        if parts:
            self.unacknowledged[self._sequence] = message
            self._sequence = self._sequence % (2**32 - 1) + 1
            if len(self.unacknowledged) > _MOST_UNACKNOWLEDGED:
                del self.unacknowledged[next(iter(self.unacknowledged))]
        self._silent = 0
        if more := bool(self.enabled and self.ready):
            self.session.due[self] = None
        available = array([UINT32.pack(number) for number in self.unacknowledged])
        return UINT32.pack(self.number) + available + bytes([more]) + message

    def close(self) -> None:
        self._schedule(None)
        for item in list(self.items.values()):
            item.close()
        self.unacknowledged.clear()
        self.session.subscriptions.pop(self.number)
        self.session.due.pop(self, None)

    def _notifications(self) -> list[bytes]:
        values: list[bytes] = []
        events: list[bytes] = []
        count, room = self._most, _LONGEST_MESSAGE
        for item in list(self.ready):
            taken, queue, handle = events if item.is_event else values, item.queue, item.handle
            while queue and count and room > 0:
                taken.append(handle + (entry := queue.popleft()))
                count, room = count - 1, room - len(entry) - 4
                self.queued -= len(entry)
            if queue:
                break
            del self.ready[item]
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
            self.close()
            self._expired = True
            if len(session.due) < session.shared.limits.subscriptions:
                session.due[self] = None
        elif (self.enabled and self.ready) or self._silent >= self._keep_alive:
            session.due[self] = None
            session.publish()


def subscription_of(session: Session, number: int) -> Subscription:
    """Another session's is as good as unknown."""
    if not isinstance(subscription := session.subscriptions.get(number), Subscription):
        raise Fault(Status.BadSubscriptionIdInvalid)
    subscription.starved = 0
    return subscription
