"""The wiring gives a block its inputs, outputs and ports, and keeps a record of them."""

from collections.abc import Iterator

from plcsvc.engine.address import Address, Source
from plcsvc.engine.context import Context
from plcsvc.engine.image import Channel, DeviceImage, Output
from plcsvc.engine.ports import Port, Target
from plcsvc.engine.tag_channel import DerivedChannel, ExpressionChannel, TagChannel


class Wiring:
    def __init__(
        self, name: str, key: str, devices: dict[str, DeviceImage], context: Context
    ) -> None:
        self.name = name  # the branch of the block's tags
        self.key = key  # where the block's state is retained
        self.context, self._images = context, devices
        self.devices: set[str] = set()
        self.channels: list[Channel] = []
        self.outputs: dict[Output, bool] = {}  # whether each is pulsed
        self.derived: list[DerivedChannel] = []  # inputs that are tags or expressions
        self.observed: list[DerivedChannel] = []
        self.written_blocks: tuple[str, ...] = ()  # the blocks whose tags an owner writes
        self.ports: tuple[Port, ...] = ()

    def device(self, name: str) -> DeviceImage:
        self.devices.add(name)
        return self._images[name]

    def input(self, source: Source) -> Channel:
        if source.is_on_a_device:
            self.devices.add(source.device)
        return self._channel(source, self.derived)

    def observe(self, source: Source) -> Channel:
        """Return an input that may be a scan old, since it neither orders nor groups blocks."""
        return self._channel(source, self.observed)

    def output(self, address: Address, pulsed: bool = False) -> Output:
        self.channels.append(output := self.device(address.device).channel(address, Output))
        self.outputs[output] = pulsed
        return output

    def port(self, target: Target) -> Port:
        self.ports += (port := Port(self.name, target),)
        return port

    def ends(self) -> tuple[object, ...]:
        """Return the kind of block and all that it is wired to, to compare it with another."""
        read, ports = [each.tag for each in tags_of(self.derived)], [p.target for p in self.ports]
        return self.key, self.devices, self.channels, self.outputs, ports, read, self.written_blocks

    def is_lost(self, device: str) -> bool:
        return device in self._images and self._images[device].loss is not None

    @property
    def read_blocks(self) -> list[str]:
        return [channel.owner.name for channel in tags_of(self.derived) if channel.owner]

    @property
    def driven_blocks(self) -> list[str]:
        return [*self.written_blocks, *(port.target.block for port in self.ports)]

    def _channel(self, source: Source, derived: list[DerivedChannel]) -> Channel:
        if source.is_on_a_device:
            self.channels.append(channel := self._images[source.device].channel(source, Channel))
            return channel
        derived.append((TagChannel if source.tag else ExpressionChannel)(source, self.name))
        return derived[-1]


def tags_of(channels: list[DerivedChannel]) -> Iterator[TagChannel]:
    for channel in channels:
        yield from channel.operands if isinstance(channel, ExpressionChannel) else [channel]
