"""The process image: the devices' signals as the loops see them. Drivers keep it current."""

import math
from dataclasses import dataclass, field

from plcsvc.core.quality import GOOD, WAITING
from plcsvc.core.table import Point
from plcsvc.core.tags import Kind, Tag
from plcsvc.loop.signals import Address


@dataclass(slots=True, eq=False)
class Channel:
    """One number on a device. `problem` says why `quality` is not Good."""

    address: Address
    value: float = math.nan
    quality: int = WAITING
    problem: str = "waiting for the device"

    def set(self, value: float) -> None:
        self.value, self.quality, self.problem = value, GOOD, ""

    def fail(self, quality: int, problem: str) -> None:
        self.quality, self.problem = quality, problem


@dataclass(slots=True, eq=False)
class Output(Channel):
    """`value` is what the device is known to hold: read back, or written and confirmed."""

    demand: float | None = None  # to be sent in this scan, or never
    refusal: str = ""  # why the last write failed
    released: bool = True  # no loop drives it, so the driver reads it instead


@dataclass(eq=False)
class DeviceImage:
    name: str
    inputs: list[Channel] = field(default_factory=list)
    outputs: list[Output] = field(default_factory=list)
    connected: bool = False
    problem: str = "connecting"
    missed_scans: int = 0

    def connect(self) -> None:
        self.connected, self.problem = True, ""

    def disconnect(self, quality: int, problem: str) -> None:
        self.connected, self.problem = False, problem
        for channel in (*self.inputs, *self.outputs):
            channel.fail(quality, f"device {self.name}: {problem}")
        for output in self.outputs:
            output.demand, output.refusal = None, ""

    def take_demands(self) -> list[tuple[Output, float]]:
        """This scan's outputs. Taking them clears them, so none can be sent later."""
        demands = [(out, out.demand) for out in self.outputs if out.demand is not None]
        for output, _ in demands:
            output.demand = None
        return demands

    def points(self) -> list[Point]:
        return [
            Point(Tag("Connected", Kind.BOOLEAN, "The device answers"), lambda: self.connected),
            Point(Tag("Reason", Kind.STRING, "Why it is not connected"), lambda: self.problem),
            Point(
                Tag(
                    "MissedScans", Kind.COUNTER, "Scans that it answered too slowly to take part in"
                ),
                lambda: self.missed_scans,
            ),
        ]


class Wiring:
    """Hands one block its channels, and notes which devices that ties it to."""

    def __init__(self, devices: dict[str, DeviceImage]) -> None:
        self._devices = devices
        self.used: frozenset[str] = frozenset()

    def input(self, address: Address) -> Channel:
        channel = Channel(address)
        self._device(address).inputs.append(channel)
        return channel

    def output(self, address: Address) -> Output:
        output = Output(address)
        self._device(address).outputs.append(output)
        return output

    def _device(self, address: Address) -> DeviceImage:
        self.used |= {address.device}
        return self._devices[address.device]
