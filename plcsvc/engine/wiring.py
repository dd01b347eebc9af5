"""Hands one block its inputs, outputs and ports, and so learns what it reads and what it owns."""

from plcsvc.core.quality import CONFIGURATION_ERROR, WAITING, grade, is_good
from plcsvc.core.table import Point
from plcsvc.engine.address import Address, Source
from plcsvc.engine.context import Context
from plcsvc.engine.image import NOT_HEARD, Channel, DeviceImage, Output, Problem
from plcsvc.engine.ports import Port, Target


class TagChannel(Channel):
    """An input that comes from a tag. The engine binds it, and it is refreshed before each use."""

    point: Point | None = None
    owner: "Wiring | None" = None

    def refresh(self) -> None:
        value, quality = self.point.reading() if self.point else (0.0, CONFIGURATION_ERROR)
        self.set(float(value))
        if quality == WAITING:
            self.quality, self.problem = quality, NOT_HEARD
        elif not is_good(quality):
            # If a lost device is behind it, the reader's alarms are consequences of that loss too.
            problems = (each.problem for each in self.owner.channels) if self.owner else ()
            lost = next((each.lost_device for each in problems if each and each.lost_device), "")
            self.quality, self.problem = (
                quality,
                Problem(f"{self.address} is {grade(quality)}", lost),
            )

    def describe(self, what: str) -> Problem:
        return Problem(f"{self.address} {what}")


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
        read = (channel.owner.name for channel in self.tag_channels if channel.owner)
        return [*read, *(port.target.block for port in self.ports)]
