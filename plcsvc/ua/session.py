"""A client's session, with the writes, method calls and restarts that asyncua gets wrong."""

import secrets
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User as StockUser
from asyncua.server.internal_session import InternalSession

from plcsvc.core.tags import Refusal, Role, User, Value, Why
from plcsvc.ua.nodes import tag_name
from plcsvc.ua.source import Write
from plcsvc.ua.status import status, status_of

if TYPE_CHECKING:
    from plcsvc.ua.server import Core

calling_user: ContextVar[User] = ContextVar("calling_user")  # set for async method callbacks

_LAST_BUILT_IN_TYPE = ua.ObjectIds.LocalizedText  # up to here a DataType's id is its VariantType
_PLAIN_TYPES = range(ua.VariantType.Boolean.value, ua.VariantType.String.value + 1)


class Session(InternalSession):
    def __init__(self, core: "Core", peer: Any, user: StockUser) -> None:
        super().__init__(core, core.aspace, core.subscription_service, peer, user=user)
        self._core = core
        self.identity = User(f"anonymous@{peer[0]}", Role.ENGINEER)
        # Stock tokens count up from the same number at every start, so a client that reconnects
        # after a restart can land in another's session.
        self.auth_token = ua.ByteStringNodeId(secrets.token_bytes(32))  # type: ignore[arg-type]
        self.external = True
        core.register_external_session(self)

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        self._core.source.refresh()
        return self._core.attribute_service.read(params)

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        """Answer each node on its own. No client's value is ever stored in a node directly."""
        writes: list[Write] = []
        results: list[ua.StatusCode | None] = []
        for item in params.NodesToWrite or ():
            name = tag_name(item.NodeId)
            if name in self._core.tags and item.AttributeId == ua.AttributeIds.Value:
                writes.append((name, _plain_value(item)))
                results.append(None)
            else:
                why = Why.NOT_WRITABLE if item.NodeId in self.aspace else Why.UNKNOWN_TAG
                results.append(status_of(Refusal(why, "")))
        refusals = iter(await self._core.source.write(writes, self.identity) if writes else ())
        return [status_of(next(refusals)) if result is None else result for result in results]

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        token = calling_user.set(self.identity)
        try:
            results = []
            for request in params:
                fault = self._argument_fault(request)
                results += [fault] if fault else await super().call([request])
            return results
        finally:
            calling_user.reset(token)

    def republish(self, params: ua.RepublishParameters) -> ua.NotificationMessage:
        """Stock answers with an empty message, and the client then asks again without end."""
        subscription = self.subscription_service.subscriptions.get(params.SubscriptionId)
        if subscription is None or subscription.session_id != self.session_id:
            raise ServiceError(ua.StatusCodes.BadSubscriptionIdInvalid)
        message = super().republish(params)
        if not message.NotificationData:
            raise ServiceError(ua.StatusCodes.BadMessageNotAvailable)
        return message

    def _argument_fault(self, request: ua.CallMethodRequest) -> ua.CallMethodResult | None:
        method = self.aspace.get(request.MethodId)
        if method is None:
            return None
        declared: list[ua.Argument] = []
        for reference in method.references:
            if reference.BrowseName.Name == "InputArguments":
                value = self.aspace.read_attribute_value(reference.NodeId, ua.AttributeIds.Value)
                declared = value.Value.Value if value.Value else []
        given = request.InputArguments or []
        result = ua.CallMethodResult()
        if len(given) < len(declared):
            result.StatusCode = status(ua.StatusCodes.BadArgumentsMissing)
        elif len(given) > len(declared):
            result.StatusCode = status(ua.StatusCodes.BadTooManyArguments)
        elif not all(fits := list(map(_fits, given, declared))):
            result.StatusCode = status(ua.StatusCodes.BadInvalidArgument)
            result.InputArgumentResults = [
                status(0 if fit else ua.StatusCodes.BadTypeMismatch) for fit in fits
            ]
        else:
            return None
        return result


def _fits(value: ua.Variant, argument: ua.Argument) -> bool:
    if value.is_array and argument.ValueRank == ua.ValueRank.Scalar:
        return False
    wanted = argument.DataType
    if wanted.NamespaceIndex == 0 and wanted.Identifier in range(1, _LAST_BUILT_IN_TYPE + 1):
        return bool(value.VariantType.value == wanted.Identifier)
    return True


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
