"""HistoryRead of raw values, aggregates and events (OPC 10000-11, 6.5).

A continuation point says only where to go on, so the server keeps nothing for it.
"""

import math
import struct
import time
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.ua.ua_binary import Primitives

from plcsvc.core.errors import Failure
from plcsvc.core.tags import Kind, Tag
from plcsvc.storage.history_file import EARLIEST, LATEST, Row
from plcsvc.ua.aggregates import AGGREGATES, Aggregator, Treatment, intervals
from plcsvc.ua.nodes import HISTORY, Ids, key_of
from plcsvc.ua.server.capabilities import MOST_HISTORY, MOST_PAST_EVENTS
from plcsvc.ua.server.conditions import event_of
from plcsvc.ua.server.events import EventFilter, too_large
from plcsvc.ua.server.session import Session
from plcsvc.ua.server.wire import (
    UINT32,
    Fault,
    Status,
    all_results,
    array,
    extension,
    require_timestamps,
    tag_sample,
)
from plcsvc.ua.source import Recording, Stamped

_POINT = struct.Struct("<4sqq")
_RESULT = 21 + _POINT.size  # A node's result takes this many bytes apart from its values.
_VALUE = 30  # A number takes this many.
_PATIENCE = 2.0  # Aggregates that take longer than this are left for a further request.
_BY_NUMBER = {getattr(Ids, f"AggregateFunction_{name}"): each for name, each in AGGREGATES.items()}

Position = tuple[int, int]
Entry = tuple[Position, bytes]


class Page(NamedTuple):
    """One node's part of a response."""

    entries: list[bytes]
    resume_at: Position | None


class _Reading:
    """One request. Its nodes share the room in the response."""

    def __init__(self, session: Session, details: Any, nodes: int) -> None:
        self._shared, self._details, self._nodes = session.shared, details, nodes
        self._room = session.room - 8 - nodes * _RESULT
        self._most, self._is_empty = MOST_HISTORY, True
        self._deadline = time.monotonic() + _PATIENCE

    async def result(self, index: int, item: ua.HistoryReadValueId) -> bytes:
        details, left = self._details, self._nodes - index
        kind = Ids.HistoryData_Encoding_DefaultBinary
        share = max(min(self._most, self._room // _VALUE) // left, 1)
        try:
            self._shared.space.node(key := key_of(item.NodeId))
            if item.IndexRange:
                raise Fault(Status.BadIndexRangeNoData)
            if isinstance(details, ua.ReadEventDetails):
                kind, mark = Ids.HistoryEvent_Encoding_DefaultBinary, b"evnt"
                page = await self._events(key, _resumed(item, mark), share)
            elif isinstance(details, ua.ReadProcessedDetails):
                mark = b"aggr"
                page = await self._processed(self._tag(key), index, _resumed(item, mark), share)
            elif isinstance(details, ua.ReadRawModifiedDetails) and not details.IsReadModified:
                mark = b"next"
                page = await self._raw(self._tag(key), _resumed(item, mark), share)
            else:
                raise Fault(Status.BadHistoryOperationUnsupported)
        except Failure:
            return _result(Status.BadResourceUnavailable, kind)
        except Fault as fault:
            return _result(fault.code, kind)
        point = page.resume_at and _POINT.pack(mark, *page.resume_at)
        code = Status.Good if page.entries or point else Status.GoodNoData
        return _result(code, kind, point, page.entries)

    def _tag(self, key: Any) -> Tag:
        tag: Tag | None = self._shared.space.ours.tags.get(key)
        if self._shared.archive is None or tag is None or not tag.history:
            raise Fault(Status.BadHistoryOperationUnsupported)
        return tag

    async def _raw(self, tag: Tag, resumed: Position | None, share: int) -> Page:
        details = self._details
        most, (start, end, step) = min(details.NumValuesPerNode or share, share), _window(details)

        def read(recording: Recording) -> list[Entry]:
            first, last = start, end
            if details.ReturnBounds:  # Each end moves out to the nearest value at or beyond it.
                before, beyond = (EARLIEST, LATEST)[::step]
                first = next((row[0] for row in recording.rows(start, before, 1)), start)
                later = recording.rows(end + step * (start != end), beyond, abs(end) != LATEST)
                last = next((row[0] for row in later), end)
            first = resumed[0] if resumed else first
            rows = recording.rows(first, last, most + 1) if (last - first) * step >= 0 else ()
            return [((row[0], 0), _encoded(tag.kind, row)) for row in rows]

        assert self._shared.archive
        return self._page(await self._shared.archive.study(tag, read), most)

    async def _processed(self, tag: Tag, index: int, resumed: Position | None, share: int) -> Page:
        details, skip = self._details, resumed[0] if resumed else 0
        aggregate = _BY_NUMBER.get(key_of(details.AggregateType[index]))
        if aggregate is None or (aggregate.needs_numbers and tag.kind is Kind.STRING):
            raise Fault(Status.BadAggregateNotSupported)
        start, end = _microseconds(details.StartTime), _microseconds(details.EndTime)
        if start is None or end is None or start == end:
            raise Fault(Status.BadInvalidArgument)
        if not 0 <= details.ProcessingInterval < math.inf or skip < 0:
            raise Fault(Status.BadInvalidArgument)
        width = math.ceil(round(min(details.ProcessingInterval * 1000, LATEST), 3))
        treatment, must_progress = _treatment(details.AggregateConfiguration), self._is_empty

        def compute(recording: Recording) -> tuple[list[Entry], int]:
            aggregator, entries = Aggregator(recording, treatment), list[Entry]()
            for number, interval in enumerate(intervals(start, end, width, skip), skip):
                is_late = time.monotonic() > self._deadline and (entries or not must_progress)
                if is_late or len(entries) == share:
                    return [*entries, ((number, 0), b"")], len(entries)
                row = aggregate.compute(aggregator, interval)
                entries.append(((number, 0), _encoded(aggregate.kind or tag.kind, row)))
            return entries, share

        assert self._shared.archive
        return self._page(*await self._shared.archive.study(tag, compute))

    async def _events(self, key: Any, resumed: Position | None, share: int) -> Page:
        """Those of the alarm journal. A filter that passes few gives short pages."""
        details, space = self._details, self._shared.space
        if space.alarms is None or not space.notifier(key) & HISTORY:
            raise Fault(Status.BadHistoryOperationUnsupported)
        wanted, (start, end, step) = EventFilter(details.Filter), _window(details)
        first, last = resumed or (start, -step * LATEST), (end, step * LATEST)
        if (first > last) != (step < 0):
            return Page([], None)
        batch = min(share, MOST_PAST_EVENTS)
        found = await space.alarms.read_journal(
            (first[0] / 1e6, first[1]), (last[0] / 1e6, last[1]), batch + 1
        )
        places = [(round(when * 1e6), number) for (when, number), _ in found]

        def entries() -> Iterator[Entry]:
            for place, (_, alarm) in zip(places[:batch], found, strict=False):
                if key in (Ids.Server, alarm.source) and wanted.passes(event := event_of(alarm)):
                    fields = wanted.select(event)
                    fits = len(fields) <= self._room or not self._is_empty
                    yield place, fields if fits else too_large(fields)

        page = self._page(entries(), details.NumValuesPerNode or batch)
        return Page(page.entries, page.resume_at or next(iter(places[batch:]), None))

    def _page(self, entries: Iterable[Entry], most: int) -> Page:
        """A response always has one value at least, or its client would ask for ever."""
        taken: list[bytes] = []
        for position, entry in entries:
            if len(taken) == most or (len(entry) > self._room and not self._is_empty):
                return Page(taken, position)
            taken.append(entry)
            self._room, self._most, self._is_empty = self._room - len(entry), self._most - 1, False
        return Page(taken, None)


async def history_read(session: Session, wanted: ua.HistoryReadParameters) -> bytes:
    details: Any = wanted.HistoryReadDetails
    nodes = wanted.NodesToRead
    require_timestamps(wanted)
    if wanted.ReleaseContinuationPoints:
        return all_results([_result(0, Ids.HistoryData_Encoding_DefaultBinary)] * len(nodes))
    is_processed = isinstance(details, ua.ReadProcessedDetails)
    if is_processed and len(details.AggregateType or ()) != len(nodes):
        raise Fault(Status.BadAggregateListMismatch)
    reading = _Reading(session, details, len(nodes))
    return all_results([await reading.result(*each) for each in enumerate(nodes)])


def _resumed(item: ua.HistoryReadValueId, mark: bytes) -> Position | None:
    if not (point := item.ContinuationPoint):
        return None
    if len(point) == _POINT.size and point.startswith(mark):
        _, first, second = _POINT.unpack(point)
        if max(abs(first), abs(second)) <= LATEST:
            return first, second
    raise Fault(Status.BadContinuationPointInvalid)


def _treatment(wanted: Any) -> Treatment:
    if wanted.UseServerCapabilitiesDefaults:
        return Treatment()
    bad, good = wanted.PercentDataBad, wanted.PercentDataGood
    if max(bad, good) > 100 or bad + good < 100:
        raise Fault(Status.BadAggregateInvalidInputs)
    return Treatment(wanted.TreatUncertainAsBad, bad, good)


def _window(details: Any) -> tuple[int, int, int]:
    """The first and last times to include, and 1 for forward or −1 for backward."""
    start, end = _microseconds(details.StartTime), _microseconds(details.EndTime)
    if start is None:
        return LATEST if end is None else end, EARLIEST, -1
    if end is None:
        return start, LATEST, 1
    step = 1 if end >= start else -1
    return start, end - step * (start != end), step


def _microseconds(moment: datetime | None) -> int | None:
    """None for the standard's "not given", which is the year 1601."""
    if moment is None or moment.year <= 1601:
        return None
    return (moment - datetime.fromtimestamp(0, UTC)) // timedelta(microseconds=1)


def _encoded(kind: Kind, row: Row) -> bytes:
    value: Any = row[1]
    return tag_sample(kind, Stamped(value, row[2], row[0] / 1e6), row[0] / 1e6).encoded


def _result(
    code: int, kind: int, point: bytes | None = None, entries: list[bytes] | None = None
) -> bytes:
    data = extension(kind, [array(entries or [])])
    return UINT32.pack(code) + Primitives.Bytes.pack(point) + data
