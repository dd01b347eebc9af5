"""Which service a request asks for, and whether its sender may use it."""

import logging
from typing import Any

from asyncua import ua

from plcsvc.ua.server import admission, attributes, browsing, history, methods, subscribing
from plcsvc.ua.server.channel import Request
from plcsvc.ua.server.session import Session, Shared
from plcsvc.ua.server.wire import UINT32, Body, Fault, Status, decode

log = logging.getLogger(__name__)


def _numbered(services: dict[str, Any]) -> dict[int | None, tuple[Any, Any]]:
    return {
        _number(name): (getattr(ua, f"{name}Parameters"), serve) for name, serve in services.items()
    }


def _number(name: str) -> int:
    return int(getattr(ua.ObjectIds, f"{name}Request_Encoding_DefaultBinary"))


_OPEN_TO_ALL = _numbered(
    {
        "GetEndpoints": admission.get_endpoints,
        "FindServers": admission.find_servers,
        "CreateSession": admission.create_session,
        "ActivateSession": admission.activate_session,
    }
)
_IN_A_SESSION = _numbered(
    {
        "Read": attributes.read,
        "Write": attributes.write,
        "Browse": browsing.browse,
        "BrowseNext": browsing.browse_next,
        "TranslateBrowsePathsToNodeIds": browsing.translate,
        "RegisterNodes": browsing.register,
        "UnregisterNodes": browsing.unregister,
        "HistoryRead": history.history_read,
        "Call": methods.call,
        "CreateSubscription": subscribing.create_subscription,
        "ModifySubscription": subscribing.modify_subscription,
        "SetPublishingMode": subscribing.set_publishing_mode,
        "DeleteSubscriptions": subscribing.delete_subscriptions,
        "TransferSubscriptions": subscribing.transfer_subscriptions,
        "Republish": subscribing.republish,
        "CreateMonitoredItems": subscribing.create_items,
        "ModifyMonitoredItems": subscribing.modify_items,
        "SetTriggering": subscribing.set_triggering,
        "SetMonitoringMode": subscribing.set_monitoring_mode,
        "DeleteMonitoredItems": subscribing.delete_items,
    }
)
# For the scan or the disk. They begin in order, and hold up nothing else on their connection.
MAY_WAIT = {_number(name) for name in ("Write", "Call", "HistoryRead")}
READS_ONLY = {_number("HistoryRead")}  # Such a request is dropped if its client goes.
_PUBLISH, _CLOSE, _CANCEL = map(_number, ("Publish", "CloseSession", "Cancel"))
# These change something, so each is refused beforehand if the client could not take its answer.
# A result for each of the operations in that field takes this many bytes.
_RESULT_SIZES: dict[int | None, tuple[str, int]] = {
    _number("Write"): ("NodesToWrite", 4),
    _number("Call"): ("MethodsToCall", 16),
    _number("CreateMonitoredItems"): ("ItemsToCreate", 23),
    _number("ModifyMonitoredItems"): ("ItemsToModify", 19),
    _number("SetMonitoringMode"): ("MonitoredItemIds", 4),
    _number("DeleteMonitoredItems"): ("MonitoredItemIds", 4),
    _number("SetTriggering"): ("LinksToAdd", 4),
}


async def serve(shared: Shared, request: Request, body: Body) -> None:
    most = shared.limits.nodes_per_request
    try:
        if request.service in _IN_A_SESSION:
            parameters, service = _IN_A_SESSION[request.service]
            session, wanted = _session(shared, request), decode(parameters, body, most)
            if request.service in _RESULT_SIZES:
                field, size = _RESULT_SIZES[request.service]
                if not request.can_take(8 + size * len(getattr(wanted, field))):
                    raise Fault(Status.BadResponseTooLarge)
            request.answer(await service(session, wanted))
        elif request.service in _OPEN_TO_ALL:
            parameters, service = _OPEN_TO_ALL[request.service]
            request.answer(await service(shared, request, decode(parameters, body, most)))
        elif request.service == _PUBLISH:
            session = _session(shared, request)
            subscribing.publish(session, request, decode(ua.PublishParameters, body, most))
        elif request.service == _CLOSE:
            session = _session(shared, request, activated=False)
            session.close(with_subscriptions=bytes(body)[:1] != b"\0")
            request.answer(b"")
        elif request.service == _CANCEL:
            handle = decode(ua.CancelParameters, body, most).RequestHandle
            request.answer(UINT32.pack(_session(shared, request).cancel(handle)))
        else:
            raise Fault(Status.BadServiceUnsupported)
    except Fault as fault:
        request.refuse(fault.code)
    except Exception:
        log.exception("a request from %s could not be served", request.channel.host)
        request.refuse(Status.BadInternalError)


def _session(shared: Shared, request: Request, activated: bool = True) -> Session:
    session = shared.sessions.get(request.header.AuthenticationToken)
    if session is None:
        raise Fault(Status.BadSessionIdInvalid)
    if session.channel is not request.channel:
        raise Fault(Status.BadSecureChannelIdInvalid)
    if activated and not session.login:
        raise Fault(Status.BadSessionNotActivated)
    session.hear(request)
    return session
