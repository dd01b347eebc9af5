"""The tags of a running service or emulator, by name."""

from collections.abc import Iterable, Sequence

from asyncua import ua

from plcsvc.core.table import matching
from plcsvc.core.tags import Kind, Role, Tag, Value
from plcsvc.ua.client import Connection
from plcsvc.ua.nodes import WRITE, node_id, tag_id, tag_name
from plcsvc.ua.values import DataType, Sample, Write

_BROWSE_BATCH = 100
_KINDS = {node_id(getattr(ua.ObjectIds, kind.value)): kind for kind in Kind}


class RemoteTags:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    async def find(self, patterns: Iterable[str]) -> list[str]:
        """Return the tags that the patterns name: a tag, a branch such as `TIC101`, or `*.PV`."""
        found: list[str] = []
        everything: list[str] | None = None
        for pattern in patterns:
            pattern = pattern.removeprefix("ns=2;s=")
            (node_class,) = await self._connection.read([tag_id(pattern)], "NodeClass")
            if node_class.value == ua.NodeClass.Variable and await self.describe([pattern]):
                found.append(pattern)
            elif node_class.value == ua.NodeClass.Object:
                found += await self.browse(pattern)
            else:
                everything = everything or await self.browse()
                found += matching(pattern, everything)
        return list(dict.fromkeys(found))

    async def browse(self, branch: str = "") -> list[str]:
        """Return every tag under `branch`, in the server's order."""
        root = tag_id(branch) if branch else node_id(ua.ObjectIds.ObjectsFolder)
        order: dict[ua.NodeId, tuple[int, ...]] = {root: ()}
        tags: dict[str, tuple[int, ...]] = {}
        pending = [root]
        while pending:
            batch, pending = pending[:_BROWSE_BATCH], pending[_BROWSE_BATCH:]
            for parent, children in zip(batch, await self._connection.browse(batch), strict=True):
                for place, child in enumerate(children):
                    # A condition's fields have the standard's names, and are no tags.
                    name = tag_name(child.NodeId)
                    if name is None or child.BrowseName.NamespaceIndex == 0:
                        continue
                    if child.NodeClass == ua.NodeClass.Variable:
                        tags[name] = (*order[parent], place)
                    elif child.NodeClass == ua.NodeClass.Object and tag_id(name) not in order:
                        order[tag_id(name)] = (*order[parent], place)
                        pending.append(tag_id(name))
        return sorted(tags, key=tags.__getitem__)

    async def describe(self, names: Sequence[str]) -> list[Tag]:
        """Return as much of each declaration as it takes to show a value or to parse one.

        A tag has a `writer` if this connection may write it.
        """
        types = await self.read(names, "DataType")
        units = await self.read([f"{name}.EngineeringUnits" for name in names])
        states = await self.read([f"{name}.EnumStrings" for name in names])
        abouts, rights = [await self.read(names, key) for key in ("Description", "UserAccessLevel")]
        return [
            Tag(
                name,
                _KINDS[data_type.value],
                about.value.Text or "" if about.value else "",
                writer=Role.VIEWER if (access.value or 0) & WRITE else None,
                unit=(unit.value.DisplayName.Text or "") if unit.value else "",
                states=tuple(state.Text for state in texts.value or ()),
            )
            for name, data_type, unit, texts, about, access in zip(
                names, types, units, states, abouts, rights, strict=True
            )
            if data_type.value in _KINDS
        ]

    async def read(self, names: Sequence[str], attribute: str = "Value") -> list[Sample]:
        return await self._connection.read([*map(tag_id, names)], attribute)

    async def write(self, writes: Iterable[tuple[str, Value]]) -> list[int]:
        """Send each value in its Python type, and return the status codes."""
        types = {bool: DataType.Boolean, int: DataType.Int64, str: DataType.String}
        return await self._connection.write(
            [
                Write(tag_id(name), value, types.get(type(value), DataType.Double))
                for name, value in writes
            ]
        )

    async def why_refused(self, name: str) -> str:
        """Return the reason that a tag's block gives for refusing it, or "" if it gives none."""
        block, _, leaf = name.partition(".")
        (last,) = await self.read([f"{block}.LastRefusal"])
        about, _, why = str(last.value).partition(": ")
        return why if about == leaf else ""
