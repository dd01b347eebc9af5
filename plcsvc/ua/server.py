"""An OPC UA server for a source of tags. The controller service and the emulator both use it."""

import gc
import logging
import secrets
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from asyncua import Server, ua
from asyncua.crypto.permission_rules import User as StockUser
from asyncua.server.address_space import AttributeValue
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession

from plcsvc.config.endpoint import is_loopback
from plcsvc.config.listen import cannot_listen
from plcsvc.core.quality import is_bad
from plcsvc.core.tags import Tag
from plcsvc.ua.nodes import NAMESPACE, node_id, tag_id, tag_name, tag_nodes
from plcsvc.ua.session import Session
from plcsvc.ua.source import TagSource
from plcsvc.ua.status import status

log = logging.getLogger(__name__)


class Core(InternalServer):
    """asyncua's services, with our sessions."""

    def __init__(self, source: TagSource) -> None:
        super().__init__()
        self.source = source
        self.tags = {tag.name: tag for tag in source.tags}
        self.allow_remote_admin = False
        # From a fixed start, a client that outlives a restart could adopt another's subscription.
        self.subscription_service._sub_id_counter = secrets.randbelow(2**31)

    def create_session(
        self, name: Any, user: StockUser | None = None, external: bool = False
    ) -> InternalSession:
        if not external:
            return super().create_session(name, user or StockUser())
        return Session(self, name, user or StockUser())

    async def stop(self) -> None:
        for session in list(self._external_sessions.values()):
            await session.close_session()
        if self.time_task:  # stock waits up to a second for it
            self.time_task.cancel()
            self.time_task = None
        await super().stop()


class TagServer:
    """Nodes hold no values: each read asks the source, so a tag nobody reads costs nothing."""

    def __init__(self, product: str, endpoint: str, source: TagSource) -> None:
        self._product = product
        self._endpoint = endpoint
        self._core = Core(source)
        self.stack = Server(iserver=self._core)
        self._values: dict[str, AttributeValue] = {}

    @asynccontextmanager
    async def serving(self, remedy: str = "choose another endpoint") -> AsyncIterator[None]:
        # The address space is a few hundred thousand objects that live for ever. Collecting
        # while it grows slows the start, and collecting it later stalls every client.
        gc.disable()
        try:
            await self._build()
            gc.freeze()
        finally:
            gc.enable()
        try:
            await self.stack.start()
        except OSError as error:
            raise cannot_listen(self._endpoint, error, remedy) from None
        try:
            if not is_loopback(self._endpoint):
                log.warning("insecure: anyone who can reach %s can write every tag", self._endpoint)
            print(f"{self._product} is serving {self._endpoint}", flush=True)
            yield
        finally:
            await self.stack.stop()

    def watched(self) -> list[str]:
        """The tags that have a subscriber."""
        return [name for name, value in self._values.items() if value.datachange_callbacks]

    async def notify(self, names: Iterable[str]) -> None:
        """Tell the subscribers of `names` that these may have changed."""
        for name in names:
            if name in self._values and (subscribers := self._values[name].datachange_callbacks):
                value = self._data_value(name)
                for handle, callback in list(subscribers.items()):
                    with suppress(KeyError):  # unsubscribed meanwhile
                        await callback(handle, value)

    async def redeclare(self) -> None:
        """Follow a change in the source's tags. A tag that stays keeps its subscribers."""
        core = self._core
        before, core.tags = core.tags, {tag.name: tag for tag in core.source.tags}
        for name, tag in before.items():
            if core.tags.get(name) != tag:
                self._remove(name)
        self._add([tag for name, tag in core.tags.items() if before.get(name) != tag])
        for name in before.keys() - core.tags.keys():
            subscribers = self._values.pop(name).datachange_callbacks
            for handle, callback in subscribers.items():
                core.aspace._handle_to_attribute_map.pop(handle, None)
                await callback(
                    handle, ua.DataValue(StatusCode=status(ua.StatusCodes.BadNodeIdUnknown))
                )

    async def _build(self) -> None:
        stack, product = self.stack, self._product
        await stack.init()
        stack.set_endpoint(self._endpoint)
        stack.set_server_name(product)
        stack.product_uri = f"urn:{product}"
        stack.application_type = ua.ApplicationType.Server
        stack.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        stack.set_identity_tokens([ua.AnonymousIdentityToken])
        await stack.set_application_uri(f"urn:{product}:server")
        await stack.set_build_info(
            stack.product_uri, "plcsvc", product, version("plcsvc"), "", datetime.now(UTC)
        )
        index = await stack.register_namespace(f"urn:{product}")
        assert index == NAMESPACE

        self._add(list(self._core.tags.values()))

    def _add(self, tags: list[Tag]) -> None:
        space = self._core.aspace
        items = [item for item in tag_nodes(tags) if item.RequestedNewNodeId not in space]
        for result in self._core.node_mgt_service.add_nodes(items):
            result.StatusCode.check()
        for tag in tags:
            value = self._values.setdefault(tag.name, AttributeValue(ua.DataValue()))
            value.value_callback = lambda node, _: self._data_value(str(node.Identifier))
            space[tag_id(tag.name)].attributes[ua.AttributeIds.Value] = value

    def _remove(self, name: str) -> None:
        """A node with its properties, and then any branch that it leaves empty."""
        space, node = self._core.aspace, tag_id(name)
        for reference in space[node].references:
            if reference.IsForward and tag_name(reference.NodeId):
                del space[reference.NodeId]
        del space[node]
        branch = name.rpartition(".")[0]
        parent = space[tag_id(branch) if branch else node_id(ua.ObjectIds.ObjectsFolder)]
        parent.references = [r for r in parent.references if r.NodeId != node]
        if branch and not any(r.IsForward and tag_name(r.NodeId) for r in parent.references):
            self._remove(branch)

    def _data_value(self, name: str) -> ua.DataValue:
        value, quality, time = self._core.source.sample(name)
        kind = ua.VariantType[self._core.tags[name].kind.value]
        variant = ua.Variant() if is_bad(quality) else ua.Variant(value, kind)
        return ua.DataValue(variant, status(quality), time, datetime.now(UTC))  # type: ignore[arg-type]
