"""An OPC UA connection on which every request has a deadline.

It never reconnects or retries by itself, because a write held back for later would move a valve
to a stale position. After an Unreachable the owner closes it and makes a new one.
"""

import asyncio
import os
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from datetime import datetime
from typing import Any, NamedTuple, Self

from asyncua import Client, ua
from asyncua.ua.uaerrors._base import UaStatusCodeError

from plcsvc.core.errors import Failure, describe
from plcsvc.host.endpoint import is_loopback
from plcsvc.security import certificates
from plcsvc.security.setup import Credentials
from plcsvc.ua.nodeid import NodeId
from plcsvc.ua.nodes import node_id
from plcsvc.ua.policies import MODES, POLICIES
from plcsvc.ua.status import status_name

Node = ua.NodeId
DataType = ua.VariantType

_SESSION_TIMEOUT = 30.0  # how long a device keeps a session that we had to abandon
_KEEP_ALIVE = 10.0
_DISTRUST = "it must trust our certificate {0} (for plcsvc: plcsvc cert trust ITS.toml {0})"
_DENIALS = {
    "BadUserAccessDenied": "the user name or the password is wrong",
    "BadIdentityTokenRejected": "it needs a user name and a password",
    "BadIdentityTokenInvalid": "it needs another kind of login",
    "BadSecurityPolicyRejected": 'it needs security, such as security = "encrypt"',
    "BadSecurityChecksFailed": _DISTRUST,
    "BadCertificateUntrusted": _DISTRUST,
}


class Unreachable(Failure):
    """No answer, or no useful one. A write that ends this way may or may not have been applied."""


class Denied(Unreachable):
    """One side does not accept the other. Trying again at once would not help."""


class Sample(NamedTuple):
    value: Any
    quality: int
    data_type: DataType
    source_time: datetime | None


class Connection:
    def __init__(
        self, endpoint: str, timeout: float, credentials: Credentials | None = None
    ) -> None:
        self.endpoint = endpoint
        self._credentials, self._thumbprint = credentials, ""
        self._timeout = timeout
        self.stack = Client(endpoint, timeout=timeout, watchdog_intervall=_KEEP_ALIVE)
        self.stack.name = self.stack.description = "plcsvc"
        self.stack.application_uri = "urn:plcsvc:client"
        self.stack.session_timeout = int(_SESSION_TIMEOUT * 1000)
        self._namespaces: list[str] = []
        self._healthy = False

    async def __aenter__(self) -> Self:
        try:
            async with self.request():
                if self._credentials:
                    await self._secure(self._credentials)
                await self.stack.connect()
            await self.learn_namespaces()
        except BaseException:
            await self._close()
            raise
        self._healthy = True
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._close()

    @asynccontextmanager
    async def request(self) -> AsyncIterator[None]:
        """Turn the many ways in which asyncua fails into one."""
        try:
            yield
        except Exception as error:
            self._healthy = False
            self._abort()
            if isinstance(error, Failure):
                raise Denied(f"{self.endpoint}: {error}") from None
            name = status_name(error.code) if isinstance(error, UaStatusCodeError) else ""
            if name in _DENIALS:
                why = _DENIALS[name].format(self._thumbprint)
                raise Denied(f"{self.endpoint} answered {name}: {why}") from None
            raise Unreachable(f"{self.endpoint} {self._explain(error)}") from error

    async def _secure(self, credentials: Credentials) -> None:
        stack, wanted, pki = self.stack, credentials.security, credentials.pki
        if credentials.user:
            stack.set_user(credentials.user)
            stack.set_password(credentials.password)
        if wanted == "none":
            return
        modes = MODES["sign" if wanted == "any" else wanted]
        policies = [policy.URI for policy in POLICIES]
        offers = {
            (offer.SecurityMode, policies.index(offer.SecurityPolicyUri)): offer
            for offer in await stack.connect_and_get_server_endpoints()
            if offer.SecurityMode in modes and offer.SecurityPolicyUri in policies
        }
        if not offers:
            if wanted != "any":
                raise Failure(f'it offers no endpoint for security = "{wanted}"')
            if credentials.user and not is_loopback(self.endpoint):
                raise Failure("it has no security, so the password was not sent")
            return
        mode, rank = best = max(offers)
        theirs = certificates.first_of_chain(offers[best].ServerCertificate)
        # In a thread: the scan must not wait for a disk.
        ours = await asyncio.to_thread(getattr, pki, "identity")
        if objection := await asyncio.to_thread(pki.objection, theirs):
            raise Failure(objection)
        self._thumbprint = certificates.thumbprint(ours.certificate)
        stack.application_uri = certificates.uri(ours.certificate)
        stack.security_policy = POLICIES[rank](theirs, *ours, mode)
        stack.uaclient.set_security(stack.security_policy)

    async def learn_namespaces(self) -> None:
        async with self.request():
            self._namespaces = await self.stack.get_namespace_array()

    def locate(self, node: NodeId) -> Node | None:
        """None if the server has no namespace of that URI."""
        namespace = node.namespace
        if isinstance(namespace, str):
            if namespace not in self._namespaces:
                return None
            namespace = self._namespaces.index(namespace)
        return node_id(node.identifier, namespace)

    async def read(self, nodes: Sequence[Node], attribute: str = "Value") -> list[Sample]:
        """One request. Each sample keeps its own status."""
        request = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Source)
        attribute_id = ua.AttributeIds[attribute]
        request.NodesToRead = [ua.ReadValueId(node, attribute_id) for node in nodes]
        async with self.request():
            results = await self.stack.uaclient.read(request) if nodes else []
            return [_sample(result) for _, result in zip(nodes, results, strict=True)]

    async def write(self, values: Sequence[tuple[Node, Any, DataType]]) -> list[int]:
        """One request, without timestamps, which many devices refuse. Returns status codes."""
        request = ua.WriteParameters()
        for node, value, data_type in values:
            item = ua.WriteValue(node, ua.AttributeIds.Value)
            item.Value = ua.DataValue(ua.Variant(value, data_type), StatusCode=None)
            request.NodesToWrite.append(item)
        async with self.request():
            results = await self.stack.uaclient.write(request)
            return [result.value for _, result in zip(values, results, strict=True)]

    def _explain(self, error: Exception) -> str:
        match error:
            case TimeoutError():
                return f"did not answer within {self._timeout:g} s"
            case UaStatusCodeError():
                return f"answered {status_name(error.code)}"
            case ConnectionRefusedError():
                return "refused the connection"
            case ConnectionError():
                return "closed the connection"
            case OSError(errno=int(number)):
                return f"cannot be reached: {os.strerror(number) if number > 0 else error.strerror}"
        return f"cannot be used: {describe(error)}"

    def _abort(self) -> None:
        """Drop whatever has not been sent yet. An orderly close would still deliver it."""
        protocol = self.stack.uaclient.protocol
        if protocol is not None and protocol.transport is not None:
            protocol.transport.abort()

    async def _close(self) -> None:
        if not self._healthy:
            self._abort()
            await asyncio.sleep(0)  # lets asyncua see the loss, so it does not wait for answers
        with suppress(Exception):
            await self.stack.disconnect()


def _sample(result: ua.DataValue) -> Sample:
    variant = result.Value or ua.Variant()
    quality = result.StatusCode.value if result.StatusCode else 0
    return Sample(variant.Value, quality, variant.VariantType, result.SourceTimestamp)
