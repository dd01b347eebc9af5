"""Hands one block its inputs, outputs and ports, and so learns what it reads and what it owns."""

from plcsvc.engine.address import Address, Source
from plcsvc.engine.context import Context
from plcsvc.engine.image import Channel, DeviceImage, Output
from plcsvc.engine.ports import Port, Target
from plcsvc.engine.tag_channel import TagChannel


class Wiring:
    def __init__(
        self, name: str, key: str, devices: dict[str, DeviceImage], context: Context
    ) -> None:
        """`name` is the branch of the block's tags, and `key` is where its state is retained."""
        self.name, self.key, self.context = name, key, context
        self._images = devices
        self.devices: set[str] = set()
        self.channels: list[Channel] = []
        self.outputs: dict[Output, bool] = {}  # The value says whether the output is pulsed.
        self.tag_channels: list[TagChannel] = []
        self.observed_tags: list[TagChannel] = []
        self.ports: list[Port] = []

    def device(self, name: str) -> DeviceImage:
        self.devices.add(name)
        return self._images[name]

    def input(self, source: Source) -> Channel:
        if source.tag:
            self.tag_channels.append(tagged := TagChannel(source, DeviceImage(source.tag)))
            return tagged
        self.channels.append(channel := self.device(source.device).channel(source, Channel))
        return channel

    def observe(self, source: Source) -> Channel:
        """An input on which no output depends, so it neither orders blocks nor ties them together.

        It may be a scan old, and may be one of the block's own tags.
        """
        if source.tag:
            self.observed_tags.append(tagged := TagChannel(source, DeviceImage(source.tag)))
            return tagged
        self.channels.append(channel := self._images[source.device].channel(source, Channel))
        return channel

    def output(self, address: Address, pulsed: bool = False) -> Output:
        self.channels.append(output := self.device(address.device).channel(address, Output))
        self.outputs[output] = pulsed
        return output

    def port(self, target: Target) -> Port:
        self.ports.append(port := Port(self.name, target))
        return port

    @property
    def peers(self) -> list[str]:
        """The blocks that it works with."""
        read = (channel.owner for channel in self.tag_channels if channel.owner)
        return [*read, *(port.target.block for port in self.ports)]
