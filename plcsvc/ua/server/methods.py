"""Call: acknowledging an alarm, and asking for the alarms that stand."""

import time
from typing import Any

from asyncua import ua

from plcsvc.ua.nodes import Ids, key_of
from plcsvc.ua.server.conditions import Condition, new_event
from plcsvc.ua.server.items import EventItem, announce
from plcsvc.ua.server.session import Session
from plcsvc.ua.server.space import METHODS
from plcsvc.ua.server.subscribing import item_of
from plcsvc.ua.server.subscription import subscription_of
from plcsvc.ua.server.wire import Fault, Status, all_results, encode
from plcsvc.ua.status import code_of, status

_LONGEST_COMMENT = 1000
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
    if not isinstance(method, int) or method not in METHODS:
        raise Fault(Status.BadMethodInvalid)
    if session.user.role < METHODS[method]:
        raise Fault(Status.BadUserAccessDenied)
    (perform, types), given = _SIGNATURES[method], request.InputArguments or []
    if len(given) != len(types):
        missing = len(given) < len(types)
        raise Fault(Status.BadArgumentsMissing if missing else Status.BadTooManyArguments)
    fits = [v.VariantType is t and not v.is_array for v, t in zip(given, types, strict=True)]
    if not all(fits):
        verdicts = [status(0 if fit else Status.BadTypeMismatch) for fit in fits]
        return encode(ua.CallMethodResult, status(Status.BadInvalidArgument), verdicts)
    await perform(session, target, *(variant.Value for variant in given))
    return encode(ua.CallMethodResult)


def _condition(session: Session, name: Any, event_id: bytes) -> Condition:
    if f"{name}.Acked" not in session.shared.space.ours.tags:
        raise Fault(Status.BadMethodInvalid)
    condition = session.shared.conditions.known.get(name)
    if condition is None or event_id not in condition.event_ids:
        raise Fault(Status.BadEventIdUnknown)  # an alarm that came again must be seen again
    return condition


async def _comment(session: Session, name: Any, event_id: bytes, text: Any) -> None:
    condition = _condition(session, name, event_id)
    condition.comment, condition.commenter = (text.Text or "")[:_LONGEST_COMMENT], session.user.name
    announce(session.shared, condition.alarm._replace(time=time.time()))


async def _acknowledge(session: Session, name: Any, event_id: bytes, text: Any) -> None:
    condition, user = _condition(session, name, event_id), session.user
    if condition.alarm.acknowledged:
        raise Fault(Status.BadConditionBranchAlreadyAcked)
    condition.comment, condition.commenter = (text.Text or "")[:_LONGEST_COMMENT], user.name
    (refusal,) = await session.shared.space.source.write([(f"{name}.Acknowledge", True)], user)
    if refusal:
        condition.comment = condition.commenter = ""
        raise Fault(code_of(refusal))


async def _refresh(session: Session, _: Any, number: int, only: int | None = None) -> None:
    subscription = subscription_of(session, number)
    for item in subscription.items.values() if only is None else [item_of(subscription, only)]:
        if isinstance(item, EventItem):
            item.announce(new_event(Ids.RefreshStartEventType, "Refresh", time.time()), True)
            for event in session.shared.conditions.retained():
                item.announce(event)
            item.announce(new_event(Ids.RefreshEndEventType, "Refreshed", time.time()), True)


_SIGNATURES: dict[int, tuple[Any, list[ua.VariantType]]] = {
    Ids.AcknowledgeableConditionType_Acknowledge: (
        _acknowledge,
        [_Type.ByteString, _Type.LocalizedText],
    ),
    Ids.ConditionType_AddComment: (_comment, [_Type.ByteString, _Type.LocalizedText]),
    Ids.ConditionType_ConditionRefresh: (_refresh, [_Type.UInt32]),
    Ids.ConditionType_ConditionRefresh2: (_refresh, [_Type.UInt32, _Type.UInt32]),
}
