"""HistoryRead of raw values (OPC 10000-11, 6.5.3). A continuation point is just a time."""

import struct
from datetime import UTC, datetime, timedelta
from typing import Any

from asyncua import ua
from asyncua.ua.ua_binary import Primitives

from plcsvc.core.errors import Failure
from plcsvc.ua.nodes import Ids, key_of
from plcsvc.ua.server.session import Session
from plcsvc.ua.server.standard import MOST_HISTORY
from plcsvc.ua.server.wire import UINT32, Fault, Status, all_results, array, extension, tag_sample
from plcsvc.ua.source import Stamped

_EARLIEST, _LATEST = -(2**62), 2**62
_POINT = struct.Struct("<4sq")
_MARK = b"next"


async def history_read(session: Session, wanted: ua.HistoryReadParameters) -> bytes:
    details: Any = wanted.HistoryReadDetails
    bytes_per_value = 40
    room = min(MOST_HISTORY, session.shared.limits.message_size // bytes_per_value // 2)
    most = max(room // max(len(wanted.NodesToRead), 1), 1)
    results = []
    for item in wanted.NodesToRead:
        try:
            if not isinstance(details, ua.ReadRawModifiedDetails) or details.IsReadModified:
                raise Fault(Status.BadHistoryOperationUnsupported)
            if wanted.ReleaseContinuationPoints:
                raise Fault(Status.Good)
            results.append(await _page(session, item, details, most))
        except Fault as fault:
            results.append(_result(fault.code, None, []))
    return all_results(results)


async def _page(session: Session, item: ua.HistoryReadValueId, details: Any, most: int) -> bytes:
    space, archive = session.shared.space, session.shared.archive
    space.node(key := key_of(item.NodeId))
    tag = space.ours.tags.get(str(key))
    if archive is None or tag is None or not tag.history:
        raise Fault(Status.BadHistoryOperationUnsupported)
    most = min(details.NumValuesPerNode or most, most)
    first, last, step = _window(_microseconds(details.StartTime), _microseconds(details.EndTime))
    try:
        if details.ReturnBounds:  # stretch the window to the nearest value at or beyond each end
            before, beyond = (_EARLIEST, _LATEST)[::step]
            earlier = await archive.read(tag, first, before, 1)
            later = await archive.read(tag, last + step * (first != last), beyond, 1)
            first = _time(earlier[0]) if earlier else first
            last = _time(later[0]) if later and abs(last) != _LATEST else last
        if point := item.ContinuationPoint:
            if len(point) != _POINT.size or not point.startswith(_MARK):
                raise Fault(Status.BadContinuationPointInvalid)
            first = _POINT.unpack(point)[1]
        rows = await archive.read(tag, first, last, most + 1) if (last - first) * step >= 0 else []
    except Failure:
        raise Fault(Status.BadResourceUnavailable) from None
    resume = _POINT.pack(_MARK, _time(rows.pop())) if len(rows) > most else None
    values = [tag_sample(tag.kind, row, row.time).encoded for row in rows]
    return _result(Status.Good if rows else Status.GoodNoData, resume, values)


def _window(start: int | None, end: int | None) -> tuple[int, int, int]:
    """The first and last times to include, and 1 for forward or −1 for backward."""
    if start is None:
        return _LATEST if end is None else end, _EARLIEST, -1
    if end is None:
        return start, _LATEST, 1
    step = 1 if end >= start else -1
    return start, end - step * (start != end), step


def _microseconds(moment: datetime | None) -> int | None:
    """None for the standard's "not given", which is the year 1601."""
    if moment is None or moment.year <= 1601:
        return None
    return (moment - datetime.fromtimestamp(0, UTC)) // timedelta(microseconds=1)


def _time(row: Stamped) -> int:
    return round(row.time * 1e6)


def _result(code: int, point: bytes | None, values: list[bytes]) -> bytes:
    data = extension(Ids.HistoryData_Encoding_DefaultBinary, [array(values)])
    return UINT32.pack(code) + Primitives.Bytes.pack(point) + data
