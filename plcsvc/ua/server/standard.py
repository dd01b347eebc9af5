"""Namespace 0: the standard's own nodes, less those of the Server object that we do not serve."""

import gc
from collections import defaultdict
from functools import cache, lru_cache
from typing import Any

from asyncua import ua

from plcsvc.host.collector import collector_paused
from plcsvc.ua.aggregates import AGGREGATES
from plcsvc.ua.nodes import Ids, Reference

# These are optional, and would promise what is not there. What lies under them goes too.
_NOT_SERVED = (
    *("Aliases", "Locations", "Dictionaries", "Quantities", "Resources", "ServerLog"),
    *("DefaultHAConfiguration", "DefaultHEConfiguration", "ServerConfiguration"),
    *("PublishSubscribe", "Server_Namespaces", "Server_UrisVersion", "Server_LocalTime"),
    *("Server_EstimatedReturnTime", "Server_ServerRedundancy_RedundantServerArray"),
    *("Server_SetSubscriptionDurable", "Server_RequestServerStateChange"),
    *("Server_ServerCapabilities_RoleSet", "Server_ServerCapabilities_ConformanceUnits"),
    "Server_ServerDiagnostics_SamplingIntervalDiagnosticsArray",
    *(
        f"Server_ServerCapabilities_OperationLimits_MaxNodesPer{service}"
        for service in ("HistoryUpdateData", "HistoryUpdateEvents", "NodeManagement")
    ),
)
_TO_CHILDREN = Ids.HasComponent, Ids.HasProperty, Ids.Organizes


class Standard:
    """Keeps asyncua's declarations as they come, which takes a fifth of the time of its server."""

    def __init__(self) -> None:
        from asyncua.server.standard_address_space.standard_address_space_services import (
            create_standard_address_space_Services,
        )

        self.nodes: dict[Any, ua.AddNodesItem] = {}
        self._links: defaultdict[Any, dict[tuple[Any, bool, Any], None]] = defaultdict(dict)
        create_standard_address_space_Services(self)  # type: ignore[no-untyped-call]
        for name in _NOT_SERVED:
            for number in self.tree(getattr(Ids, name)):
                self.nodes.pop(number, None)
        folder = Ids.HistoryServerCapabilities_AggregateFunctions
        for name in AGGREGATES:
            self._link(folder, Ids.Organizes, True, getattr(Ids, f"AggregateFunction_{name}"))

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

    def references(self, number: Any) -> list[Reference]:
        return [Reference(*link) for link in self._links.get(number, ()) if link[2] in self.nodes]

    def tree(self, root: int) -> list[Any]:
        """A node and all that lies under it."""
        found: list[Any] = [root]
        for number in found:  # The list grows as it is walked.
            below = (r for r in self.references(number) if r.forward and r.kind in _TO_CHILDREN)
            found += [each.target for each in below if each.target not in found]
        return found

    def _link(self, source: Any, kind: Any, forward: bool, target: Any) -> None:
        self._links[source][kind, forward, target] = None
        if kind not in (Ids.HasTypeDefinition, Ids.HasModellingRule):
            self._links[target][kind, not forward, source] = None


@cache
def standard() -> Standard:
    """It takes 0.2 s and 20 MB, so it is made when a client first asks for one of its nodes."""
    # These nodes live for ever. Collecting while they are made is slow, and collecting them later
    # stalls every client.
    with collector_paused():
        made = Standard()
        gc.freeze()
    return made


@lru_cache(1000)
def family(number: Any) -> frozenset[Any]:
    """A standard type and all its subtypes."""
    below = [r for r in standard().references(number) if r.forward and r.kind == Ids.HasSubtype]
    return frozenset({number}).union(*(family(reference.target) for reference in below))
