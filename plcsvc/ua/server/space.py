"""The address space: which nodes exist, and what their attributes read."""

import time
from typing import Any

from asyncua import ua
from asyncua.ua.ua_binary import variant_to_binary

from plcsvc.core.tags import Role
from plcsvc.ua.nodes import HISTORY, READ, WRITE, Ids, Key, Reference, TagNodes, id_of
from plcsvc.ua.server.endpoints import Endpoints
from plcsvc.ua.server.standard import server_values, standard
from plcsvc.ua.server.wire import Fault, Sample, Status, make, sample_of, tag_sample
from plcsvc.ua.source import TagSource

VALUE = ua.AttributeIds.Value
# The methods that can be called, and the least role for each.
METHODS = {
    Ids.AcknowledgeableConditionType_Acknowledge: Role.OPERATOR,
    Ids.ConditionType_AddComment: Role.OPERATOR,
    Ids.ConditionType_ConditionRefresh: Role.VIEWER,
    Ids.ConditionType_ConditionRefresh2: Role.VIEWER,
}

_NAMES = {attribute.value: attribute.name for attribute in ua.AttributeIds}
_TYPES = {
    **dict.fromkeys(("WriteMask", "UserWriteMask", "ArrayDimensions"), ua.VariantType.UInt32),
    **dict.fromkeys(("AccessLevel", "UserAccessLevel", "EventNotifier"), ua.VariantType.Byte),
    **dict.fromkeys(("NodeClass", "ValueRank"), ua.VariantType.Int32),
    "DataType": ua.VariantType.NodeId,
    "MinimumSamplingInterval": ua.VariantType.Double,
}


class Space:
    def __init__(self, source: TagSource, endpoints: Endpoints, history: bool) -> None:
        self.source = source
        self.ours = TagNodes(source.tags, history)
        self._standard = standard()
        self._server_values = server_values(endpoints, history)

    def redeclare(self) -> None:
        self.ours = TagNodes(self.source.tags, self.ours.history)

    def node(self, key: Key | None) -> ua.AddNodesItem:
        node = self.ours.node(key) if isinstance(key, str) else self._standard.nodes.get(key)
        if node is None:
            raise Fault(Status.BadNodeIdUnknown)
        return node

    def references(self, key: Key) -> list[Reference]:
        fixed = self._standard.references(key) if isinstance(key, int) else []
        return [*fixed, *self.ours.references(key)]

    def sample(self, key: Any, attribute: int, role: Role) -> Sample:
        now = time.time()
        if attribute == VALUE and (tag := self.ours.tags.get(key)):
            return tag_sample(tag.kind, self.source.sample(key), now)
        variant = self.attribute(key, attribute, role)
        return sample_of(variant_to_binary(variant), variant.Value, Status.Good, now, now)

    def attribute(self, key: Any, attribute: int, role: Role) -> ua.Variant:
        """Any but a tag's value."""
        node, name = self.node(key), _NAMES.get(attribute, "")
        declared: Any = node.NodeAttributes
        value: Any
        match name:
            case "Value" if key in self._server_values:
                return self._server_values[key]()
            case "NodeId":
                value = id_of(key)
            case "NodeClass" | "BrowseName":
                value = getattr(node, name)
            case _ if not hasattr(declared, name):
                raise Fault(Status.BadAttributeIdInvalid)
            case "AccessLevel" | "UserAccessLevel":
                tag = self.ours.tags.get(key)
                asking = Role.ENGINEER if name == "AccessLevel" else role
                may = tag is not None and tag.writer is not None and asking >= tag.writer
                value = READ | WRITE * may | HISTORY * bool(tag and declared.Historizing)
            case "Executable" | "UserExecutable":
                value = key in METHODS and (name == "Executable" or role >= METHODS[key])
            case "ArrayDimensions":
                return make(ua.Variant, declared.ArrayDimensions, _TYPES[name], is_array=True)
            case _:
                value = getattr(declared, name)
        if name == "DataTypeDefinition" and not isinstance(value, ua.DataTypeDefinition):
            raise Fault(Status.BadAttributeIdInvalid)
        return make(ua.Variant, value, _TYPES.get(name))
