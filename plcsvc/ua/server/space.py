"""The address space: which nodes exist, and what their attributes read."""

import time
from collections.abc import Iterator
from typing import Any

from asyncua import ua
from asyncua.ua.ua_binary import variant_to_binary

from plcsvc.core.alarm_state import AlarmState
from plcsvc.core.quality import GOOD, is_bad
from plcsvc.core.tags import Role
from plcsvc.ua.aggregates import Treatment
from plcsvc.ua.nodes import HISTORY, READ, WRITE, Ids, Key, Reference, TagNodes, id_of, node_id
from plcsvc.ua.server.capabilities import Availability, not_collected, server_values
from plcsvc.ua.server.conditions import METHODS_OF_A_CONDITION, event_of, event_type
from plcsvc.ua.server.endpoints import Endpoints
from plcsvc.ua.server.instances import Instance
from plcsvc.ua.server.standard import standard
from plcsvc.ua.server.wire import Fault, Sample, Status, make, sample_of, tag_sample
from plcsvc.ua.source import AlarmSource, TagSource

VALUE = ua.AttributeIds.Value
# The methods that can be called, and the least role for each. The standard has two nodes for each
# method of shelving, and clients use either.
METHODS = {
    Ids.AcknowledgeableConditionType_Acknowledge: Role.OPERATOR,
    Ids.ConditionType_AddComment: Role.OPERATOR,
    Ids.ConditionType_ConditionRefresh: Role.VIEWER,
    Ids.ConditionType_ConditionRefresh2: Role.VIEWER,
    Ids.Server_GetMonitoredItems: Role.VIEWER,
    Ids.Server_ResendData: Role.VIEWER,
    **{
        getattr(Ids, f"{owner}_{name}"): Role.OPERATOR
        for owner in ("ShelvedStateMachineType", "AlarmConditionType_ShelvingState")
        for name in ("TimedShelve", "OneShotShelve", "Unshelve")
    },
}

_NAMES = {attribute.value: attribute.name for attribute in ua.AttributeIds}
_TYPES = {
    **dict.fromkeys(("WriteMask", "UserWriteMask", "ArrayDimensions"), ua.VariantType.UInt32),
    **dict.fromkeys(("AccessLevel", "UserAccessLevel", "EventNotifier"), ua.VariantType.Byte),
    **dict.fromkeys(("NodeClass", "ValueRank"), ua.VariantType.Int32),
    "DataType": ua.VariantType.NodeId,
    "MinimumSamplingInterval": ua.VariantType.Double,
}

# Every tag with a history refers to this one node.
_USUAL = Treatment()
_HISTORY_CONFIGURATION = Instance(
    "$HA Configuration",
    Ids.HistoricalDataConfigurationType,
    {
        "Stepped": ua.Variant(True),
        "AggregateConfiguration/TreatUncertainAsBad": ua.Variant(_USUAL.uncertain_is_bad),
        "AggregateConfiguration/PercentDataBad": make(
            ua.Variant, _USUAL.percent_bad, ua.VariantType.Byte
        ),
        "AggregateConfiguration/PercentDataGood": make(
            ua.Variant, _USUAL.percent_good, ua.VariantType.Byte
        ),
        "AggregateConfiguration/UseSlopedExtrapolation": ua.Variant(False),
    },
)


class Space:
    def __init__(
        self,
        source: TagSource,
        endpoints: Endpoints,
        history: bool,
        alarms: AlarmSource | None,
        availability: Availability,
    ) -> None:
        self.source, self.alarms = source, alarms
        self.ours = TagNodes(source.tags, history)
        self._server_values = server_values(endpoints, history, alarms is not None, availability)

    def redeclare(self) -> None:
        self.ours = TagNodes(self.source.tags, self.ours.history)

    def alarm(self, key: Any) -> AlarmState | None:
        is_declared = self.alarms is not None and f"{key}.Acked" in self.ours.tags
        return self.alarms.alarm_states.get(key) if self.alarms and is_declared else None

    def alarm_behind(self, key: Any) -> AlarmState | None:
        """The alarm of which that node is a field."""
        name, slash, _ = str(key).partition("/")
        return self.alarm(name) if slash else None

    def node(self, key: Key | None) -> ua.AddNodesItem:
        node = self._own_node(key) if isinstance(key, str) else standard().nodes.get(key)
        if node is None:
            raise Fault(Status.BadNodeIdUnknown)
        return node

    def references(self, key: Key) -> list[Reference]:
        if isinstance(key, int):
            return [*standard().references(key), *self.ours.references(key)]
        name, _, path = key.partition("/")
        members = instance.references(path) if (instance := self._instance(name)) else ()
        return [*([] if path else self._own_references(key)), *members]

    def notifier(self, key: Any) -> int:
        """Its EventNotifier attribute."""
        live = getattr(self.node(key).NodeAttributes, "EventNotifier", 0) & 1
        return int(live | HISTORY * bool(live and self.alarms))

    def sample(self, key: Any, attribute: int, role: Role) -> Sample:
        now = time.time()
        if attribute == VALUE and (tag := self.ours.tags.get(key)):
            return tag_sample(tag.kind, self.source.sample(key), now)
        variant, quality, changed = self.attribute(key, attribute, role), GOOD, now
        if attribute == VALUE and (alarm := self.alarm_behind(key)):
            quality, changed = GOOD if "/Quality" in key else alarm.quality, alarm.time
        if is_bad(quality):
            variant = ua.Variant()
        return sample_of(variant_to_binary(variant), variant.Value, quality, changed, now)

    def attribute(self, key: Any, attribute: int, role: Role) -> ua.Variant:
        """Any but a tag's value."""
        if attribute == VALUE and key in self._server_values:
            return self._server_values[key]()
        node, name = self.node(key), _NAMES.get(attribute, "")
        declared: Any = node.NodeAttributes
        value: Any
        match name:
            case "Value" if key in not_collected() and hasattr(declared, name):
                raise Fault(Status.BadOutOfService)
            case "Value" if str(key).endswith("/UnshelveTime"):  # It runs down between events.
                value = 1000 * self.source.sample(f"{key.partition('/')[0]}.ShelveFor").value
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
            case "EventNotifier":
                value = self.notifier(key)
            case "Executable" | "UserExecutable":
                value = key in METHODS and (name == "Executable" or role >= METHODS[key])
            case "ArrayDimensions":
                return make(ua.Variant, declared.ArrayDimensions, _TYPES[name], is_array=True)
            case _:
                value = getattr(declared, name)
        if name == "DataTypeDefinition" and not isinstance(value, ua.DataTypeDefinition):
            raise Fault(Status.BadAttributeIdInvalid)
        return make(ua.Variant, value, _TYPES.get(name))

    def _instance(self, name: str) -> Instance | None:
        if alarm := self.alarm(name):
            return Instance(name, event_type(alarm), event_of(alarm), METHODS_OF_A_CONDITION)
        is_configuration = self.ours.history and name == _HISTORY_CONFIGURATION.name
        return _HISTORY_CONFIGURATION if is_configuration else None

    def _own_node(self, key: str) -> ua.AddNodesItem | None:
        if node := self.ours.node(key):
            if alarm := self.alarm(key):
                node.TypeDefinition = node_id(event_type(alarm))
            return node
        name, slash, path = key.partition("/")
        if (instance := self._instance(name)) is None:
            return None
        return instance.member(path) if slash else instance.root()

    def _own_references(self, key: str) -> Iterator[Reference]:
        alarm, definition = self.alarm(key), self.node(key).TypeDefinition.Identifier
        if key == _HISTORY_CONFIGURATION.name or alarm:
            yield Reference(Ids.HasTypeDefinition, True, definition)
        for each in self.ours.references(key):
            if not (alarm and each.kind == Ids.HasTypeDefinition):
                yield each
        if alarm:
            yield Reference(Ids.HasCondition, False, alarm.source)
        for name in self.ours.alarms_of(key):
            yield Reference(Ids.HasCondition, True, name)
        if self.ours.history and (tag := self.ours.tags.get(key)) and tag.history:
            yield Reference(Ids.HasHistoricalConfiguration, True, _HISTORY_CONFIGURATION.name)
