"""Which service a request asks for, and whether its sender may use it."""

import logging
import time
from typing import Any

from asyncua import ua

from plcsvc.ua.server import admission, attributes, browsing, history, methods, subscribing
from plcsvc.ua.server.channel import Request
from plcsvc.ua.server.session import Session, Shared
from plcsvc.ua.server.wire import Body, Fault, Status, decode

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
        "SetMonitoringMode": subscribing.set_monitoring_mode,
        "DeleteMonitoredItems": subscribing.delete_items,
    }
)
# For the scan or the disk. They begin in order, and hold up nothing else on their connection.
MAY_WAIT = {_number(name) for name in ("Write", "Call", "HistoryRead")}
_PUBLISH, _CLOSE = _number("Publish"), _number("CloseSession")


async def serve(shared: Shared, request: Request, body: Body) -> None:
    most = shared.limits.nodes_per_request
    try:
        if request.service in _IN_A_SESSION:
            session, (parameters, service) = (
                _session(shared, request),
                _IN_A_SESSION[request.service],
            )
            request.answer(await service(session, decode(parameters, body, most)))
        elif request.service in _OPEN_TO_ALL:
            parameters, service = _OPEN_TO_ALL[request.service]
            request.answer(await service(shared, request, decode(parameters, body, most)))
        elif request.service == _PUBLISH:
            session = _session(shared, request)
            subscribing.publish(session, request, decode(ua.PublishParameters, body, most))
        elif request.service == _CLOSE:
            _session(shared, request, activated=False).close()
            request.answer(b"")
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
    session.heard = time.monotonic()
    return session
