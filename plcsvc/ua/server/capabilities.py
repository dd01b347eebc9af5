"""The values of the Server object: what the server is, what it can do, and how well it is."""

from collections.abc import Callable
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from typing import Any

from asyncua import ua

from plcsvc.security.settings import Limits
from plcsvc.ua.nodes import Ids
from plcsvc.ua.server.endpoints import TRANSPORT, Endpoints
from plcsvc.ua.server.standard import standard
from plcsvc.ua.server.wire import make

MOST_CONTINUATIONS = 100  # of Browse, for one session
MOST_HISTORY = 10_000  # values in one response
MOST_PAST_EVENTS = 200  # for one node in one response
MOST_CLAUSES = 1000  # of an event filter

# It gives the share of the sources of values that are working, or None if nothing is.
Availability = Callable[[], float | None]

_NODES_PER = (
    *("Read", "Write", "Browse", "HistoryReadData", "HistoryReadEvents", "MethodCall"),
    *("RegisterNodes", "TranslateBrowsePathsToNodeIds"),
)
_HISTORY_UPDATES = (
    *("InsertData", "ReplaceData", "UpdateData", "DeleteRaw", "DeleteAtTime", "InsertAnnotation"),
    *("InsertEvent", "ReplaceEvent", "UpdateEvent", "DeleteEvent"),
)
_FACETS = "Core2017Facet", "EmbeddedDataChangeSubscription", "DataAccess", "Methods"


def service_level(availability: float | None) -> int:
    """1 is no data, 2 to 199 are degraded, and 0 would tell clients to leave (OPC 10000-4, 6.6)."""
    if availability is None:
        return 1
    return 255 if availability == 1 else 100 + int(99 * availability)


def server_values(
    endpoints: Endpoints, history: bool, events: bool, availability: Availability
) -> dict[int, Callable[[], ua.Variant]]:
    product, limits = endpoints.product, endpoints.security.settings.limits
    started, release = datetime.now(UTC), version("plcsvc")
    build = make(ua.BuildInfo, f"urn:{product}", "plcsvc", product, release, release, started)
    running = ua.ServerState.Running
    of_history = {
        "AccessHistoryDataCapability": history,
        "AccessHistoryEventsCapability": events,
        "MaxReturnDataValues": MOST_HISTORY,
        "MaxReturnEventValues": MOST_PAST_EVENTS,
        "ServerTimestampSupported": True,
        **{f"{name}Capability": False for name in _HISTORY_UPDATES},
    }
    fixed = {
        "Server_NamespaceArray": ["http://opcfoundation.org/UA/", endpoints.uri, f"urn:{product}"],
        "Server_ServerArray": [endpoints.uri],
        "Server_Auditing": False,
        "Server_ServerDiagnostics_EnabledFlag": False,
        "Server_ServerStatus_State": ua.Variant(running.value, ua.VariantType.Int32),
        "Server_ServerStatus_StartTime": started,
        "Server_ServerStatus_BuildInfo": build,
        "Server_ServerStatus_SecondsTillShutdown": 0,
        "Server_ServerStatus_ShutdownReason": ua.LocalizedText(""),
        "Server_ServerRedundancy_RedundancySupport": ua.Variant(0, ua.VariantType.Int32),
        **{f"HistoryServerCapabilities_{name}": value for name, value in of_history.items()},
        **{f"Server_ServerStatus_BuildInfo_{n}": getattr(build, n) for n in build.__slots__},
        **{f"Server_ServerCapabilities_{n}": value for n, value in _capabilities(limits).items()},
    }
    return {
        **{getattr(Ids, name): _constant(getattr(Ids, name), fixed[name]) for name in fixed},
        Ids.Server_ServiceLevel: lambda: make(
            ua.Variant, service_level(availability()), ua.VariantType.Byte
        ),
        Ids.Server_ServerStatus_CurrentTime: lambda: ua.Variant(datetime.now(UTC)),
        Ids.Server_ServerStatus: lambda: ua.Variant(
            make(ua.ServerStatusDataType, started, datetime.now(UTC), running, build)
        ),
    }


def _capabilities(limits: Limits) -> dict[str, Any]:
    operations = [*(f"MaxNodesPer{name}" for name in _NODES_PER), "MaxMonitoredItemsPerCall"]
    facets = [f"http://opcfoundation.org/UA-Profile/Server/{name}" for name in _FACETS]
    return {
        "MaxSessions": limits.sessions,
        "MaxSubscriptions": limits.subscriptions,
        "MaxSubscriptionsPerSession": limits.subscriptions,
        "MaxMonitoredItems": limits.monitored_items,
        "MaxMonitoredItemsPerSubscription": limits.monitored_items,
        "MaxMonitoredItemsQueueSize": limits.queue_size,
        "MaxSelectClauseParameters": MOST_CLAUSES,
        "MaxWhereClauseParameters": MOST_CLAUSES,
        "MaxBrowseContinuationPoints": MOST_CONTINUATIONS,
        "MaxHistoryContinuationPoints": 0,
        "MinSupportedSampleRate": 0.0,
        "MaxQueryContinuationPoints": 0,
        "MaxArrayLength": limits.nodes_per_request,
        "MaxStringLength": limits.message_size,
        "MaxByteStringLength": limits.message_size,
        "LocaleIdArray": ["en"],
        "ServerProfileArray": [TRANSPORT, *facets],
        "SoftwareCertificates": make(ua.Variant, [], ua.VariantType.ExtensionObject),
        **{f"OperationLimits_{name}": limits.nodes_per_request for name in operations},
    }


def _constant(number: int, value: Any) -> Callable[[], ua.Variant]:
    @cache
    def variant() -> ua.Variant:
        """Only the standard's own node can tell which type of integer it is."""
        declared: Any = standard().nodes[number].NodeAttributes if isinstance(value, int) else None
        return make(ua.Variant, value, declared and ua.VariantType(declared.DataType.Identifier))

    return variant


@cache
def not_collected() -> frozenset[Any]:
    return frozenset(standard().tree(Ids.Server_ServerDiagnostics))
