"""An OPC UA connection on which every request has a deadline.

It never reconnects or retries by itself, because a write held back for later would move a valve
to a stale position. After an Unreachable the owner closes it and makes a new one.
"""

import asyncio
import math
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Self, TypeVar

from asyncua import ua

from plcsvc.core.errors import Failure, describe
from plcsvc.host.endpoint import host_and_port, is_loopback
from plcsvc.host.sockets import why_unreachable
from plcsvc.security import certificates
from plcsvc.security.setup import Credentials
from plcsvc.ua import values
from plcsvc.ua.calls import READ, WRITE, Caller
from plcsvc.ua.nodeid import NodeId
from plcsvc.ua.nodes import Ids, node_id
from plcsvc.ua.policies import MODES, POLICIES
from plcsvc.ua.session import Abandoned, Stack
from plcsvc.ua.status import status, status_name
from plcsvc.ua.values import Node, Sample, Write

T = TypeVar("T")
R = TypeVar("R")

_DISTRUST = (
    "it must trust our certificate {0}; move that from its rejected to its trusted ones "
    "(for plcsvc: plcsvc cert trust ITS.toml {0})"
)
_DENIALS = {
    "BadUserAccessDenied": "the user name or the password is wrong",
    "BadIdentityTokenRejected": "it needs a user name and a password",
    "BadIdentityTokenInvalid": "it needs another kind of login",
    "BadSecurityPolicyRejected": 'it needs security, such as security = "encrypt"',
    "BadSecurityModeRejected": 'it needs security, such as security = "encrypt"',
    "BadSecurityChecksFailed": _DISTRUST,
    "BadCertificateUntrusted": _DISTRUST,
    "BadCertificateTimeInvalid": "by its clock our certificate is not valid; set both clocks",
    "BadTooManySessions": "it has no room for another client; close one",
}
_NOT_DER = (
    "its certificate is not well-formed DER, so neither its key nor its name can be checked; "
    "have the device make a new certificate, or install one on it"
)
_SESSION_IS_GONE = ("BadSession", "BadSecureChannel", "BadConnectionClosed")
_TOO_MUCH = (
    "BadTooManyOperations",
    "BadRequestTooLarge",
    "BadResponseTooLarge",
    "BadEncodingLimitsExceeded",
)
_LIMITS = {
    "Read": Ids.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    "Write": Ids.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
    "Browse": Ids.Server_ServerCapabilities_OperationLimits_MaxNodesPerBrowse,
}
_MOST_REFERENCES = 100_000  # of one node
_STATUS = node_id(Ids.Server_ServerStatus_State), node_id(Ids.Server_NamespaceArray)


class Unreachable(Failure):
    """The server gave no useful answer. A write that ends so may or may not have been applied."""


class Denied(Unreachable):
    """The client or the server does not accept the other. Trying again at once would not help."""


class Faulted(Unreachable):
    """The server has refused one whole request. The connection is still good."""

    def __init__(self, endpoint: str, code: int) -> None:
        super().__init__(f"{endpoint} answered {status_name(code)}")
        self.code = code


class Connection:
    def __init__(
        self,
        endpoint: str,
        timeout: float,
        credentials: Credentials | None = None,
        connect_timeout: float = 10.0,
        abandoned: Abandoned | None = None,
    ) -> None:
        """Prepare a connection, which takes up the session that the last one `abandoned`."""
        self.endpoint, self.abandoned = endpoint, abandoned
        self._credentials, self._thumbprint = credentials, ""
        self._timeout, self._patience = timeout, max(timeout, connect_timeout)
        self.stack = Stack(endpoint, timeout, self._patience)
        self.namespaces: list[str] = []
        self._most: dict[str, float] = dict.fromkeys(_LIMITS, math.inf)  # nodes in one request
        self._knows_limits = False
        self._keeping_up: asyncio.Task[None] | None = None

    async def __aenter__(self) -> Self:
        try:
            async with self.request():
                await self._connect()
            self._caller = Caller(self.stack.protocol, self._timeout)
            self._keeping_up = asyncio.create_task(self._keep_up())
            self._keeping_up.add_done_callback(self._drop)
            with suppress(Faulted):
                await self.read_status()
        except BaseException:
            await self.__aexit__()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        if self._keeping_up:
            self._keeping_up.remove_done_callback(self._drop)
            self._keeping_up.cancel()
        await self.stack.leave()
        self.abandoned = self.stack.abandoned() or self.abandoned

    @asynccontextmanager
    async def request(self) -> AsyncIterator[None]:
        """Make any use of `stack` inside this context raise only Unreachable."""
        try:
            yield
        except Exception as error:
            raise self._failure(error) from error

    async def read_status(self) -> str:
        """Update `namespaces`, and return the server's state, such as "Running"."""
        if not self._knows_limits:
            for service, sample in zip(
                _LIMITS, await self.read([*map(node_id, _LIMITS.values())]), strict=True
            ):
                if isinstance(sample.value, int) and sample.value > 0:
                    self._most[service] = min(self._most[service], sample.value)
            self._knows_limits = True
        state, namespaces = await self.read(_STATUS)
        self.namespaces = (
            namespaces.value if isinstance(namespaces.value, list) else self.namespaces
        )
        return next((each.name for each in ua.ServerState if each == state.value), "Unknown")

    def locate(self, node: NodeId) -> Node | None:
        """Return the node's id on this server, or None if it has no namespace of that URI."""
        namespace = node.namespace
        if isinstance(namespace, str):
            if namespace not in self.namespaces:
                return None
            namespace = self.namespaces.index(namespace)
        return node_id(node.identifier, namespace)

    async def read(
        self, nodes: Sequence[Node], attribute: str = "Value", index_range: str | None = None
    ) -> list[Sample]:
        """Read an attribute of the nodes. Each sample has its own status."""
        attribute_id = ua.AttributeIds[attribute].value

        async def send(piece: Sequence[Node]) -> list[Sample]:
            request = values.read_request(piece, attribute_id, index_range)
            return values.read_results(await self._caller.call(READ, request))

        return await self._in_pieces("Read", nodes, send)

    async def write(self, writes: Sequence[Write]) -> list[int]:
        """Write the values, and return a status code for each."""

        async def send(piece: Sequence[Write]) -> list[int]:
            return values.write_results(await self._caller.call(WRITE, values.write_request(piece)))

        return await self._in_pieces("Write", writes, send, lambda fault: fault.code)

    async def browse(
        self,
        nodes: Sequence[Node],
        reference: int = Ids.HierarchicalReferences,
        inverse: bool = False,
    ) -> list[list[ua.ReferenceDescription]]:
        client, way = self.stack.uaclient, ua.BrowseDirection(int(inverse))

        async def send(piece: Sequence[Node]) -> list[list[ua.ReferenceDescription]]:
            request = ua.BrowseParameters()
            for node in piece:
                description = ua.BrowseDescription(node, way, node_id(reference), True)
                description.ResultMask = ua.UInt32(ua.BrowseResultMask.All)
                request.NodesToBrowse.append(description)
            found = []
            for result in await client.browse(request):
                found.append(references := list(result.References or ()))
                while result.ContinuationPoint and len(references) < _MOST_REFERENCES:
                    more = ua.BrowseNextParameters(False, [result.ContinuationPoint])
                    (result,) = await client.browse_next(more)
                    references += result.References or ()
            return found

        return await self._in_pieces("Browse", nodes, send)

    async def _in_pieces(
        self,
        service: str,
        items: Sequence[T],
        send: Callable[[Sequence[T]], Awaitable[list[R]]],
        instead: Callable[[Faulted], R] | None = None,
    ) -> list[R]:
        """Send the items in pieces. A piece that the server finds too large is halved."""
        results: list[R] = []
        while (done := len(results)) < len(items):
            piece = items[done : int(min(done + self._most[service], len(items)))]
            try:
                if len(answers := await send(piece)) != len(piece):
                    status(ua.StatusCodes.BadUnknownResponse).check()
                results += answers
            except Exception as error:
                if not isinstance(fault := self._failure(error), Faulted):
                    raise fault from error
                if status_name(fault.code) in _TOO_MUCH and len(piece) > 1:
                    self._most[service] = len(piece) // 2
                elif instead:
                    results += [instead(fault)] * len(piece)
                else:
                    raise fault from error
        return results

    async def _connect(self) -> None:
        stack = self.stack
        try:
            if self._credentials:
                await self._secure(self._credentials)
            await stack.connect_socket()
            await stack.send_hello()
            await self._open_channel()
            if self.abandoned:
                await stack.reclaim(self.abandoned)
                self.abandoned = None
            await stack.log_in()
        except ConnectionRefusedError:
            # The server has restarted, and may give our old token to someone else.
            self.abandoned = None
            raise
        except ValueError as error:
            raise Failure(_NOT_DER) if "asn1" in str(error) else error from None

    async def _open_channel(self) -> None:
        """Open the secure channel. A server that distrusts us may hang up, or answer garbage."""
        try:
            await self.stack.open_secure_channel()
        except (AssertionError, ConnectionError):
            if not self._thumbprint:
                raise ConnectionError from None
            raise Failure(
                f"it turned down the secure channel; {_DISTRUST.format(self._thumbprint)}"
            ) from None

    async def _keep_up(self) -> None:
        """Keep the session alive. A failure drops the connection, and the next request says so."""
        with suppress(Unreachable):
            async with self.request():
                await self.stack.keep_up()

    def _drop(self, _: object) -> None:
        self.stack.drop()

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
        theirs = certificates.first_of_chain(offers[best].ServerCertificate or b"")
        # The files are read in a thread, because the scan must not wait for a disk.
        ours = await asyncio.to_thread(getattr, pki, "identity")
        if objection := await asyncio.to_thread(
            pki.objection, theirs, host_and_port(self.endpoint)[0]
        ):
            raise Failure(objection)
        self._thumbprint = certificates.thumbprint(ours.certificate)
        stack.application_uri = certificates.uri(ours.certificate)
        stack.security_policy = POLICIES[rank](theirs, *ours, mode)
        stack.uaclient.set_security(stack.security_policy)

    def _failure(self, error: Exception) -> Unreachable:
        """Translate an exception of asyncua's, and drop the connection if that is lost."""
        code = error.code if isinstance(error, ua.UaStatusCodeError) else 0
        name, logged_in = status_name(code), self._keeping_up is not None
        if name.startswith("BadSession"):
            self.stack.has_session = False
        if code and logged_in and self.stack.is_open and not name.startswith(_SESSION_IS_GONE):
            return Faulted(self.endpoint, code)
        if logged_in or not code:
            self.stack.drop()
        if isinstance(error, Failure):
            return Denied(f"{self.endpoint}: {error}")
        if name in _DENIALS:
            why = _DENIALS[name].format(self._thumbprint)
            return Denied(f"{self.endpoint} answered {name}: {why}")
        return Unreachable(f"{self.endpoint} {self._explain(error)}")

    def _explain(self, error: Exception) -> str:
        match error:
            case TimeoutError():
                connecting = self.stack.was_reached and not self._keeping_up
                return (
                    f"did not answer within {self._patience if connecting else self._timeout:g} s"
                )
            case ua.UaStatusCodeError():
                return f"answered {status_name(error.code)}"
            case OSError():
                return why_unreachable(error)
            case ua.UaError() if "No matching endpoints" in str(error):
                return 'has no endpoint with this security; try security = "encrypt"'
        return f"cannot be used: {describe(error)}"
