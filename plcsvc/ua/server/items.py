"""Monitored items: what is reported, how often, and what a full queue loses."""

import asyncio
import math
import time
from abc import ABC, abstractmethod
from collections import deque
from typing import Any

from asyncua import ua
from asyncua.ua.uaprotocol_auto import DataChangeFilter  # `ua` has a subclass by this name

from plcsvc.core.alarm_state import AlarmState
from plcsvc.core.tags import Kind, Role, Tag
from plcsvc.ua.nodes import Ids, key_of
from plcsvc.ua.server.conditions import event_of, new_event
from plcsvc.ua.server.events import Event, EventFilter, too_large
from plcsvc.ua.server.selection import Selection
from plcsvc.ua.server.session import Shared
from plcsvc.ua.server.space import VALUE
from plcsvc.ua.server.subscription import ALWAYS_QUEUED, Subscription
from plcsvc.ua.server.wire import (
    OVERFLOW,
    SEMANTICS_CHANGED,
    UINT32,
    Fault,
    Sample,
    Status,
    flagged,
    sample_of,
    status_of,
)

EVENTS, POLLED = "$events", "$polled"  # in place of a tag's name
POLL = 1.0  # seconds between looks at what is not a tag's value
_LONGEST_SAMPLING = 3600.0
_EVENT_QUEUE = 10_000

_NOT_NUMBERS = Kind.STRING, Kind.BOOLEAN
_ANY_CHANGE = DataChangeFilter(ua.DataChangeTrigger.StatusValue)

Mode = ua.MonitoringMode
_DISABLED, _REPORTING = Mode.Disabled, Mode.Reporting  # Python 3.11 is slow to look a member up.


class Item(ABC):
    is_event = False
    interval = 0.0

    def __init__(self, subscription: Subscription, target: ua.ReadValueId, topic: str) -> None:
        self.subscription, self.shared = subscription, subscription.shared
        self.key: Any = key_of(target.NodeId)
        self.topic, self.mode = topic, Mode.Disabled
        self.queue: deque[bytes] = deque()
        self.linked: dict[Item, None] = {}  # These report whenever it has a new notification.
        self.triggers: dict[Item, None] = {}  # It is linked to these.
        self.number = next(subscription.item_numbers)

    @abstractmethod
    def revise(self, wanted: ua.MonitoringParameters) -> None:
        """Raises Fault before it has changed anything."""

    @abstractmethod
    def substitute(self, entry: bytes) -> bytes:
        """For a notification that is too large for any message that the client takes."""

    @abstractmethod
    def _mark_loss(self, lost: bytes) -> None:
        """Tell the client that a full queue has lost this."""

    def open(self, mode: Mode) -> None:
        self.subscription.items[self.number] = self
        self.shared.watchers.setdefault(self.topic, {})[self] = None
        self.shared.items += 1
        self.set_mode(mode)

    def set_mode(self, mode: Mode) -> None:
        self.mode = mode
        if mode == Mode.Disabled:
            self.subscription.queued -= sum(map(len, self.queue))
            self.queue.clear()
        if mode == Mode.Reporting and self.queue:
            self.subscription.ready[self] = None
        else:
            self.subscription.ready.pop(self, None)

    def close(self) -> None:
        self.set_mode(Mode.Disabled)
        for item in self.linked:
            del item.triggers[self]
        for item in self.triggers:
            del item.linked[self]
        watchers = self.shared.watchers
        del self.subscription.items[self.number], watchers[self.topic][self]
        if not watchers[self.topic]:
            del watchers[self.topic]
        self.shared.items -= 1

    def _resize(self, wanted: ua.MonitoringParameters, size: int) -> None:
        self.handle, self.size = UINT32.pack(wanted.ClientHandle), size
        self._discard_oldest = wanted.DiscardOldest
        while len(self.queue) > size:
            self._discard()

    def _discard(self) -> None:
        """The newest always stays."""
        place = 0 if self._discard_oldest else -2
        lost = self.queue[place]
        del self.queue[place]
        self.subscription.queued -= len(lost)
        self._mark_loss(lost)

    def _enqueue(self, entry: bytes) -> None:
        queue, subscription = self.queue, self.subscription
        queue.append(entry)
        subscription.queued += len(entry)
        if len(queue) > self.size or (
            self.shared.short_of_memory and len(queue) > 1 and subscription.queued > ALWAYS_QUEUED
        ):
            self._discard()
        if self.mode == _REPORTING:
            subscription.ready[self] = None
        for item in self.linked:
            if item.queue:
                subscription.ready[item] = None


class DataItem(Item):
    """Reports at most once in a sampling interval, but always the last of a run of changes."""

    def __init__(self, subscription: Subscription, target: ua.ReadValueId) -> None:
        space, key = subscription.shared.space, key_of(target.NodeId)
        self._tag = space.ours.tags.get(str(key)) if target.AttributeId == VALUE else None
        self._selection = None
        if not self._tag or target.IndexRange or target.DataEncoding.Name:
            example = space.sample(key, target.AttributeId, subscription.session.user.role)
            self._selection = Selection(target, example)
        alarm = space.alarm_behind(key)
        topic = self._tag.name if self._tag else _fields_of(alarm) if alarm else POLLED
        super().__init__(subscription, target, topic)
        self._attribute = target.AttributeId
        self._reported: Sample | None = None
        self._flags = 0  # These go with the next notification.
        self._resting: asyncio.TimerHandle | None = None

    def revise(self, wanted: ua.MonitoringParameters) -> None:
        self._filter = self._checked(wanted.Filter)
        self._trigger, self._deadband = self._filter.Trigger, self._width_of_deadband()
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

    def redeclare(self) -> None:
        """After a reload. A client is told if the same number now means something else."""
        before, tag = self._tag, self.shared.space.ours.tags.get(self.topic)
        if before and tag and _meaning(tag) != _meaning(before):
            self._tag, self._reported, self._flags = tag, None, SEMANTICS_CHANGED
            self._deadband = self._width_of_deadband()
        self.look()

    def resend(self) -> None:
        """The present value, unless one is already on its way."""
        if self.mode == Mode.Reporting and not self.queue:
            self._reported = None
            self.look()

    def poll(self) -> None:
        if not self._resting:
            self.look()

    def look(self) -> None:
        if self._resting:
            self._resting.cancel()
            self._resting = None
        if self.mode != Mode.Disabled:
            try:
                # A tag's value is the same for every role.
                role = Role.VIEWER if self._tag else self.subscription.session.user.role
                self.offer(self.shared.space.sample(self.key, self._attribute, role))
            except Fault as fault:
                self.offer(_without_a_value(fault.code))

    def offer(self, sample: Sample) -> None:
        if self._resting or self.mode == _DISABLED:
            return
        if self._selection:
            sample = self._selection.of(sample)
        if not self._is_news(sample):
            return
        self._reported, flags, self._flags = sample, self._flags, 0
        self._enqueue(flagged(sample.encoded, flags) if flags else sample.encoded)
        if self.interval:
            self._resting = asyncio.get_running_loop().call_later(self.interval, self.look)

    def substitute(self, entry: bytes) -> bytes:
        return _without_a_value(Status.BadResponseTooLarge).encoded

    def _mark_loss(self, lost: bytes) -> None:
        flags = OVERFLOW * (self.size > 1) | status_of(lost) & SEMANTICS_CHANGED
        if flags:
            after_the_gap = 0 if self._discard_oldest else -1
            self.queue[after_the_gap] = flagged(self.queue[after_the_gap], flags)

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

    def _checked(self, wanted: Any) -> Any:
        if isinstance(wanted, ua.ExtensionObject) and wanted.TypeId.is_null():
            return _ANY_CHANGE
        if self._attribute != VALUE or isinstance(wanted, ua.EventFilter):
            raise Fault(Status.BadFilterNotAllowed)
        if not isinstance(wanted, DataChangeFilter):
            raise Fault(Status.BadMonitoredItemFilterUnsupported)
        tag, kind, band = self._tag, wanted.DeadbandType, float(wanted.DeadbandValue)
        if kind == ua.DeadbandType.None_:
            return wanted
        if tag is None or tag.kind in _NOT_NUMBERS:
            raise Fault(Status.BadFilterNotAllowed)
        if kind == ua.DeadbandType.Absolute and 0 <= band < math.inf:
            return wanted
        if kind == ua.DeadbandType.Percent and 0 <= band <= 100 and tag.range:
            return wanted
        raise Fault(Status.BadDeadbandFilterInvalid)

    def _width_of_deadband(self) -> float:
        tag, kind, band = self._tag, self._filter.DeadbandType, float(self._filter.DeadbandValue)
        if tag is None or tag.kind in _NOT_NUMBERS or kind == ua.DeadbandType.None_:
            return 0.0
        if kind == ua.DeadbandType.Percent:
            return band / 100 * tag.range.width if tag.range else 0.0
        return band


class EventItem(Item):
    """On the Server object for every alarm, or on a loop for its own."""

    is_event = True

    def __init__(self, subscription: Subscription, target: ua.ReadValueId) -> None:
        if not subscription.shared.space.notifier(key_of(target.NodeId)):
            raise Fault(Status.BadNotReadable)
        super().__init__(subscription, target, EVENTS)
        self._overflow_notice = b""

    def revise(self, wanted: ua.MonitoringParameters) -> None:
        self._filter = EventFilter(wanted.Filter)
        self._resize(wanted, _EVENT_QUEUE)  # whatever was asked: a short queue would lose alarms
        self._discard_oldest = True

    def announce(self, event: Event, unfiltered: bool = False) -> None:
        ours = isinstance(self.key, int) or event["SourceName"].Value == self.key
        if self.mode != Mode.Disabled and (unfiltered or (ours and self._filter.passes(event))):
            self._enqueue(self._filter.select(event))

    def substitute(self, entry: bytes) -> bytes:
        return too_large(entry)

    def _mark_loss(self, lost: bytes) -> None:
        """One notice stands at the head of the queue, in place of the oldest event that is left."""
        if lost is not self._overflow_notice:
            notice = new_event(Ids.EventQueueOverflowEventType, "Events were lost", time.time())
            self._overflow_notice = self._filter.select(notice)
        if len(self.queue) > 1:
            self.subscription.queued -= len(self.queue.popleft())
        self.queue.appendleft(self._overflow_notice)
        self.subscription.queued += len(self._overflow_notice)


def announce(shared: Shared, alarm: AlarmState) -> None:
    shared.event_ids.note(alarm)
    for item in shared.watchers.get(EVENTS, ()):
        assert isinstance(item, EventItem)
        item.announce(event_of(alarm))
    for item in shared.watchers.get(_fields_of(alarm), ()):
        item.poll()


def poll(shared: Shared) -> None:
    """Some fields of an alarm change without an event, so those are looked at too."""
    for topic, items in shared.watchers.items():
        if topic == POLLED or topic.endswith("/"):
            for item in items:
                item.poll()


def _fields_of(alarm: AlarmState) -> str:
    return f"{alarm.name}/"


def _meaning(tag: Tag) -> object:
    return tag.kind, tag.range, tag.unit, tag.states


def _without_a_value(code: int) -> Sample:
    return sample_of(b"\0", None, code, now := time.time(), now)
