"""Hands one block its inputs, outputs and ports, and so learns what it reads and what it owns."""

from plcsvc.engine.address import Address, Source
from plcsvc.engine.context import Context
from plcsvc.engine.image import Channel, DeviceImage, Output
from plcsvc.engine.ports import Port, Target
from plcsvc.engine.tag_channel import DerivedChannel, ExpressionChannel, TagChannel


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
        self.derived: tuple[DerivedChannel, ...] = ()  # These inputs are tags or expressions.
        self.tag_channels: tuple[TagChannel, ...] = ()  # These are all the tags behind them.
        self.observed: tuple[DerivedChannel, ...] = ()
        self.observed_tags: tuple[TagChannel, ...] = ()
        self.written_blocks: tuple[str, ...] = ()  # An owner writes the tags of these.
        self.ports: tuple[Port, ...] = ()

    def device(self, name: str) -> DeviceImage:
        self.devices.add(name)
        return self._images[name]

    def input(self, source: Source) -> Channel:
        if not source.is_on_a_device:
            derived, tags = self._derive(source)
            self.derived, self.tag_channels = (*self.derived, derived), self.tag_channels + tags
            return derived
        self.channels.append(channel := self.device(source.device).channel(source, Channel))
        return channel

    def observe(self, source: Source) -> Channel:
        """An input on which no output depends, so it neither orders blocks nor ties them together.

        It may be a scan old.
        """
        if not source.is_on_a_device:
            derived, tags = self._derive(source)
            self.observed, self.observed_tags = (*self.observed, derived), self.observed_tags + tags
            return derived
        self.channels.append(channel := self._images[source.device].channel(source, Channel))
        return channel

    def output(self, address: Address, pulsed: bool = False) -> Output:
        self.channels.append(output := self.device(address.device).channel(address, Output))
        self.outputs[output] = pulsed
        return output

    def port(self, target: Target) -> Port:
        self.ports += (port := Port(self.name, target),)
        return port

    def is_like(self, other: "Wiring") -> bool:
        """It is of the same kind of block, and leads to the same signals, ports and tags."""
        return self._ends() == other._ends()

    def _ends(self) -> tuple[object, ...]:
        read, written = [each.tag for each in self.tag_channels], self.written_blocks
        ports = [port.target for port in self.ports]
        return self.key, self.devices, self.channels, self.outputs, ports, read, written

    def is_lost(self, device: str) -> bool:
        return device in self._images and self._images[device].loss is not None

    @property
    def read_blocks(self) -> list[str]:
        return [channel.owner.name for channel in self.tag_channels if channel.owner]

    @property
    def peers(self) -> list[str]:
        """The blocks that it works with."""
        driven = (port.target.block for port in self.ports)
        return [*self.read_blocks, *self.written_blocks, *driven]

    def _derive(self, source: Source) -> tuple[DerivedChannel, tuple[TagChannel, ...]]:
        """Its channel, and those of the tags behind it."""
        if source.tag:
            return (tagged := TagChannel(source, self.name)), (tagged,)
        return (calculated := ExpressionChannel(source, self.name)), tuple(calculated.operands)
