"""The process image: the devices' signals as the blocks see them. Drivers keep it current."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar, cast

from plcsvc.core.quality import GOOD, WAITING
from plcsvc.engine.address import Address


class Problem(NamedTuple):
    """Something that is not as it should be, in words for the operator."""

    text: str
    lost_device: str = ""  # the device whose loss is behind it, if one is

    def about(self, subject: str) -> "Problem":
        return Problem(f"{subject}: {self.text}", self.lost_device)


NOT_HEARD = Problem("waiting for the device")
CONNECTING = "connecting"


@dataclass(slots=True, eq=False)
class Channel:
    """One number on a device. `problem` says why `quality` is not Good."""

    address: Address
    device: "DeviceImage"
    value: float = math.nan
    quality: int = WAITING
    problem: Problem | None = NOT_HEARD

    def set(self, value: float) -> None:
        self.value, self.quality, self.problem = value, GOOD, None

    def fail(self, quality: int, why: str) -> None:
        self.quality, self.problem = quality, self.describe(why)

    def describe(self, what: str) -> Problem:
        return Problem(f"device {self.device.name}: {self.address} {what}")


class Answer(NamedTuple):
    """What a device made of a write that it did not simply accept."""

    sent: float
    problem: Problem
    for_its_value: bool = False  # the device said that the value was at fault


@dataclass(slots=True, eq=False)
class Output(Channel):
    """A node that is written. Only an Actuator sets what is sent, and only a driver the rest.

    `value` is what the device is known to hold: read back, or written and confirmed. It is NaN
    while that is unknown. `problem` says why nothing can be written.
    """

    demand: float | None = None  # to be sent in this scan, or never
    final_value: float | None = None  # from a block that has gone; sent until it is accepted
    released: bool = True  # no block drives it, so the driver reads it instead
    accepted: float = math.nan  # the last demand that the device took
    refusal: Answer | None = None  # to the last write
    clamp: Answer | None = None  # the last write was taken, but the device limited it
    awaits_reading: bool = False  # A clamp has just begun, so `value` is out of date.

    @property
    def needs_reading(self) -> bool:
        return bool(self.released or self.problem or self.refusal or self.clamp)

    def set(self, value: float) -> None:
        self.value, self.quality, self.problem, self.awaits_reading = value, GOOD, None, False

    def confirm(self, sent: float, clamped: bool = False) -> None:
        self.awaits_reading = clamped and not self.clamp
        self.accepted, self.refusal, self.clamp = sent, None, None
        if clamped:
            self.clamp = Answer(sent, self.describe("limits what it is sent"))
        else:
            self.value = sent
        if sent == self.final_value:
            self.final_value, self.released = None, True

    def refuse(self, sent: float, why: str, for_its_value: bool = False) -> None:
        self.refusal, self.clamp = Answer(sent, self.describe(why), for_its_value), None


C = TypeVar("C", bound=Channel)


@dataclass(eq=False)
class DeviceImage:
    name: str
    timeout: float = 1.0  # in process seconds
    inputs: list[Channel] = field(default_factory=list)
    outputs: list[Output] = field(default_factory=list)
    abandoned: list[Output] = field(default_factory=list)  # those that no block drives any more
    connected: bool = False
    problem: str = CONNECTING
    late: bool = False  # it has not answered in this scan, so its values are those of an older one
    stall: Problem | None = None  # it has been late for long enough to tell the operator
    missed_scans: int = 0
    emulated: bool = False
    speed_warning: str = ""
    revision: int = 0  # counts changes to the set of channels
    _known: dict[tuple[type, str, int | None], Channel] = field(default_factory=dict)

    def channel(self, address: Address, kind: type[C]) -> C:
        """One per address, so that a block that is replaced carries on with live values."""
        key = kind, address.node, address.index
        if key not in self._known:
            self._known[key] = kind(address, self)
        return cast(C, self._known[key])

    def keep_only(self, wanted: Collection[Channel]) -> None:
        """An output that has lost its owner stays until the device has its last value."""
        self._known = {
            key: channel
            for key, channel in self._known.items()
            if channel in wanted
            or (isinstance(channel, Output) and channel.final_value is not None)
        }
        inputs = [c for c in self._known.values() if not isinstance(c, Output)]
        outputs = [c for c in self._known.values() if isinstance(c, Output)]
        self.abandoned = [output for output in outputs if output not in wanted]
        if (inputs, outputs) != (self.inputs, self.outputs):
            self.inputs, self.outputs, self.revision = inputs, outputs, self.revision + 1

    @property
    def loss(self) -> Problem | None:
        if self.connected or self.problem == CONNECTING:
            return None
        return Problem(f"device {self.name}: {self.problem}", lost_device=self.name)

    def connect(self) -> None:
        self.connected, self.problem = True, ""

    def disconnect(self, quality: int, problem: str) -> None:
        self.connected, self.problem = False, problem
        loss = self.loss
        for channel in (*self.inputs, *self.outputs):
            channel.quality, channel.problem = quality, loss
        for output in self.outputs:  # it may fail safe or restart before we hear from it again
            output.value = math.nan
            output.demand = output.refusal = output.clamp = None

    def mark(self, answered: bool, stalled: bool = False) -> None:
        """Before a scan: whether the device has answered since the last one."""
        self.late = not answered
        self.stall = Problem(f"device {self.name} is slow to answer") if stalled else None

    def take_demands(self) -> list[tuple[Output, float]]:
        """This scan's outputs. Taking them clears them, so none can be sent later."""
        demands = []
        for output in self.outputs:
            demand = output.demand if output.final_value is None else output.final_value
            if demand is not None and not output.problem:
                demands.append((output, demand))
            output.demand = None
        return demands
