"""The tags as a NodeSet2 file (OPC 10000-6, annex F), for HMIs that are engineered offline."""

from collections.abc import Iterable
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from asyncua import ua

from plcsvc.core.errors import printable
from plcsvc.core.tags import Tag
from plcsvc.ua.nodes import Ids, Key, TagNodes, key_of

_SCHEMA = "http://opcfoundation.org/UA/2011/03/UANodeSet.xsd"
_TYPES = "http://opcfoundation.org/UA/2008/02/Types.xsd"


def nodeset(tags: Iterable[Tag], namespace: str, history: bool) -> bytes:
    root = Element("UANodeSet", {"xmlns": _SCHEMA, "xmlns:uax": _TYPES})
    _nest(root, {"NamespaceUris": {"Uri": namespace}}, "")
    nodes = TagNodes(tags, history)
    for name in nodes:
        node: Any = nodes.node(name)
        declared, browse_name = node.NodeAttributes, node.BrowseName
        element = SubElement(root, f"UA{node.NodeClass.name}", NodeId=_id(name))
        element.set("BrowseName", ("1:" if browse_name.NamespaceIndex else "") + browse_name.Name)
        if node.NodeClass != ua.NodeClass.ObjectType:
            element.set("ParentNodeId", _id(key_of(node.ParentNodeId) or 0))
        if node.NodeClass == ua.NodeClass.Variable:
            element.set("DataType", _id(declared.DataType.Identifier))
        for key in ("ValueRank", "AccessLevel", "UserAccessLevel", "Historizing", "EventNotifier"):
            if value := getattr(declared, key, None):
                element.set(key, "true" if value is True else str(int(value)))
        texts = {"DisplayName": declared.DisplayName.Text, "Description": declared.Description.Text}
        _nest(element, {key: text for key, text in texts.items() if text}, "")
        references = SubElement(element, "References")
        for kind, forward, target in nodes.references(name):
            way = {"ReferenceType": _id(kind), "IsForward": str(forward).lower()}
            SubElement(references, "Reference", way).text = _id(target)
        if node.NodeClass == ua.NodeClass.Variable and (value := declared.Value.Value):
            _nest(SubElement(element, "Value"), _value(value), "uax:")
    indent(root)
    xml: bytes = tostring(root, "utf-8", xml_declaration=True)
    return xml + b"\n"


def _id(key: Key) -> str:
    """A file numbers its namespaces for itself, so ours is its first."""
    return f"ns=1;s={key}" if isinstance(key, str) else f"i={key}"


def _value(value: Any) -> dict[str, Any]:
    if isinstance(value, list):
        return {"ListOfLocalizedText": {"LocalizedText": [{"Text": each.Text} for each in value]}}
    if isinstance(value, ua.Range):
        encoding, fields = Ids.Range_Encoding_DefaultXml, {"Low": value.Low, "High": value.High}
    else:
        encoding, text = Ids.EUInformation_Encoding_DefaultXml, {"Text": value.DisplayName.Text}
        fields = {"NamespaceUri": value.NamespaceUri, "UnitId": int(value.UnitId)}
        fields |= {"DisplayName": text, "Description": text}
    body = {type(value).__name__: fields}
    return {"ExtensionObject": {"TypeId": {"Identifier": _id(encoding)}, "Body": body}}


def _nest(parent: Element, content: dict[str, Any], prefix: str) -> None:
    for key, value in content.items():
        for each in value if isinstance(value, list) else [value]:
            child = SubElement(parent, prefix + key)
            if isinstance(each, dict):
                _nest(child, each, prefix)
            else:
                child.text = printable(str(each))
