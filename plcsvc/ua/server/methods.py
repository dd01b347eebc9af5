"""Call: acting on an alarm, and asking a subscription for what stands.

A method that acts on an alarm writes to the alarm's tags, so both ways are checked and recorded
alike.
"""

import time
from typing import Any

from asyncua import ua

from plcsvc.core.alarm_state import AlarmState
from plcsvc.core.tags import LONGEST_TEXT, Value
from plcsvc.ua.nodes import Ids, key_of
from plcsvc.ua.server.conditions import event_of, new_event
from plcsvc.ua.server.items import DataItem, EventItem
from plcsvc.ua.server.session import Session
from plcsvc.ua.server.space import METHODS
from plcsvc.ua.server.subscribing import item_of
from plcsvc.ua.server.subscription import subscription_of
from plcsvc.ua.server.wire import UINT32, Fault, Status, all_results, encode, make
from plcsvc.ua.status import code_of, status

_Type = ua.VariantType


async def call(session: Session, wanted: ua.CallParameters) -> bytes:
    results = []
    for request in wanted.MethodsToCall:
        try:
            results.append(await _call(session, request))
        except Fault as fault:
            results.append(encode(ua.CallMethodResult, status(fault.code)))
    return all_results(results)


async def _call(session: Session, request: ua.CallMethodRequest) -> bytes:
    target, method = key_of(request.ObjectId), key_of(request.MethodId)
    session.shared.space.node(target)
    if method == Ids.ConditionType_Enable:
        raise Fault(Status.BadConditionAlreadyEnabled)
    if method == Ids.ConditionType_Disable:  # Shelving does that for a limited time, on record.
        raise Fault(Status.BadNotExecutable)
    if not isinstance(method, int) or method not in METHODS:
        raise Fault(Status.BadMethodInvalid)
    if session.user.role < METHODS[method]:
        raise Fault(Status.BadUserAccessDenied)
    perform, types = _SIGNATURES[session.shared.space.node(method).BrowseName.Name]
    if len(given := request.InputArguments or []) != len(types):
        missing = len(given) < len(types)
        raise Fault(Status.BadArgumentsMissing if missing else Status.BadTooManyArguments)
    fits = [v.VariantType is t and not v.is_array for v, t in zip(given, types, strict=True)]
    if not all(fits):
        verdicts = [status(0 if fit else Status.BadTypeMismatch) for fit in fits]
        return encode(ua.CallMethodResult, status(Status.BadInvalidArgument), verdicts)
    outputs = await perform(session, target, *(variant.Value for variant in given))
    return encode(ua.CallMethodResult, OutputArguments=outputs or [])


def _alarm(session: Session, target: Any) -> AlarmState:
    if alarm := session.shared.space.alarm(str(target).removesuffix("/ShelvingState")):
        return alarm
    raise Fault(Status.BadMethodInvalid)


def _alarm_as_seen(session: Session, target: Any, event_id: bytes) -> AlarmState:
    if not session.shared.event_ids.names(alarm := _alarm(session, target), event_id):
        raise Fault(Status.BadEventIdUnknown)
    return alarm


async def _write(session: Session, alarm: AlarmState, **values: Value) -> None:
    writes = [(f"{alarm.name}.{leaf}", value) for leaf, value in values.items()]
    *_, refusal = await session.shared.space.source.write(writes, session.user)
    if refusal:
        raise Fault(code_of(refusal))


def _text(comment: Any) -> str:
    return str(comment.Text or "")[:LONGEST_TEXT].encode(errors="replace").decode()


async def _comment(session: Session, target: Any, event_id: bytes, comment: Any) -> None:
    await _write(session, _alarm_as_seen(session, target, event_id), Comment=_text(comment))


async def _acknowledge(session: Session, target: Any, event_id: bytes, comment: Any) -> None:
    if (alarm := _alarm_as_seen(session, target, event_id)).acknowledged:
        raise Fault(Status.BadConditionBranchAlreadyAcked)
    remark = {"Comment": text} if (text := _text(comment)) else {}
    await _write(session, alarm, **remark, Acknowledge=True)


async def _timed_shelve(session: Session, target: Any, milliseconds: float) -> None:
    if (alarm := _alarm(session, target)).shelved_for and not alarm.one_shot:
        raise Fault(Status.BadConditionAlreadyShelved)
    if not 0 < milliseconds / 1000 <= alarm.max_shelve:
        raise Fault(Status.BadShelvingTimeOutOfRange)
    await _write(session, alarm, ShelveFor=milliseconds / 1000)


async def _one_shot_shelve(session: Session, target: Any) -> None:
    if (alarm := _alarm(session, target)).one_shot:
        raise Fault(Status.BadConditionAlreadyShelved)
    await _write(session, alarm, ShelveOnce=True)


async def _unshelve(session: Session, target: Any) -> None:
    if not (alarm := _alarm(session, target)).shelved_for:
        raise Fault(Status.BadConditionNotShelved)
    await _write(session, alarm, ShelveFor=0.0)


async def _refresh(session: Session, _: Any, number: int, only: int | None = None) -> None:
    subscription, alarms = subscription_of(session, number), session.shared.space.alarms
    standing = [event_of(a) for a in alarms.alarm_states.values() if a.stands] if alarms else []
    for item in subscription.items.values() if only is None else [item_of(subscription, only)]:
        if isinstance(item, EventItem):
            item.announce(new_event(Ids.RefreshStartEventType, "Refresh", time.time()), True)
            for event in standing:
                item.announce(event)
            item.announce(new_event(Ids.RefreshEndEventType, "Refreshed", time.time()), True)


async def _list_items(session: Session, _: Any, number: int) -> list[ua.Variant]:
    items = subscription_of(session, number).items
    handles = [UINT32.unpack(item.handle)[0] for item in items.values()]
    return [make(ua.Variant, numbers, _Type.UInt32) for numbers in (list(items), handles)]


async def _resend(session: Session, _: Any, number: int) -> None:
    for item in subscription_of(session, number).items.values():
        if isinstance(item, DataItem):
            item.resend()


_SIGNATURES: dict[str, tuple[Any, list[ua.VariantType]]] = {
    "Acknowledge": (_acknowledge, [_Type.ByteString, _Type.LocalizedText]),
    "AddComment": (_comment, [_Type.ByteString, _Type.LocalizedText]),
    "TimedShelve": (_timed_shelve, [_Type.Double]),
    "OneShotShelve": (_one_shot_shelve, []),
    "Unshelve": (_unshelve, []),
    "ConditionRefresh": (_refresh, [_Type.UInt32]),
    "ConditionRefresh2": (_refresh, [_Type.UInt32, _Type.UInt32]),
    "GetMonitoredItems": (_list_items, [_Type.UInt32]),
    "ResendData": (_resend, [_Type.UInt32]),
}
