"""Monitored items: what is reported, how often, and what a full queue loses."""

import asyncio
import math
import time
from abc import ABC, abstractmethod
from collections import deque
from typing import Any

from asyncua import ua
from asyncua.ua.uaprotocol_auto import DataChangeFilter  # `ua` has a subclass by this name

from plcsvc.core.tags import Kind, Role
from plcsvc.ua.nodes import key_of
from plcsvc.ua.server.events import Event, EventFilter
from plcsvc.ua.server.session import Shared
from plcsvc.ua.server.space import VALUE
from plcsvc.ua.server.subscription import MOST_QUEUED, Subscription
from plcsvc.ua.server.wire import UINT32, Fault, Sample, Status, flag_overflow, sample_of
from plcsvc.ua.source import AlarmState

EVENTS, POLLED = "$events", "$polled"  # in place of a tag's name
POLL = 1.0  # seconds between looks at what is not a tag's value
_LONGEST_SAMPLING = 3600.0
_EVENT_QUEUE = 10_000

Mode = ua.MonitoringMode


class Item(ABC):
    is_event = False
    interval = 0.0

    def __init__(self, subscription: Subscription, target: ua.ReadValueId, topic: str) -> None:
        self.subscription, self.shared = subscription, subscription.session.shared
        self.key: Any = key_of(target.NodeId)
        self.topic, self.mode = topic, Mode.Disabled
        self.queue: deque[bytes] = deque()
        self.number = next(subscription.item_numbers)

    @abstractmethod
    def revise(self, wanted: ua.MonitoringParameters) -> None:
        """Raises Fault before it has changed anything."""

    def open(self, mode: Mode) -> None:
        self.subscription.items[self.number] = self
        self.shared.watchers.setdefault(self.topic, {})[self] = None
        self.shared.items += 1
        self.set_mode(mode)

    def set_mode(self, mode: Mode) -> None:
        self.mode = mode
        if mode == Mode.Disabled:
            self._shorten(0)
        if mode == Mode.Reporting and self.queue:
            self.subscription.ready[self] = None
        else:
            self.subscription.ready.pop(self, None)

    def close(self) -> None:
        self.set_mode(Mode.Disabled)
        watchers = self.shared.watchers
        del self.subscription.items[self.number], watchers[self.topic][self]
        if not watchers[self.topic]:
            del watchers[self.topic]
        self.shared.items -= 1

    def _resize(self, wanted: ua.MonitoringParameters, size: int) -> None:
        self.handle, self.size = UINT32.pack(wanted.ClientHandle), size
        self._discard_oldest = wanted.DiscardOldest
        self._shorten(size)

    def _shorten(self, size: int) -> None:
        while len(self.queue) > size:
            self.subscription.queued -= len(self.queue.popleft())

    def _enqueue(self, entry: bytes) -> None:
        queue, subscription = self.queue, self.subscription
        full = bool(queue) and (len(queue) >= self.size or subscription.queued > MOST_QUEUED)
        if full:
            subscription.queued -= len(queue.popleft() if self._discard_oldest else queue.pop())
        queue.append(entry)
        subscription.queued += len(entry)
        if full and self.size > 1 and not self.is_event:
            beside_the_gap = 0 if self._discard_oldest else -1
            queue[beside_the_gap] = flag_overflow(queue[beside_the_gap])
        if self.mode == Mode.Reporting:
            subscription.ready[self] = None


class DataItem(Item):
    """Reports at most once in a sampling interval, but always the last of a run of changes."""

    def __init__(self, subscription: Subscription, target: ua.ReadValueId) -> None:
        space, key = subscription.session.shared.space, key_of(target.NodeId)
        is_tag = target.AttributeId == VALUE and key in space.ours.tags
        if not is_tag:
            space.attribute(key, target.AttributeId, subscription.session.user.role)
        if target.IndexRange:
            raise Fault(Status.BadIndexRangeNoData)
        super().__init__(subscription, target, str(key) if is_tag else POLLED)
        self._attribute = target.AttributeId
        self._reported: Sample | None = None
        self._resting: asyncio.TimerHandle | None = None

    def revise(self, wanted: ua.MonitoringParameters) -> None:
        self._trigger, self._deadband = self._criteria(wanted.Filter)
        asked = wanted.SamplingInterval / 1000
        self.interval = min(asked if asked >= 0 else self.subscription.interval, _LONGEST_SAMPLING)
        if self.topic == POLLED:
            self.interval = max(self.interval, POLL)
        self._resize(wanted, min(wanted.QueueSize or 1, self.shared.limits.queue_size))
        self.look()

    def set_mode(self, mode: Mode) -> None:
        super().set_mode(mode)
        if mode == Mode.Disabled:
            self._reported = None
        self.look()

    def look(self) -> None:
        if self._resting:
            self._resting.cancel()
            self._resting = None
        if self.mode != Mode.Disabled:
            try:
                polled = self.topic == POLLED  # a tag's value is the same for every role
                role = self.subscription.session.user.role if polled else Role.VIEWER
                self.offer(self.shared.space.sample(self.key, self._attribute, role))
            except Fault as fault:
                self.offer(sample_of(b"\0", None, fault.code, now := time.time(), now))

    def offer(self, sample: Sample) -> None:
        if self._resting or self.mode == Mode.Disabled or not self._is_news(sample):
            return
        self._reported = sample
        self._enqueue(sample.encoded)
        if self.interval and self.topic != POLLED:
            self._resting = asyncio.get_running_loop().call_later(self.interval, self.look)

    def _is_news(self, sample: Sample) -> bool:
        """Against the last value reported, so that a slow ramp does get through a deadband."""
        last = self._reported
        if last is None or last.quality != sample.quality:
            return True
        if self._trigger == ua.DataChangeTrigger.Status or sample.value is None:
            return False
        if self._deadband:
            return not abs(sample.value - last.value) <= self._deadband
        stamps_count = self._trigger == ua.DataChangeTrigger.StatusValueTimestamp
        return bool(sample.value != last.value or (stamps_count and sample.time != last.time))

    def _criteria(self, wanted: Any) -> tuple[int, float]:
        if isinstance(wanted, ua.ExtensionObject) and wanted.TypeId.is_null():
            return ua.DataChangeTrigger.StatusValue, 0.0
        if not isinstance(wanted, DataChangeFilter):
            raise Fault(Status.BadMonitoredItemFilterUnsupported)
        if wanted.DeadbandType == ua.DeadbandType.None_:
            return wanted.Trigger, 0.0
        tag, band = self.shared.space.ours.tags.get(self.topic), float(wanted.DeadbandValue)
        if tag is None or tag.kind in (Kind.STRING, Kind.BOOLEAN):
            raise Fault(Status.BadFilterNotAllowed)
        if wanted.DeadbandType == ua.DeadbandType.Absolute and 0 <= band < math.inf:
            return wanted.Trigger, band
        if wanted.DeadbandType == ua.DeadbandType.Percent and 0 <= band <= 100 and tag.range:
            return wanted.Trigger, band / 100 * tag.range.width
        raise Fault(Status.BadDeadbandFilterInvalid)


class EventItem(Item):
    """On the Server object for every alarm, or on a loop for its own."""

    is_event = True

    def __init__(self, subscription: Subscription, target: ua.ReadValueId) -> None:
        node: Any = subscription.session.shared.space.node(key_of(target.NodeId))
        if not getattr(node.NodeAttributes, "EventNotifier", 0) & 1:
            raise Fault(Status.BadNotReadable)
        super().__init__(subscription, target, EVENTS)

    def revise(self, wanted: ua.MonitoringParameters) -> None:
        self._filter = EventFilter(wanted.Filter)
        self._resize(wanted, _EVENT_QUEUE)  # whatever was asked: a short queue would lose alarms

    def announce(self, event: Event, unfiltered: bool = False) -> None:
        ours = isinstance(self.key, int) or event["SourceName"].Value == self.key
        if self.mode != Mode.Disabled and (unfiltered or (ours and self._filter.passes(event))):
            self._enqueue(self._filter.select(event))


def announce(shared: Shared, alarm: AlarmState) -> None:
    event = shared.conditions.update(alarm)
    for item in shared.watchers.get(EVENTS, ()):
        assert isinstance(item, EventItem)
        item.announce(event)
