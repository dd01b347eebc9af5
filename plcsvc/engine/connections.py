"""Ties blocks to each other, after a start or a reload: their ports, and the tags that they use."""

from collections.abc import Mapping

from plcsvc.core.table import TagTable
from plcsvc.core.tags import Kind, Value
from plcsvc.engine.address import Source
from plcsvc.engine.block import Block
from plcsvc.engine.image import DeviceImage, Problem
from plcsvc.engine.ports import Feedback, Inlet, Port
from plcsvc.engine.tag_channel import TagChannel


class Connections:
    """The three mappings are the engine's, which keeps them current."""

    def __init__(
        self, tags: TagTable, block_of: Mapping[str, Block], devices: Mapping[str, DeviceImage]
    ) -> None:
        self._tags, self._block_of, self._devices = tags, block_of, devices
        self._looked_up: dict[str, TagChannel] = {}

    def connect(self, blocks: Mapping[str, Block]) -> None:
        self._looked_up.clear()
        for block in blocks.values():
            for inlet in block.inlets.values():
                inlet.ports.clear()
        for block in blocks.values():
            for port in block.wiring.ports:
                port.inlet = _connect(port, blocks[port.target.block])
            for channel in (*block.wiring.tag_channels, *block.wiring.observed_tags):
                self._bind(channel)

    def look_up(self, name: str) -> tuple[Value, Problem | None]:
        """A tag that its reader has not declared, and why it cannot be trusted. Raises Refusal."""
        point = self._tags[name]
        if point.tag.kind is Kind.STRING or name not in self._block_of:
            return point.read(), None
        if (channel := self._looked_up.get(name)) is None:
            self._bind(channel := TagChannel(Source(tag=name), reader=""))
            self._looked_up[name] = channel
        channel.refresh()
        return point.tag.kind.type(channel.value), channel.problem

    def _bind(self, channel: TagChannel) -> None:
        channel.owner = None
        if block := self._block_of.get(channel.tag):
            channel.bind(self._tags[channel.tag], block, self._devices_behind(block))

    def _devices_behind(self, block: Block) -> list[DeviceImage]:
        """Its own, and those behind the tags that it reads."""
        blocks = [block]
        for each in blocks:  # The list grows as it is walked.
            read = (self._block_of.get(channel.tag) for channel in each.wiring.tag_channels)
            blocks += {other for other in read if other and other not in blocks}
        names = {name for each in blocks for name in each.wiring.devices}
        return [self._devices[name] for name in sorted(names)]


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
