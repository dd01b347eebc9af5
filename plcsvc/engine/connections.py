"""The connections between blocks: their ports, and the tags that they read."""

from collections import defaultdict
from collections.abc import Mapping

from plcsvc.core.tags import Kind, Value
from plcsvc.engine.address import Source
from plcsvc.engine.block import Block
from plcsvc.engine.block_tags import BlockTags
from plcsvc.engine.image import DeviceImage, Problem
from plcsvc.engine.ports import Feedback, Inlet, Port
from plcsvc.engine.tag_channel import TagChannel
from plcsvc.engine.wiring import tags_of


class Connections:
    def __init__(self, tags: BlockTags, devices: Mapping[str, DeviceImage]) -> None:
        self._tags, self._devices = tags, devices
        self._looked_up: dict[str, TagChannel] = {}
        self._devices_behind = defaultdict[str, list[DeviceImage]](list)  # by block

    def connect(self, blocks: Mapping[str, Block]) -> None:
        self._looked_up.clear()
        self._devices_behind.clear()
        for block in blocks.values():
            for inlet in block.inlets.values():
                inlet.ports.clear()
        for block in blocks.values():
            for port in block.wiring.ports:
                port.inlet = _connect(port, blocks[port.target.block])
            for channel in tags_of(block.wiring.derived + block.wiring.observed):
                self._bind(channel)
        self._trace_devices(blocks)

    def look_up(self, name: str) -> tuple[Value, Problem | None]:
        """Read a tag that is not wired, and say why it cannot be trusted. Raises Refusal."""
        point = self._tags[name]
        if point.tag.kind is Kind.STRING or name not in self._tags.block_of:
            return point.read(), None
        if (channel := self._looked_up.get(name)) is None:
            self._bind(channel := TagChannel(Source(tag=name), reader=""))
            self._looked_up[name] = channel
        channel.refresh()
        return point.tag.kind.type(channel.value), channel.problem

    def _bind(self, channel: TagChannel) -> None:
        channel.owner = None
        if block := self._tags.block_of.get(channel.tag):
            channel.bind(self._tags[channel.tag], block, self._devices_behind[block.name])

    def _trace_devices(self, blocks: Mapping[str, Block]) -> None:
        """Note each device for its own blocks, and for all that read those, directly or not."""
        users, readers = defaultdict[str, list[str]](list), defaultdict[str, list[str]](list)
        for name, block in blocks.items():
            for device in block.wiring.devices:
                users[device].append(name)
            for other in block.wiring.read_blocks:
                readers[other].append(name)
        for device, pending in sorted(users.items()):
            while pending:
                behind = self._devices_behind[name := pending.pop()]
                if self._devices[device] not in behind[-1:]:
                    behind.append(self._devices[device])  # The channels share this list.
                    pending += readers[name]


def _connect(port: Port, receiver: Block) -> Inlet:
    """Return the inlet as the sender sees it. An exception behind it is the receiver's failure."""
    inlet = receiver.inlets[port.target.inlet]
    inlet.ports.append(port)

    def feedback() -> Feedback:
        try:
            return inlet.feedback()
        except Exception as error:
            return Feedback(None, receiver.fail(error).about(receiver.name), interrupted=True)

    def receive(value: float) -> None:
        try:
            inlet.receive(value)
        except Exception as error:
            receiver.fail(error)

    return Inlet(inlet.ports, feedback, receive)
