"""The Subscription and MonitoredItem services."""

from typing import Any

from asyncua import ua

from plcsvc.ua.server.channel import Request
from plcsvc.ua.server.items import DataItem, EventItem, Item
from plcsvc.ua.server.session import Session
from plcsvc.ua.server.subscription import Subscription, subscription_of
from plcsvc.ua.server.wire import UINT32, Fault, Status, each, encode
from plcsvc.ua.status import status

_GOOD = UINT32.pack(Status.Good)


async def create_subscription(session: Session, wanted: Any) -> bytes:
    shared = session.shared
    if sum(len(s.subscriptions) for s in shared.sessions.values()) >= shared.limits.subscriptions:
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


async def transfer_subscriptions(_: Session, wanted: Any) -> bytes:
    """They end with their session. On this answer, clients make them anew."""
    unknown = encode(ua.TransferResult, status(Status.BadSubscriptionIdInvalid))
    return each(wanted.SubscriptionIds, lambda _: unknown)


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
    shared.space.source.refresh()

    def one(request: ua.MonitoredItemCreateRequest) -> bytes:
        if shared.items >= shared.limits.monitored_items:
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
