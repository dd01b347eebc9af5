"""The Subscription and MonitoredItem services."""

from typing import Any

from asyncua import ua

from plcsvc.ua.server.channel import Request
from plcsvc.ua.server.items import DataItem, EventItem, Item
from plcsvc.ua.server.session import Session
from plcsvc.ua.server.subscription import Subscription, subscription_of
from plcsvc.ua.server.wire import (
    NO_DIAGNOSTICS,
    UINT32,
    Fault,
    Status,
    array,
    each,
    encode,
    require_timestamps,
)
from plcsvc.ua.status import status

_GOOD = UINT32.pack(Status.Good)
_MOST_TRIGGERS = 10  # of one item


async def create_subscription(session: Session, wanted: Any) -> bytes:
    shared = session.shared
    if not shared.make_way(lambda: len(shared.subscriptions) >= shared.limits.subscriptions):
        raise Fault(Status.BadTooManySubscriptions)
    subscription = Subscription(session, wanted.PublishingEnabled)
    return encode(ua.CreateSubscriptionResult, subscription.number, *subscription.revise(wanted))


async def modify_subscription(session: Session, wanted: Any) -> bytes:
    revised = subscription_of(session, wanted.SubscriptionId).revise(wanted)
    return encode(ua.ModifySubscriptionResult, *revised)


async def set_publishing_mode(session: Session, wanted: Any) -> bytes:
    def one(number: int) -> bytes:
        subscription_of(session, number).enabled = wanted.PublishingEnabled
        return _GOOD

    return each(wanted.SubscriptionIds, one)


async def delete_subscriptions(session: Session, wanted: Any) -> bytes:
    def one(number: int) -> bytes:
        subscription_of(session, number).close()
        session.publish()
        return _GOOD

    return each(wanted.SubscriptionIds, one)


async def transfer_subscriptions(session: Session, wanted: Any) -> bytes:
    """To the session that has it already, too: some clients ask that after every lost link."""

    def one(number: int) -> bytes:
        if not isinstance(subscription := session.shared.subscriptions.get(number), Subscription):
            raise Fault(Status.BadSubscriptionIdInvalid)
        if not session.acts_for_the_user_of(subscription.session):
            raise Fault(Status.BadUserAccessDenied)
        subscription.move_to(session)
        for item in subscription.items.values() if wanted.SendInitialValues else ():
            if isinstance(item, DataItem):
                item.resend()
        return encode(ua.TransferResult, status(0), list(subscription.unacknowledged))

    return each(wanted.SubscriptionIds, one, lambda code: encode(ua.TransferResult, status(code)))


def publish(session: Session, request: Request, wanted: Any) -> None:
    """Answered when there is something to say."""

    def acknowledge(receipt: ua.SubscriptionAcknowledgement) -> int:
        if not isinstance(
            subscription := session.subscriptions.get(receipt.SubscriptionId), Subscription
        ):
            return Status.BadSubscriptionIdInvalid
        known = subscription.unacknowledged.pop(receipt.SequenceNumber, None)
        return Status.Good if known else Status.BadSequenceNumberUnknown

    codes = map(acknowledge, wanted.SubscriptionAcknowledgements)
    session.take_publish(request, [UINT32.pack(code) for code in codes])


async def republish(session: Session, wanted: Any) -> bytes:
    kept = subscription_of(session, wanted.SubscriptionId).unacknowledged
    if wanted.RetransmitSequenceNumber not in kept:
        raise Fault(Status.BadMessageNotAvailable)
    return kept[wanted.RetransmitSequenceNumber]


async def create_items(session: Session, wanted: Any) -> bytes:
    subscription, shared = subscription_of(session, wanted.SubscriptionId), session.shared
    require_timestamps(wanted)
    shared.space.source.refresh()
    room, wanted_items = shared.limits.monitored_items, len(wanted.ItemsToCreate)
    shared.make_way(lambda: shared.items + wanted_items > room)

    def one(request: ua.MonitoredItemCreateRequest) -> bytes:
        if shared.items >= room:
            raise Fault(Status.BadTooManyMonitoredItems)
        target = request.ItemToMonitor
        kind = EventItem if target.AttributeId == ua.AttributeIds.EventNotifier else DataItem
        item = kind(subscription, target)
        item.revise(request.RequestedParameters)
        item.open(request.MonitoringMode)
        return encode(ua.MonitoredItemCreateResult, status(0), item.number, *_revised(item))

    return each(
        wanted.ItemsToCreate, one, lambda code: encode(ua.MonitoredItemCreateResult, status(code))
    )


async def modify_items(session: Session, wanted: Any) -> bytes:
    subscription = subscription_of(session, wanted.SubscriptionId)
    require_timestamps(wanted)

    def one(request: ua.MonitoredItemModifyRequest) -> bytes:
        item = item_of(subscription, request.MonitoredItemId)
        item.revise(request.RequestedParameters)
        return encode(ua.MonitoredItemModifyResult, status(0), *_revised(item))

    return each(
        wanted.ItemsToModify, one, lambda code: encode(ua.MonitoredItemModifyResult, status(code))
    )


async def set_monitoring_mode(session: Session, wanted: Any) -> bytes:
    subscription = subscription_of(session, wanted.SubscriptionId)

    def one(number: int) -> bytes:
        item_of(subscription, number).set_mode(wanted.MonitoringMode)
        return _GOOD

    return each(wanted.MonitoredItemIds, one)


async def set_triggering(session: Session, wanted: Any) -> bytes:
    subscription = subscription_of(session, wanted.SubscriptionId)
    trigger = item_of(subscription, wanted.TriggeringItemId)

    def remove(number: int) -> bytes:
        if (item := item_of(subscription, number)) not in trigger.linked:
            raise Fault(Status.BadMonitoredItemIdInvalid)
        del trigger.linked[item], item.triggers[trigger]
        return _GOOD

    def add(number: int) -> bytes:
        if (item := item_of(subscription, number)) is trigger:
            raise Fault(Status.BadMonitoredItemIdInvalid)
        if len(item.triggers) >= _MOST_TRIGGERS and trigger not in item.triggers:
            raise Fault(Status.BadResourceUnavailable)
        trigger.linked[item] = item.triggers[trigger] = None
        return _GOOD

    if not (wanted.LinksToAdd or wanted.LinksToRemove):
        raise Fault(Status.BadNothingToDo)
    nothing = array([]) + NO_DIAGNOSTICS
    removed = each(wanted.LinksToRemove, remove) if wanted.LinksToRemove else nothing
    return (each(wanted.LinksToAdd, add) if wanted.LinksToAdd else nothing) + removed


async def delete_items(session: Session, wanted: Any) -> bytes:
    subscription = subscription_of(session, wanted.SubscriptionId)

    def one(number: int) -> bytes:
        item_of(subscription, number).close()
        return _GOOD

    return each(wanted.MonitoredItemIds, one)


def item_of(subscription: Subscription, number: int) -> Item:
    if not isinstance(item := subscription.items.get(number), Item):
        raise Fault(Status.BadMonitoredItemIdInvalid)
    return item


def _revised(item: Item) -> tuple[float, int]:
    return round(item.interval * 1000, 6), item.size
