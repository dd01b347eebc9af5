"""The nodes that stand for tags: one variable each, in a tree that follows the dots.

A node is made when it is asked for, so a tag that nobody looks at costs no node.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from asyncua import ua

from plcsvc.core.directory import TagDirectory
from plcsvc.core.settings import Span
from plcsvc.core.tags import Kind, Tag

NAMESPACE = 2
READ, WRITE, HISTORY = 1, 2, 4  # bits of AccessLevel
LOOP_TYPE = "$LoopType"  # no tag's name has a dollar

Ids = ua.ObjectIds
Key = int | str  # a standard node's number, or the name of one of ours

_LOOP_MEMBERS = (
    *("PV", "SP", "WorkingSP", "OUT", "Mode", "ActualMode", "ModeText", "Reason"),
    *("Controller", "Description", "Limited", "LastRefusal"),
)
_SUMMARY = ".Alarms.Unacknowledged"  # Whatever has this tag is a source of events.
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


def key_of(node: ua.NodeId) -> Key | None:
    standard = node.NamespaceIndex == 0 and isinstance(node.Identifier, int)
    return node.Identifier if standard else tag_name(node)  # type: ignore[return-value]


def id_of(key: Key) -> ua.NodeId:
    return tag_id(key) if isinstance(key, str) else node_id(key)


class Reference(NamedTuple):
    kind: int
    forward: bool
    target: Key


class TagNodes:
    def __init__(self, tags: Iterable[Tag] | TagDirectory, history: bool) -> None:
        self.tags = tags = tags if isinstance(tags, TagDirectory) else TagDirectory(tags)
        self.history = history
        self._roots = dict.fromkeys(tags.roots())
        self._trees: dict[str, dict[str, list[str]]] = {}  # Each is made when its root is browsed.
        self._loops = dict.fromkeys(
            name for name in self._roots if all(f"{name}.{each}" in tags for each in _LOOP_MEMBERS)
        )
        alarmed = [name.removesuffix(_SUMMARY) for name in tags.loose if name.endswith(_SUMMARY)]
        self._notifiers = dict.fromkeys(
            [*alarmed, *(n for n in tags.blocks if n + _SUMMARY in tags)]
        )
        self._type_members: dict[str, Tag] = {}
        for member in _LOOP_MEMBERS if self._loops else ():
            like, name = tags[f"{next(iter(self._loops))}.{member}"], f"{LOOP_TYPE}.{member}"
            span = like.range and Span(0.0, 100.0)
            self._type_members[name] = like._replace(name=name, unit="", range=span, history=False)
        self._trees[LOOP_TYPE] = _tree(self._type_members)

    def __iter__(self) -> Iterator[str]:
        """Every node's name, parents first."""
        pending = [*reversed(self._roots), *([LOOP_TYPE] if self._loops else [])]
        while pending:
            yield (name := pending.pop())
            pending += reversed(self._below(name))

    def node(self, name: str) -> ua.AddNodesItem | None:
        parent, _, leaf = name.rpartition(".")
        if tag := self._tag(name):
            return _variable(tag, self.history)
        if name == LOOP_TYPE and self._loops:
            return _loop_type()
        if self._children(name):
            attributes = ua.ObjectAttributes()
            attributes.EventNotifier = ua.Byte(name in self._notifiers)
            return _node(name, attributes, LOOP_TYPE if name in self._loops else Ids.BaseObjectType)
        if (tag := self._tag(parent)) and leaf in _properties(tag):
            return _property(tag, leaf)
        return None

    def references(self, key: Key) -> Iterator[Reference]:
        """For a standard node, those that lead to ours."""
        if key == Ids.ObjectsFolder:
            yield from (Reference(Ids.Organizes, True, name) for name in self._roots)
        elif key == Ids.Server:
            yield from (Reference(Ids.HasNotifier, True, name) for name in self._notifiers)
        elif key == Ids.BaseObjectType and self._loops:
            yield Reference(Ids.HasSubtype, True, LOOP_TYPE)
        elif isinstance(key, str) and (node := self.node(key)):
            yield from self._references_of(key, node)

    def alarms_of(self, source: str) -> list[str]:
        branches = [f"{source}.Alarms"] if source in self._notifiers else []
        for branch in branches:  # The list grows as it is walked.
            branches += filter(self._children, self._children(branch))
        return [each for each in branches if f"{each}.Acked" in self.tags]

    def _references_of(self, name: str, node: ua.AddNodesItem) -> Iterator[Reference]:
        kind: Any = node.ReferenceTypeId.Identifier
        yield Reference(kind, False, key_of(node.ParentNodeId) or 0)
        if definition := key_of(node.TypeDefinition):
            yield Reference(Ids.HasTypeDefinition, True, definition)
        kind = Ids.HasProperty if self._tag(name) else Ids.HasComponent
        yield from (Reference(kind, True, child) for child in self._below(name))
        if name in self._notifiers:
            yield Reference(Ids.HasNotifier, False, Ids.Server)
        if name.startswith(f"{LOOP_TYPE}."):
            yield Reference(Ids.HasModellingRule, True, Ids.ModellingRule_Mandatory)

    def _below(self, name: str) -> list[str]:
        if tag := self._tag(name):
            return [f"{name}.{leaf}" for leaf in _properties(tag)]
        return self._children(name)

    def _tag(self, name: str) -> Tag | None:
        tag: Tag | None = self.tags.get(name)
        return tag or self._type_members.get(name)

    def _children(self, branch: str) -> list[str]:
        root = branch.partition(".")[0]
        if root in self._roots and root not in self._trees:
            self._trees[root] = _tree(self.tags.under(root))
        return self._trees.get(root, {}).get(branch, [])


def _tree(names: Iterable[str]) -> dict[str, list[str]]:
    """The children of each branch."""
    children: dict[str, list[str]] = {}
    for name in names:
        while parent := name.rpartition(".")[0]:
            is_known = parent in children
            children.setdefault(parent, []).append(name)
            name = "" if is_known else parent
    return children


def _loop_type() -> ua.AddNodesItem:
    attributes = ua.ObjectTypeAttributes(Description=ua.LocalizedText("A control loop"))
    attributes.IsAbstract = False
    item = _node(LOOP_TYPE, attributes, Ids.Null)
    item.NodeClass = ua.NodeClass.ObjectType
    item.ParentNodeId, item.ReferenceTypeId = node_id(Ids.BaseObjectType), node_id(Ids.HasSubtype)
    return item


def _variable(tag: Tag, history: bool) -> ua.AddNodesItem:
    attributes = _variable_attributes(getattr(Ids, tag.kind.value))
    attributes.Description = ua.LocalizedText(tag.description)
    attributes.Historizing = kept = history and tag.history
    access = READ | WRITE * (tag.writer is not None) | HISTORY * kept
    attributes.AccessLevel = attributes.UserAccessLevel = ua.Byte(access)
    definition = Ids.BaseDataVariableType
    if "EngineeringUnits" in _properties(tag):
        definition = Ids.AnalogItemType if tag.range else Ids.BaseAnalogType
    return _node(tag.name, attributes, definition)


def _properties(tag: Tag) -> list[str]:
    analogue = tag.kind is Kind.DOUBLE and (tag.range or tag.unit)
    present = {"EURange": tag.range, "EngineeringUnits": analogue, "EnumStrings": tag.states}
    return [name for name, there in present.items() if there]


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
    attributes.AccessLevel = attributes.UserAccessLevel = ua.Byte(READ)
    return attributes


def _property(tag: Tag, name: str) -> ua.AddNodesItem:
    value: Any
    if name == "EURange" and tag.range:
        data_type, value = Ids.Range, ua.Range(*map(ua.Double, tag.range))
    elif name == "EngineeringUnits":
        data_type, value = Ids.EUInformation, _unit(tag.unit)
    else:
        data_type, value = Ids.LocalizedText, [ua.LocalizedText(state) for state in tag.states]
    attributes = _variable_attributes(data_type)
    attributes.Value = ua.Variant(value)
    if isinstance(value, list):
        attributes.ValueRank = ua.Int32(ua.ValueRank.OneDimension)
        attributes.ArrayDimensions = [ua.UInt32(len(value))]
    item = _node(f"{tag.name}.{name}", attributes, Ids.PropertyType)
    item.BrowseName = ua.QualifiedName(name, 0)  # the standard's own names are in namespace 0
    item.ReferenceTypeId = node_id(Ids.HasProperty)
    return item


def _node(name: str, attributes: Any, definition: Key) -> ua.AddNodesItem:
    parent, _, leaf = name.rpartition(".")
    leaf = leaf.removeprefix("$")
    attributes.DisplayName = ua.LocalizedText(leaf)
    is_object = isinstance(attributes, ua.ObjectAttributes)
    item = ua.AddNodesItem()
    item.RequestedNewNodeId = tag_id(name)
    item.ParentNodeId = tag_id(parent) if parent else node_id(Ids.ObjectsFolder)
    item.ReferenceTypeId = node_id(Ids.HasComponent if parent else Ids.Organizes)
    item.BrowseName = ua.QualifiedName(leaf, NAMESPACE)
    item.NodeClass = ua.NodeClass.Object if is_object else ua.NodeClass.Variable
    item.NodeAttributes = attributes
    item.TypeDefinition = id_of(definition)
    return item
