"""Read and Write."""

from typing import Any

from asyncua import ua
from asyncua.ua.ua_binary import variant_to_binary

from plcsvc.core.tags import Refusal, Value, Why
from plcsvc.ua.nodes import key_of
from plcsvc.ua.server.selection import Selection
from plcsvc.ua.server.session import Session
from plcsvc.ua.server.space import VALUE
from plcsvc.ua.server.wire import UINT32, Fault, Status, all_results, each, require_timestamps
from plcsvc.ua.source import Write
from plcsvc.ua.status import code_of

_PLAIN_TYPES = range(ua.VariantType.Boolean.value, ua.VariantType.String.value + 1)


async def read(session: Session, request: ua.ReadParameters) -> bytes:
    space, role = session.shared.space, session.user.role
    require_timestamps(request)
    if request.MaxAge < 0:
        raise Fault(Status.BadMaxAgeInvalid)
    space.source.refresh()

    def one(item: ua.ReadValueId) -> bytes:
        key: Any = key_of(item.NodeId)
        if item.IndexRange or item.DataEncoding.Name:
            whole = space.sample(key, item.AttributeId, role)
            return Selection(item, whole).of(whole).encoded
        if item.AttributeId == VALUE:
            return space.sample(key, VALUE, role).encoded
        return b"\x01" + variant_to_binary(space.attribute(key, item.AttributeId, role))

    return each(request.NodesToRead, one, lambda code: b"\x02" + UINT32.pack(code))


async def write(session: Session, request: ua.WriteParameters) -> bytes:
    """Each node is answered on its own. No client's value is ever stored in a node directly."""
    space = session.shared.space
    writes: list[Write] = []
    codes: list[int | None] = []
    for item in request.NodesToWrite:
        key: Any = key_of(item.NodeId)
        if key in space.ours.tags and item.AttributeId == VALUE:
            writes.append((key, _plain_value(item)))
            codes.append(None)
        else:
            try:
                space.node(key)
                codes.append(Status.BadNotWritable)
            except Fault as fault:
                codes.append(fault.code)
    refusals = iter(await space.source.write(writes, session.user) if writes else ())
    return all_results([UINT32.pack(code or code_of(next(refusals))) for code in codes])


def _plain_value(item: ua.WriteValue) -> Value | Refusal:
    """The value alone. The client's timestamps are dropped: the server stamps its own."""
    variant, quality = item.Value.Value, item.Value.StatusCode
    if item.IndexRange:
        return Refusal(Why.INDEX_RANGE, "is not an array, so it takes no index range")
    if quality is not None and not quality.is_good():
        return Refusal(Why.NOT_SUPPORTED, f"cannot be written with the status {quality.name}")
    if variant is None or variant.Value is None:
        return Refusal(Why.TYPE_MISMATCH, "the write holds no value")
    if variant.is_array:
        return Refusal(Why.TYPE_MISMATCH, "takes one value, not an array")
    if variant.VariantType.value not in _PLAIN_TYPES:
        return Refusal(Why.TYPE_MISMATCH, f"does not take a {variant.VariantType.name}")
    value: Value = variant.Value
    return value
