"""Listing the variables of anyone's server, for `plcsvc browse`."""

import base64
import uuid
from contextlib import suppress
from typing import Any, NamedTuple

from asyncua import ua

from plcsvc.core.errors import BadInput
from plcsvc.core.quality import is_bad
from plcsvc.ua.client import Connection
from plcsvc.ua.data_types import DataTypes, Structure
from plcsvc.ua.nodeid import NodeId
from plcsvc.ua.nodes import WRITE, Ids, node_id
from plcsvc.ua.numbers import NUMERIC
from plcsvc.ua.status import status_name
from plcsvc.ua.values import DataType, Node

MOST_NODES = 5000
_AT_ONCE = 50  # A small server has only a few continuation points.


class Found(NamedTuple):
    path: str
    keys: dict[str, Any]  # These are the signal's keys, as a controller file takes them.
    type: str
    writable: bool
    value: Any
    quality: str


async def list_variables(link: Connection, start: NodeId | None) -> tuple[list[Found], bool]:
    """Those at or below `start`, and whether there were too many to list them all."""
    root = link.locate(start) if start else node_id(Ids.ObjectsFolder)
    if root is None or is_bad((first := (await link.read([root], "NodeClass"))[0]).quality):
        raise BadInput(f"{link.endpoint} has no such node; leave it out to list every node")
    paths: dict[Node, tuple[str, ...]] = {root: ()}
    variables = [root] * (first.value == ua.NodeClass.Variable)
    properties: dict[tuple[Node, str], Node] = {}
    pending = [root]
    while pending and len(paths) < MOST_NODES:
        batch, pending = pending[:_AT_ONCE], pending[_AT_ONCE:]
        for parent, children in zip(batch, await link.browse(batch), strict=True):
            for child in children:
                node = Node(child.NodeId.Identifier, child.NodeId.NamespaceIndex)
                name = child.BrowseName.Name
                if name in ("EURange", "EngineeringUnits"):
                    properties[parent, name] = node
                # The standard's own nodes are left out, unless the user starts among them.
                is_wanted = node.NamespaceIndex or (start and not root.NamespaceIndex)
                is_property = (
                    parent in variables
                    and not child.BrowseName.NamespaceIndex
                    and child.ReferenceTypeId == node_id(Ids.HasProperty)
                )
                if (
                    is_wanted
                    and not is_property
                    and node not in paths
                    and child.NodeClass in _WALKED
                ):
                    paths[node] = *paths[parent], name or ""
                    pending.append(node)
                    variables += [node] * (child.NodeClass == ua.NodeClass.Variable)
    described = await _describe(
        link, sorted(variables[:MOST_NODES], key=paths.__getitem__), paths, properties
    )
    return described, bool(pending)


_WALKED = ua.NodeClass.Object, ua.NodeClass.Variable


async def _describe(
    link: Connection,
    nodes: list[Node],
    paths: dict[Node, tuple[str, ...]],
    properties: dict[tuple[Node, str], Node],
) -> list[Found]:
    types, found = DataTypes(link), []
    about = dict(zip(properties, await link.read([*properties.values()]), strict=True))
    columns = [await link.read(nodes, each) for each in ("Value", "DataType", "UserAccessLevel")]
    for node, sample, declared, access in zip(nodes, *columns, strict=True):
        keys: dict[str, Any] = {"node": _spelling(node, link.namespaces)}
        kind, value = await types.resolve(declared.value), sample.value
        size = f"[{len(value)}]" if isinstance(value, list) else ""
        if size:
            keys["index"], value = 0, next(iter(value), None)
        with suppress(KeyError, AttributeError):
            keys["range"] = [about[node, "EURange"].value.Low, about[node, "EURange"].value.High]
        with suppress(KeyError, AttributeError):
            keys["unit"] = about[node, "EngineeringUnits"].value.DisplayName.Text or ""
        path, writable = "/".join(paths[node]), bool((access.value or 0) & WRITE)
        if not isinstance(kind, Structure):
            kind = sample.data_type if value is not None else kind or DataType.Null
            shown = value if kind in NUMERIC or value is None else str(value)[:80]
            found.append(
                Found(path, keys, kind.name + size, writable, shown, status_name(sample.quality))
            )
            continue
        for member, inner in kind.paths():
            number = None
            with suppress(ValueError):
                number = kind.read(value, member)[0] if inner in NUMERIC else None
            own = keys | {"member": member}
            found.append(
                Found(
                    path,
                    own,
                    inner.name,
                    writable,
                    number,
                    status_name(sample.quality),
                )
            )
    return found


def _spelling(node: Node, namespaces: list[str]) -> str:
    """By URI, which stays the same when a device numbers its namespaces anew."""
    index, identifier = node.NamespaceIndex, node.Identifier
    uri = namespaces[index] if index < len(namespaces) else ";"
    space = f"ns={index};" if ";" in uri else f"nsu={uri};" * bool(index)
    if isinstance(identifier, bytes):
        return f"{space}b={base64.b64encode(identifier).decode()}"
    letter = (
        "g" if isinstance(identifier, uuid.UUID) else "s" if isinstance(identifier, str) else "i"
    )
    return f"{space}{letter}={identifier}"
