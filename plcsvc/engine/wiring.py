"""Hands one block its inputs, outputs and ports, and so learns what it reads and what it owns."""

from collections.abc import Callable, Iterable

from plcsvc.engine.address import Address, Source
from plcsvc.engine.context import Context
from plcsvc.engine.image import Channel, DeviceImage, Output, Problem
from plcsvc.engine.ownership import Commander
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
        self.derived: list[DerivedChannel] = []  # These inputs come from tags or expressions.
        self.tag_channels: list[TagChannel] = []  # These are all the tags behind them.
        self.observed: list[DerivedChannel] = []
        self.observed_tags: list[TagChannel] = []
        self.commander: Commander | None = None
        self.ports: list[Port] = []

    def device(self, name: str) -> DeviceImage:
        self.devices.add(name)
        return self._images[name]

    def input(self, source: Source) -> Channel:
        if not source.is_on_a_device:
            return self._derive(source, self.derived, self.tag_channels)
        self.channels.append(channel := self.device(source.device).channel(source, Channel))
        return channel

    def observe(self, source: Source) -> Channel:
        """An input on which no output depends, so it neither orders blocks nor ties them together.

        It may be a scan old.
        """
        if not source.is_on_a_device:
            return self._derive(source, self.observed, self.observed_tags)
        self.channels.append(channel := self._images[source.device].channel(source, Channel))
        return channel

    def output(self, address: Address, pulsed: bool = False) -> Output:
        self.channels.append(output := self.device(address.device).channel(address, Output))
        self.outputs[output] = pulsed
        return output

    def port(self, target: Target) -> Port:
        self.ports.append(port := Port(self.name, target))
        return port

    def commands(self, tags: Iterable[str], taken_back: Callable[[Problem], None]) -> Commander:
        """For a block that writes other blocks' tags."""
        self.commander = Commander(self.name, dict.fromkeys(tags), self.context, taken_back)
        return self.commander

    def is_lost(self, device: str) -> bool:
        return device in self._images and self._images[device].loss is not None

    @property
    def read_blocks(self) -> list[str]:
        return [channel.owner.name for channel in self.tag_channels if channel.owner]

    @property
    def written_blocks(self) -> list[str]:
        return list(self.commander.blocks) if self.commander else []

    @property
    def peers(self) -> list[str]:
        """The blocks that it works with."""
        driven = (port.target.block for port in self.ports)
        return [*self.read_blocks, *self.written_blocks, *driven]

    def _derive(
        self, source: Source, channels: list[DerivedChannel], tags: list[TagChannel]
    ) -> DerivedChannel:
        if source.tag:
            tags.append(tagged := TagChannel(source, self.name))
            channels.append(tagged)
        else:
            channels.append(calculated := ExpressionChannel(source, self.name))
            tags += calculated.operands
        return channels[-1]
