"""A server's data types, followed down to the built-in ones, and members within structures.

asyncua would make classes for structures by running code built from the server's names. Only the
place of one number is needed here, so the encoded bytes are walked instead (OPC 10000-6, 5.2.6).
"""

import re
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import pack_uatype, struct_to_binary, unpack_uatype

from plcsvc.core.errors import suggest
from plcsvc.ua.client import Connection
from plcsvc.ua.nodes import Ids
from plcsvc.ua.values import DataType, Node

_DEEPEST = 12
_ABSTRACT = {
    Ids.Number: DataType.Variant,
    Ids.Integer: DataType.Variant,
    Ids.UInteger: DataType.Variant,
}
_PLAIN, _WITH_OPTIONS = ua.StructureType.Structure, ua.StructureType.StructureWithOptionalFields


class Member(NamedTuple):
    name: str
    type: "DataType | Structure | None"  # It is None if its encoding cannot be followed.
    is_array: bool
    is_optional: bool


class Structure(NamedTuple):
    members: list[Member]

    def paths(self, prefix: str = "") -> Iterator[tuple[str, DataType]]:
        """Each member that is of a built-in type. An array is shown by its first element."""
        for name, kind, is_array, _ in self.members:
            path = f"{prefix}{name}{'[0]' * is_array}"
            if isinstance(kind, Structure):
                yield from kind.paths(f"{path}.")
            elif kind:
                yield path, kind

    def read(self, value: Any, path: str) -> tuple[Any, DataType]:
        """Raises ValueError, with the reason, if it has no such member."""
        data, kind = self._seek(_encoded(value).Body or b"", path)
        return _take(kind, data), kind

    def replaced(self, value: Any, path: str, number: Any) -> ua.ExtensionObject:
        whole = _encoded(value)
        data, kind = self._seek(body := whole.Body or b"", path)
        at, new = len(body) - len(data), pack_uatype(kind, number)
        return ua.ExtensionObject(
            whole.TypeId, Body=ua.ByteString(body[:at] + new + body[at + len(new) :])
        )

    def _seek(self, body: bytes, path: str) -> tuple[Buffer, DataType]:
        data = Buffer(body)
        kind: Any = self
        for step in path.split("."):
            name, index = re.fullmatch(r"(.*?)(?:\[(\d{1,9})\])?", step, re.DOTALL).groups()  # type: ignore[union-attr]
            names = [each.name for each in kind.members] if isinstance(kind, Structure) else []
            if name not in names:
                raise ValueError(f"has no member {name!r}; {suggest(name, names)}")
            kind = _enter(kind, name, None if index is None else int(index), data)
        if not isinstance(kind, DataType):
            raise ValueError("is a structure itself; name one of its members")
        return data, kind


class DataTypes:
    """Those of one connection."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._known: dict[Node, DataType | Structure | None] = {}

    async def resolve(self, data_type: Node | None, depth: int = 0) -> DataType | Structure | None:
        """None if the server does not say. A structure that holds itself counts as that too."""
        if not isinstance(data_type, Node) or depth > _DEEPEST:
            return None
        if (built_in := _built_in(data_type)) is None and data_type not in self._known:
            self._known[data_type] = None
            try:
                self._known[data_type] = await self._look_up(data_type, depth)
            except BaseException:
                del self._known[data_type]
                raise
        return built_in or self._known[data_type]

    async def _look_up(self, data_type: Node, depth: int) -> DataType | Structure | None:
        (parents,) = await self._connection.browse([data_type], Ids.HasSubtype, inverse=True)
        parent = parents and Node(parents[0].NodeId.Identifier, parents[0].NodeId.NamespaceIndex)
        base = await self.resolve(parent or None, depth + 1)
        if base is not DataType.ExtensionObject and not isinstance(base, Structure):
            return base
        (sample,) = await self._connection.read([data_type], "DataTypeDefinition")
        kind = getattr(sample.value, "StructureType", None)
        if kind not in (_PLAIN, _WITH_OPTIONS):
            return DataType.ExtensionObject if not depth else None
        members = []
        for field in sample.value.Fields or ():
            inner = await self.resolve(field.DataType, depth + 1) if field.ValueRank < 2 else None
            optional = kind == _WITH_OPTIONS and field.IsOptional
            members.append(Member(field.Name, inner, field.ValueRank >= 0, optional))
        return Structure(members)


def _built_in(data_type: Node) -> DataType | None:
    number = data_type.Identifier
    if data_type.NamespaceIndex or not isinstance(number, int):
        return None
    if number == Ids.Enumeration:
        return DataType.Int32
    return DataType(number) if 1 <= number <= Ids.DiagnosticInfo else _ABSTRACT.get(number)


def _encoded(value: Any) -> ua.ExtensionObject:
    """asyncua has already decoded the structures of the standard."""
    if isinstance(value, ua.ExtensionObject):
        return value
    if type(value) not in ua.typeid_by_extension_objects:
        raise ValueError("is not a structure")
    return ua.ExtensionObject(
        ua.typeid_by_extension_objects[type(value)], Body=ua.ByteString(struct_to_binary(value))
    )


def _present(structure: Structure, data: Buffer) -> list[Member]:
    optional = [member for member in structure.members if member.is_optional]
    mask = _take(DataType.UInt32, data) if optional else 0
    return [m for m in structure.members if not m.is_optional or mask >> optional.index(m) & 1]


def _enter(structure: Structure, name: str, index: int | None, data: Buffer) -> Any:
    """Move `data` on to that member, and return its type."""
    for member in _present(structure, data):
        count = _take(DataType.Int32, data) if member.is_array else 1
        if member.name == name:
            if member.is_array != (index is not None) or (index or 0) >= count:
                shape = (
                    f"has {max(count, 0)} elements, as in {name}[0]"
                    if member.is_array
                    else "is no array"
                )
                raise ValueError(f"has a member {name} that {shape}")
            count = index or 0
        for _ in range(min(count, len(data) + 1)):
            _take(member.type, data)
        if member.name == name:
            return member.type
    raise ValueError(f"lacks its optional member {name} just now")


def _take(kind: DataType | Structure | None, data: Buffer) -> Any:
    if isinstance(kind, Structure):
        return _enter(Structure([*kind.members, _END]), _END.name, None, data)
    if kind is None:
        raise ValueError("holds a union or a type that the device does not describe")
    try:
        return unpack_uatype(kind, data)
    except (ua.UaError, struct.error):
        raise ValueError("is shorter than the device's description of it") from None


_END = Member("\0", None, is_array=False, is_optional=False)  # Seeking it passes every member.
