"""Namespace 0: the standard's own nodes, and the values of the Server object."""

from collections import defaultdict
from collections.abc import Callable
from datetime import UTC, datetime
from functools import cache, lru_cache
from importlib.metadata import version
from typing import Any

from asyncua import ua
from asyncua.server.standard_address_space.standard_address_space_services import (
    create_standard_address_space_Services,
)

from plcsvc.ua.nodes import Ids, Reference
from plcsvc.ua.server.endpoints import Endpoints
from plcsvc.ua.server.wire import make

MOST_CONTINUATIONS = 100  # of Browse, for one session
MOST_HISTORY = 10_000  # values in one response

_NODES_PER = (
    *("Read", "Write", "Browse", "HistoryReadData", "MethodCall", "RegisterNodes"),
    "TranslateBrowsePathsToNodeIds",
)


class Standard:
    """Keeps asyncua's declarations as they come, which takes a fifth of the time of its server."""

    def __init__(self) -> None:
        self.nodes: dict[Any, ua.AddNodesItem] = {}
        self._links: defaultdict[Any, dict[tuple[Any, bool, Any], None]] = defaultdict(dict)
        create_standard_address_space_Services(self)  # type: ignore[no-untyped-call]

    def add_nodes(self, items: list[ua.AddNodesItem]) -> None:
        for item in items:
            self.nodes[number := item.RequestedNewNodeId.Identifier] = item
            if parent := item.ParentNodeId.Identifier:
                self._link(parent, item.ReferenceTypeId.Identifier, True, number)
            if definition := item.TypeDefinition.Identifier:
                self._link(number, Ids.HasTypeDefinition, True, definition)

    def add_references(self, items: list[ua.AddReferencesItem]) -> None:
        for item in items:
            kind, target = item.ReferenceTypeId.Identifier, item.TargetNodeId.Identifier
            self._link(item.SourceNodeId.Identifier, kind, bool(item.IsForward), target)

    def references(self, number: int) -> list[Reference]:
        return [Reference(*link) for link in self._links.get(number, ())]

    def _link(self, source: Any, kind: Any, forward: bool, target: Any) -> None:
        self._links[source][kind, forward, target] = None
        if kind not in (Ids.HasTypeDefinition, Ids.HasModellingRule):
            self._links[target][kind, not forward, source] = None


standard = cache(Standard)


@lru_cache(1000)
def family(number: int) -> frozenset[Any]:
    """A standard type and all its subtypes."""
    below = [r for r in standard().references(number) if r.forward and r.kind == Ids.HasSubtype]
    return frozenset({number}).union(*(family(reference.target) for reference in below))


def server_values(endpoints: Endpoints, history: bool) -> dict[int, Callable[[], ua.Variant]]:
    product, limits = endpoints.product, endpoints.security.settings.limits
    started, release = datetime.now(UTC), version("plcsvc")
    build = make(ua.BuildInfo, f"urn:{product}", "plcsvc", product, release, release, started)
    running = ua.ServerState.Running
    nodes = dict.fromkeys((f"MaxNodesPer{name}" for name in _NODES_PER), limits.nodes_per_request)
    operations = nodes | {"MaxMonitoredItemsPerCall": limits.nodes_per_request}
    capabilities = {
        "MaxSessions": limits.sessions,
        "MaxSubscriptions": limits.subscriptions,
        "MaxSubscriptionsPerSession": limits.subscriptions,
        "MaxMonitoredItems": limits.monitored_items,
        "MaxMonitoredItemsPerSubscription": limits.monitored_items,
        "MaxMonitoredItemsQueueSize": limits.queue_size,
        "MaxBrowseContinuationPoints": MOST_CONTINUATIONS,
        "MaxHistoryContinuationPoints": 0,
        "MinSupportedSampleRate": 0.0,
        "MaxQueryContinuationPoints": 0,
        "MaxArrayLength": limits.nodes_per_request,
        "MaxStringLength": limits.message_size,
        "MaxByteStringLength": limits.message_size,
        "LocaleIdArray": ["en"],
        "ServerProfileArray": make(ua.Variant, [], ua.VariantType.String),
        **{f"OperationLimits_{name}": most for name, most in operations.items()},
    }
    fixed = {
        "Server_NamespaceArray": ["http://opcfoundation.org/UA/", endpoints.uri, f"urn:{product}"],
        "Server_ServerArray": [endpoints.uri],
        "Server_ServiceLevel": 255,
        "Server_Auditing": False,
        "Server_ServerDiagnostics_EnabledFlag": False,
        "HistoryServerCapabilities_AccessHistoryEventsCapability": False,
        "Server_ServerStatus_State": ua.Variant(running.value, ua.VariantType.Int32),
        "Server_ServerStatus_StartTime": started,
        "Server_ServerStatus_BuildInfo": build,
        "Server_ServerStatus_SecondsTillShutdown": 0,
        "Server_ServerRedundancy_RedundancySupport": ua.Variant(0, ua.VariantType.Int32),
        "HistoryServerCapabilities_AccessHistoryDataCapability": history,
        "HistoryServerCapabilities_MaxReturnDataValues": MOST_HISTORY,
        **{f"Server_ServerStatus_BuildInfo_{n}": getattr(build, n) for n in build.__slots__},
        **{f"Server_ServerCapabilities_{name}": most for name, most in capabilities.items()},
    }

    def constant(number: int, value: Any) -> Callable[[], ua.Variant]:
        declared: Any = standard().nodes[number].NodeAttributes
        whole = isinstance(value, int)
        variant = make(
            ua.Variant, value, ua.VariantType(declared.DataType.Identifier) if whole else None
        )
        return lambda: variant

    return {getattr(Ids, name): constant(getattr(Ids, name), fixed[name]) for name in fixed} | {
        Ids.Server_ServerStatus_CurrentTime: lambda: ua.Variant(datetime.now(UTC)),
        Ids.Server_ServerStatus: lambda: ua.Variant(
            make(ua.ServerStatusDataType, started, datetime.now(UTC), running, build)
        ),
    }
