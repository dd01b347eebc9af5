"""Hands one block its inputs, outputs and ports, and so learns what it reads and what it owns."""

from plcsvc.engine.address import Address
from plcsvc.engine.context import Context
from plcsvc.engine.image import Channel, DeviceImage, Output
from plcsvc.engine.ports import Port, Target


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
        self.ports: list[Port] = []

    def device(self, name: str) -> DeviceImage:
        self.devices.add(name)
        return self._images[name]

    def input(self, source: Address) -> Channel:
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
        return [port.target.block for port in self.ports]
