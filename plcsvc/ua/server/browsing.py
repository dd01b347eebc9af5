"""The View services."""

import secrets
from collections.abc import Iterator
from typing import Any

from asyncua import ua
from asyncua.ua.ua_binary import Primitives, nodeid_to_binary

from plcsvc.ua.nodes import Reference, id_of, key_of, node_id
from plcsvc.ua.server.capabilities import MOST_CONTINUATIONS
from plcsvc.ua.server.session import Session
from plcsvc.ua.server.space import Space
from plcsvc.ua.server.standard import family
from plcsvc.ua.server.wire import UINT32, Fault, Status, array, each, encode, make
from plcsvc.ua.status import status

_RESULT = 20  # A node's result takes this many bytes apart from its references.
_LONGEST_PATH = 32


async def browse(session: Session, request: ua.BrowseParameters) -> bytes:
    if not request.View.ViewId.is_null():
        raise Fault(Status.BadViewIdUnknown)
    space, pages = session.shared.space, _Pages(session, len(request.NodesToBrowse))

    def one(wanted: ua.BrowseDescription) -> bytes:
        if wanted.BrowseDirection == ua.BrowseDirection.Invalid:
            raise Fault(Status.BadBrowseDirectionInvalid)
        found = list(_follow(space, key_of(wanted.NodeId), wanted, wanted.BrowseDirection))
        if mask := wanted.NodeClassMask:
            found = [each for each in found if space.node(each.target).NodeClass & mask]
        # Scripts often leave the mask at 0, and mean everything by that.
        fields = wanted.ResultMask or ua.BrowseResultMask.All
        return pages.first(found, request.RequestedMaxReferencesPerNode, fields)

    return each(request.NodesToBrowse, one, _nothing)


async def browse_next(session: Session, request: ua.BrowseNextParameters) -> bytes:
    pages = _Pages(session, len(request.ContinuationPoints))

    def one(point: bytes) -> bytes:
        if point not in session.continuations:
            raise Fault(Status.BadContinuationPointInvalid)
        rest, most, mask = session.continuations.pop(point)
        return pages.first([] if request.ReleaseContinuationPoints else rest, most, mask)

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
    if not request.NodesToRegister:
        raise Fault(Status.BadNothingToDo)
    return array([nodeid_to_binary(node) for node in request.NodesToRegister])


async def unregister(_: Session, request: ua.UnregisterNodesParameters) -> bytes:
    if not request.NodesToUnregister:
        raise Fault(Status.BadNothingToDo)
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
    """The nodes of one request share the room in its response. The rest needs BrowseNext."""

    def __init__(self, session: Session, nodes: int) -> None:
        self._session = session
        self._room, self._is_empty = session.room - 8 - nodes * _RESULT, True
        self._issued = 0

    def first(self, references: list[Reference], most: int, mask: int) -> bytes:
        page: list[bytes] = []
        for index, reference in enumerate(references):
            try:
                described = self._describe(reference, mask)
            except Fault:
                continue  # A reload has removed its target since the last page.
            if 0 < most <= len(page) or (len(described) > self._room and not self._is_empty):
                return _page(page, self._continue_with(references[index:], most, mask))
            page.append(described)
            self._room, self._is_empty = self._room - len(described), False
        return _page(page, None)

    def _continue_with(self, rest: list[Reference], most: int, mask: int) -> bytes:
        if len(points := self._session.continuations) >= MOST_CONTINUATIONS:
            if self._issued >= MOST_CONTINUATIONS:
                raise Fault(Status.BadNoContinuationPoints)
            del points[next(iter(points))]
        points[point := secrets.token_bytes(8)] = rest, most, mask
        self._issued += 1
        return point

    def _describe(self, reference: Reference, mask: int) -> bytes:
        node: Any = self._session.shared.space.node(reference.target)
        fields = {  # They are in the order of the bits of the mask.
            "ReferenceTypeId": node_id(reference.kind),
            "IsForward": reference.forward,
            "NodeClass": node.NodeClass,
            "BrowseName": node.BrowseName,
            "DisplayName": node.NodeAttributes.DisplayName,
            "TypeDefinition": node.TypeDefinition,
        }
        asked = dict(field for bit, field in enumerate(fields.items()) if mask >> bit & 1)
        return encode(ua.ReferenceDescription, NodeId=id_of(reference.target), **asked)


def _page(references: list[bytes], point: bytes | None) -> bytes:
    return UINT32.pack(Status.Good) + Primitives.Bytes.pack(point) + array(references)


def _nothing(code: int) -> bytes:
    return encode(ua.BrowseResult, status(code))
