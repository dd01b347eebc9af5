"""The process image: the devices' signals as the loops see them. Drivers keep it current."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import TypeVar, cast

from plcsvc.core.quality import GOOD, WAITING
from plcsvc.core.table import Point, attribute
from plcsvc.core.tags import Kind, Tag
from plcsvc.loop.context import Context
from plcsvc.loop.signals import Address

NOT_HEARD = "waiting for the device"


@dataclass(slots=True, eq=False)
class Channel:
    """One number on a device. `problem` says why `quality` is not Good."""

    address: Address
    value: float = math.nan
    quality: int = WAITING
    problem: str = NOT_HEARD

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


C = TypeVar("C", bound=Channel)


@dataclass(eq=False)
class DeviceImage:
    name: str
    inputs: list[Channel] = field(default_factory=list)
    outputs: list[Output] = field(default_factory=list)
    connected: bool = False
    problem: str = "connecting"
    missed_scans: int = 0
    emulated: bool = False
    speed_warning: str = ""
    revision: int = 0  # counts changes to the set of channels
    _known: dict[tuple[type, str, int | None], Channel] = field(default_factory=dict)

    def channel(self, address: Address, kind: type[C]) -> C:
        """One per address, so that a block that is replaced carries on with live values."""
        key = kind, address.node, address.index
        if key not in self._known:
            self._known[key] = kind(address)
        return cast(C, self._known[key])

    def keep_only(self, wanted: Collection[Channel]) -> None:
        """An output that has lost its owner stays until its last demand has gone out."""
        self._known = {
            key: channel
            for key, channel in self._known.items()
            if channel in wanted or (isinstance(channel, Output) and channel.demand is not None)
        }
        inputs = [c for c in self._known.values() if not isinstance(c, Output)]
        outputs = [c for c in self._known.values() if isinstance(c, Output)]
        if (inputs, outputs) != (self.inputs, self.outputs):
            self.inputs, self.outputs, self.revision = inputs, outputs, self.revision + 1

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
        demands = []
        for output in self.outputs:
            if output.demand is not None:
                demands.append((output, output.demand))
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
            attribute(Tag("Emulated", Kind.BOOLEAN, "It is the emulator"), self, "emulated"),
            attribute(
                Tag("SpeedWarning", Kind.STRING, "Set if the emulator runs at another speed"),
                self,
                "speed_warning",
            ),
        ]


class Wiring:
    """Hands one block its channels, and notes which."""

    def __init__(self, devices: dict[str, DeviceImage], context: Context) -> None:
        self._devices = devices
        self.context = context
        self.channels: list[Channel] = []

    def input(self, address: Address) -> Channel:
        self.channels.append(channel := self._devices[address.device].channel(address, Channel))
        return channel

    def output(self, address: Address) -> Output:
        self.channels.append(output := self._devices[address.device].channel(address, Output))
        return output
