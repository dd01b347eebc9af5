"""The View services."""

import secrets
from collections.abc import Iterator
from typing import Any

from asyncua import ua
from asyncua.ua.ua_binary import Primitives, nodeid_to_binary

from plcsvc.ua.nodes import Key, Reference, id_of, key_of, node_id
from plcsvc.ua.server.session import Session
from plcsvc.ua.server.space import Space
from plcsvc.ua.server.standard import MOST_CONTINUATIONS, family
from plcsvc.ua.server.wire import UINT32, Fault, Status, array, each, encode, make
from plcsvc.ua.status import status

_BYTES_PER_REFERENCE = 300  # generous; what does not fit a response needs BrowseNext
_LONGEST_PATH = 32


async def browse(session: Session, request: ua.BrowseParameters) -> bytes:
    if not request.View.ViewId.is_null():
        raise Fault(Status.BadViewIdUnknown)
    space, pages = session.shared.space, _Pages(session)

    def one(wanted: ua.BrowseDescription) -> bytes:
        found = list(_follow(space, key_of(wanted.NodeId), wanted, wanted.BrowseDirection))
        if mask := wanted.NodeClassMask:
            found = [each for each in found if space.node(each.target).NodeClass & mask]
        return pages.first(found, request.RequestedMaxReferencesPerNode)

    return each(request.NodesToBrowse, one, _nothing)


async def browse_next(session: Session, request: ua.BrowseNextParameters) -> bytes:
    pages = _Pages(session)

    def one(point: bytes) -> bytes:
        if point not in session.continuations:
            raise Fault(Status.BadContinuationPointInvalid)
        rest, most = session.continuations.pop(point)
        return pages.first([] if request.ReleaseContinuationPoints else rest, most)

    return each(request.ContinuationPoints, one, _nothing)


async def translate(session: Session, request: Any) -> bytes:
    space = session.shared.space

    def one(path: ua.BrowsePath) -> bytes:
        if not 0 < len(steps := path.RelativePath.Elements or []) <= _LONGEST_PATH:
            raise Fault(Status.BadQueryTooComplex if steps else Status.BadNothingToDo)
        reached: set[Any] = {key_of(path.StartingNode)}
        for step in steps:
            if not (name := step.TargetName).Name:
                raise Fault(Status.BadBrowseNameInvalid)
            direction = ua.BrowseDirection(int(step.IsInverse))
            reached = {
                target
                for key in reached
                for _, _, target in _follow(space, key, step, direction)
                if isinstance(target, int) or target.endswith(name.Name)
                if space.node(target).BrowseName == name
            }
        targets = [make(ua.BrowsePathTarget, id_of(key), 2**32 - 1) for key in reached]
        return encode(ua.BrowsePathResult, status(0 if targets else Status.BadNoMatch), targets)

    return each(request.BrowsePaths, one, lambda code: encode(ua.BrowsePathResult, status(code)))


async def register(_: Session, request: ua.RegisterNodesParameters) -> bytes:
    return array([nodeid_to_binary(node) for node in request.NodesToRegister])


async def unregister(*_: object) -> bytes:
    return b""


def _follow(space: Space, key: Any, wanted: Any, direction: int) -> Iterator[Reference]:
    space.node(key)
    kind = key_of(wanted.ReferenceTypeId)
    if not isinstance(kind, int) or (kind and kind not in family(ua.ObjectIds.References)):
        raise Fault(Status.BadReferenceTypeIdInvalid)
    kinds = family(kind) if wanted.IncludeSubtypes else {kind}
    for reference in space.references(key):
        right_way = direction in (ua.BrowseDirection.Both, not reference.forward)
        if right_way and (not kind or reference.kind in kinds):
            yield reference


class _Pages:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._room = session.shared.limits.message_size // _BYTES_PER_REFERENCE
        self._issued = 0

    def first(self, references: list[Reference], most: int) -> bytes:
        count, point = min(most or self._room, self._room), None
        if rest := references[count:]:
            if (points := self._session.continuations) and len(points) >= MOST_CONTINUATIONS:
                if self._issued >= MOST_CONTINUATIONS:
                    raise Fault(Status.BadNoContinuationPoints)
                del points[next(iter(points))]
            points[point := secrets.token_bytes(8)] = rest, most
            self._issued += 1
        self._room -= len(page := references[:count])
        described = [self._describe(*reference) for reference in page]
        return UINT32.pack(Status.Good) + Primitives.Bytes.pack(point) + array(described)

    def _describe(self, kind: int, forward: bool, target: Key) -> bytes:
        node: Any = self._session.shared.space.node(target)
        names = node.BrowseName, node.NodeAttributes.DisplayName
        about = id_of(target), *names, node.NodeClass, node.TypeDefinition
        return encode(ua.ReferenceDescription, node_id(kind), forward, *about)


def _nothing(code: int) -> bytes:
    return encode(ua.BrowseResult, status(code))
