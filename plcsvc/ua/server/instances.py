"""Nodes of ours that are instances of a standard type, such as a condition with its fields.

A member's NodeId is its browse path after a slash, as in `TIC101.Alarms.High/ActiveState/Id`.
Its attributes are those of its declaration in the type.
"""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from functools import lru_cache
from typing import Any, NamedTuple

from asyncua import ua

from plcsvc.ua.nodes import Ids, Reference, node_id, tag_id
from plcsvc.ua.server.standard import family, standard
from plcsvc.ua.server.wire import make


class Instance(NamedTuple):
    name: str
    type: int
    values: Mapping[str, ua.Variant]  # by browse path
    methods: Sequence[str] = ()  # Each is the type's own node, which all its instances share.

    def root(self) -> ua.AddNodesItem:
        """For an instance that is no branch of tags. Its name is a standard one after a dollar."""
        node, name = ua.AddNodesItem(), self.name.removeprefix("$")
        node.RequestedNewNodeId, node.BrowseName = tag_id(self.name), ua.QualifiedName(name, 0)
        node.NodeClass, node.TypeDefinition = ua.NodeClass.Object, node_id(self.type)
        node.NodeAttributes = make(ua.ObjectAttributes, DisplayName=ua.LocalizedText(name))
        return node

    def member(self, path: str) -> ua.AddNodesItem | None:
        if not (path and any(f"{each}/".startswith(f"{path}/") for each in self.values)):
            return None
        if (link := declaration(self.type, path)) is None:
            return None
        node = copy(standard().nodes[link.target])
        node.RequestedNewNodeId = tag_id(f"{self.name}/{path}")
        node.NodeAttributes = attributes = copy(node.NodeAttributes)
        if path in self.values:
            attributes.Value = self.values[path]
        return node

    def references(self, path: str) -> Iterator[Reference]:
        """Those of a member; or, for the empty path, those from the instance to its members."""
        prefix, parent = f"{path}/".lstrip("/"), path.rpartition("/")[0]
        if path and (link := declaration(self.type, path)):
            yield Reference(link.kind, False, f"{self.name}/{parent}".rstrip("/"))
            definition: Any = standard().nodes[link.target].TypeDefinition.Identifier
            yield Reference(Ids.HasTypeDefinition, True, definition)
        below = (each for each in (*self.values, *self.methods) if each.startswith(prefix))
        children = (prefix + each.removeprefix(prefix).partition("/")[0] for each in below)
        for child in filter(None, dict.fromkeys(children)):
            if link := declaration(self.type, child):
                yield (
                    link if child in self.methods else link._replace(target=f"{self.name}/{child}")
                )


@lru_cache(1000)
def declaration(owner: Any, path: str) -> Reference | None:
    """The reference that leads to a member of a type, or of one that it inherits from."""
    name, _, rest = path.partition("/")
    references = standard().references(owner)
    for each in references:
        is_member = each.forward and each.kind in family(Ids.Aggregates)
        is_named = is_member and standard().nodes[each.target].BrowseName.Name == name
        if is_named and (found := declaration(each.target, rest) if rest else each):
            return found
    inherited = (Ids.HasSubtype, False), (Ids.HasTypeDefinition, True)
    parents = (each.target for each in references if each[:2] in inherited)
    return next(filter(None, (declaration(parent, path) for parent in parents)), None)
