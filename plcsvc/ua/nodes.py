"""The nodes that stand for tags: one variable each, in a tree that follows the dots."""

from collections.abc import Iterable, Iterator
from typing import Any

from asyncua import ua

from plcsvc.core.tags import Kind, Tag

NAMESPACE = 2

_READ, _WRITE = 1, 2  # bits of AccessLevel
_UNECE_URI = "http://www.opcfoundation.org/UA/units/un/cefact"
_UNECE_CODES = {
    "%": "P1",
    "°C": "CEL",
    "°F": "FAH",
    "K": "KEL",
    "s": "SEC",
    "min": "MIN",
    "kg": "KGM",
    "kg/s": "KGS",
    "l": "LTR",
    "l/min": "L2",
    "mol": "C34",
    "bar": "BAR",
    "W": "WTT",
    "kW": "KWT",
}


def node_id(identifier: object, namespace: int = 0) -> ua.NodeId:
    return ua.NodeId(identifier, namespace)  # type: ignore[arg-type]


def tag_id(name: str) -> ua.NodeId:
    return node_id(name, NAMESPACE)


def tag_name(node: ua.NodeId) -> str | None:
    if node.NamespaceIndex == NAMESPACE and isinstance(node.Identifier, str):
        return node.Identifier
    return None


def tag_nodes(tags: Iterable[Tag]) -> Iterator[ua.AddNodesItem]:
    """Every node that `tags` need, parents first."""
    branches: set[str] = set()
    for tag in tags:
        parts = tag.name.split(".")
        for depth in range(1, len(parts)):
            if (branch := ".".join(parts[:depth])) not in branches:
                branches.add(branch)
                yield _node(branch, ua.ObjectAttributes(), ua.ObjectIds.BaseObjectType)
        yield from _variable(tag)


def _variable(tag: Tag) -> Iterator[ua.AddNodesItem]:
    attributes = _variable_attributes(getattr(ua.ObjectIds, tag.kind.value))
    attributes.Description = ua.LocalizedText(tag.description)
    if tag.writer is not None:
        attributes.AccessLevel = attributes.UserAccessLevel = ua.Byte(_READ | _WRITE)
    definition = ua.ObjectIds.BaseDataVariableType
    if tag.kind is Kind.DOUBLE and tag.range:
        definition = ua.ObjectIds.AnalogItemType
    elif tag.kind is Kind.DOUBLE and tag.unit:
        definition = ua.ObjectIds.BaseAnalogType
    yield _node(tag.name, attributes, definition)

    if tag.range:
        span = ua.Range(ua.Double(tag.range.low), ua.Double(tag.range.high))
        yield _property(tag, "EURange", ua.ObjectIds.Range, span)
    if definition != ua.ObjectIds.BaseDataVariableType:
        yield _property(tag, "EngineeringUnits", ua.ObjectIds.EUInformation, _unit(tag.unit))
    if tag.states:
        names = [ua.LocalizedText(name) for name in tag.states]
        yield _property(tag, "EnumStrings", ua.ObjectIds.LocalizedText, names)


def _unit(unit: str) -> ua.EUInformation:
    code = _UNECE_CODES.get(unit)
    return ua.EUInformation(
        NamespaceUri=ua.String(_UNECE_URI),
        UnitId=ua.Int32(int.from_bytes(code.encode()) if code else -1),  # OPC 10000-8, 5.6.3
        DisplayName=ua.LocalizedText(unit),
        Description=ua.LocalizedText(unit),
    )


def _variable_attributes(data_type: int) -> ua.VariableAttributes:
    attributes = ua.VariableAttributes()
    attributes.DataType = node_id(data_type)
    attributes.ValueRank = ua.Int32(ua.ValueRank.Scalar)
    attributes.AccessLevel = attributes.UserAccessLevel = ua.Byte(_READ)
    return attributes


def _property(tag: Tag, name: str, data_type: int, value: Any) -> ua.AddNodesItem:
    attributes = _variable_attributes(data_type)
    attributes.Value = ua.Variant(value)
    if isinstance(value, list):
        attributes.ValueRank = ua.Int32(ua.ValueRank.OneDimension)
        attributes.ArrayDimensions = [ua.UInt32(len(value))]
    item = _node(f"{tag.name}.{name}", attributes, ua.ObjectIds.PropertyType)
    item.BrowseName = ua.QualifiedName(name, 0)  # the standard's own names are in namespace 0
    item.ReferenceTypeId = node_id(ua.ObjectIds.HasProperty)
    return item


def _node(name: str, attributes: Any, definition: int) -> ua.AddNodesItem:
    parent, _, leaf = name.rpartition(".")
    attributes.DisplayName = ua.LocalizedText(leaf)
    is_object = isinstance(attributes, ua.ObjectAttributes)
    item = ua.AddNodesItem()
    item.RequestedNewNodeId = tag_id(name)
    item.ParentNodeId = tag_id(parent) if parent else node_id(ua.ObjectIds.ObjectsFolder)
    item.ReferenceTypeId = node_id(ua.ObjectIds.HasComponent if parent else ua.ObjectIds.Organizes)
    item.BrowseName = ua.QualifiedName(leaf, NAMESPACE)
    item.NodeClass = ua.NodeClass.Object if is_object else ua.NodeClass.Variable
    item.NodeAttributes = attributes
    item.TypeDefinition = node_id(definition)
    return item
