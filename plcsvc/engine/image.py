"""The process image: the devices' signals as the blocks see them. Drivers keep it current."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from struct import pack, unpack
from typing import NamedTuple, TypeVar, cast

from plcsvc.core.quality import GOOD, NO_COMMUNICATION, SENSOR_FAILURE, WAITING
from plcsvc.core.settings import Span
from plcsvc.engine.address import Address


class Problem(NamedTuple):
    """Something that is not as it should be, in words for the operator."""

    text: str
    lost_device: str = ""  # the device whose loss is behind it, if one is

    def about(self, subject: str) -> "Problem":
        return Problem(f"{subject}: {self.text}", self.lost_device)


NOT_HEARD = Problem("waiting for the device")
CONNECTING = "connecting"
UNLIMITED = Span(-math.inf, math.inf)


@dataclass(slots=True, eq=False)
class Channel:
    """One number on a device. `problem` says why `quality` is not Good."""

    address: Address
    device: "DeviceImage"
    value: float = math.nan
    quality: int = WAITING
    problem: Problem | None = NOT_HEARD
    source_time: float | None = None  # the device's timestamp, in seconds since 1970

    @property
    def is_plain(self) -> bool:
        """True if a driver may skip `receive`, and `set` the value directly."""
        return not self.address.bad_values and self.address.bit is None

    def set(self, value: float) -> None:
        self.value, self.quality, self.problem = value, GOOD, None

    def receive(self, raw: float) -> None:
        """Take the node's value, as the device gave it."""
        address = self.address
        if address.bad_values and _is_among(raw, address.bad_values):
            self.fail(SENSOR_FAILURE, f"reads {raw:.10g}, which is one of its `bad_values`")
        elif address.bit is None:
            self.set(float(raw))
        elif float(raw).is_integer():
            self.set(float(int(raw) >> address.bit & 1))
        else:
            self.fail(SENSOR_FAILURE, f"reads {raw}, which is no whole number and has no bits")

    @property
    def needs_reading(self) -> bool:
        return True

    def fail(self, quality: int, why: str) -> None:
        self.quality, self.problem, self.source_time = quality, self.describe(why), None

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
    urgent: bool = False  # The demand is a safety action's or a heartbeat's, and waits for nothing.
    deferred: bool = False  # The last demand was held back, or nobody knows whether it arrived.
    value_may_come: bool = False  # The node has no value, and the device says that it will have.
    is_continuous: bool = False  # The block uses the whole range, and not only its ends.
    sent_at: float = -math.inf
    settled: float | None = None  # the reading that showed that the device took the last write
    unmoved: tuple[float, float] | None = None  # a wrong value on the device, and since when
    is_ignored: bool = False  # The device acknowledges writes, and goes on showing another value.
    tolerance: float = math.inf  # The device may round what it is sent by this much.
    prompt_values: tuple[float, ...] = ()  # values that never wait for the device's `min_interval`
    # The driver sets `limits` and `rounded` once it knows the node's type.
    limits: Span = UNLIMITED
    rounded: Callable[[float], float] = float
    block: str = ""  # the block that drives it

    @property
    def needs_reading(self) -> bool:
        unsure = self.released or self.problem or self.refusal or self.clamp or self.deferred
        return bool(unsure or self.device.writes_on_change or self.device.halt)

    def note_change(self) -> None:
        """Have the block's tags read again, since the output's delivery may have changed."""
        self.device.changed_blocks.add(self.block)

    def fail(self, quality: int, why: str) -> None:
        Channel.fail(self, quality, why)
        self.note_change()

    def receive(self, raw: float) -> None:
        if self.address.bad_values and _is_among(raw, self.address.bad_values):
            self.set(math.nan)  # The node has no value, but can still be written.
        else:
            Channel.receive(self, raw)

    def set(self, value: float) -> None:
        if self.problem or self.awaits_reading or self.clamp:
            self.note_change()
        self.value, self.quality, self.problem, self.awaits_reading = value, GOOD, None, False
        self.value_may_come = False

    def confirm(self, sent: float, clamped: bool = False) -> None:
        if clamped or self.clamp or self.refusal or self.deferred or self.device.late:
            self.note_change()
        self.awaits_reading = clamped and not self.clamp
        self.accepted, self.refusal, self.clamp, self.deferred = sent, None, None, False
        if clamped:
            self.clamp = Answer(sent, self.describe("limits what it is sent"))
        else:
            self.value = sent
        if sent == self.final_value:
            self.drop_final_value()

    def drop_final_value(self) -> None:
        """Owe the device nothing more on this output."""
        self.final_value, self.released = None, True
        self.device.save_owed()

    def leave_unconfirmed(self) -> None:
        """Note that a write was dropped, or that its reply was unusable. It is not repeated."""
        self.deferred, self.sent_at, self.settled = True, -math.inf, math.nan
        self.note_change()

    def refuse(self, sent: float, why: str, for_its_value: bool = False) -> None:
        self.refusal, self.clamp = Answer(sent, self.describe(why), for_its_value), None
        self.note_change()


C = TypeVar("C", bound=Channel)


@dataclass(eq=False)
class DeviceImage:
    """One device's channels, and the state of its connection."""

    name: str
    timeout: float = 1.0  # in process seconds
    inputs: list[Channel] = field(default_factory=list)
    outputs: list[Output] = field(default_factory=list)
    abandoned: list[Output] = field(default_factory=list)  # outputs that no block drives any more
    connected: bool = False
    problem: str = CONNECTING
    late: bool = False  # The device has not answered in this scan, so its values are older.
    stall: Problem | None = None  # set once it has been late for long enough to tell the operator
    trouble: str = ""  # the driver's reason not to believe a device that answers
    halt: Problem | None = None  # set while it answers, but is not known to be running
    contested: Problem | None = None  # Something else keeps changing one of its outputs.
    lets_through: Callable[[Output, float], bool] | None = None  # the write policy
    writes_on_change: bool = False  # Outputs are then read in every scan.
    memory: dict[str, str] = field(default_factory=dict)  # the driver's retained state
    missed_scans: int = 0
    emulated: bool = False
    speed_warning: str = ""
    revision: int = 0  # counts changes to the set of channels
    changed_blocks: set[str] = field(default_factory=set)  # blocks whose tags must be read again
    save_owed: Callable[[], None] = lambda: None  # called when a `final_value` must be saved
    _known: dict[object, Channel] = field(default_factory=dict)

    def channel(self, address: Address, kind: type[C]) -> C:
        """Return an address's one channel, so that a replaced block keeps its live values."""
        key = _identity(address, kind)
        if key not in self._known:
            self._known[key] = kind(address, self)
        if self._known[key].address.bad_values != address.bad_values:
            self.revision += 1  # A driver may have noted that the channel `is_plain`.
        self._known[key].address = address
        return cast(C, self._known[key])

    def has_output(self, address: Address) -> bool:
        return _identity(address, Output) in self._known

    def keep_only(self, wanted: Collection[Channel]) -> None:
        """Drop the other channels, except outputs that are still owed their `final_value`."""
        self.save_owed()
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
            if not self.connected and self.problem != CONNECTING:
                self.disconnect(NO_COMMUNICATION, self.problem)

    @property
    def loss(self) -> Problem | None:
        if self.connected or self.problem == CONNECTING:
            return None if self.halt is NOT_HEARD else self.halt
        return Problem(f"device {self.name}: {self.problem}", lost_device=self.name)

    def connect(self) -> None:
        self.connected, self.problem = True, ""

    def disconnect(self, quality: int, problem: str) -> None:
        self.connected, self.problem, self.trouble, self.halt = False, problem, "", None
        loss = self.loss
        for channel in (*self.inputs, *self.outputs):
            channel.quality, channel.problem, channel.source_time = quality, loss, None
        for output in self.outputs:  # The device may fail safe or restart before it is back.
            output.value = output.settled = math.nan
            output.sent_at = -math.inf
            output.demand = output.refusal = output.clamp = output.unmoved = None
            output.is_ignored = output.deferred = False
            output.note_change()

    def mark(self, answered: bool, stalled: bool = False) -> None:
        """Note before a scan whether the device has answered since the last one."""
        self.late = not answered
        self.stall = Problem(f"device {self.name} is slow to answer") if stalled else None

    def take_demands(self) -> list[tuple[Output, float]]:
        """Return this scan's writes, and clear them so that none can be sent later."""
        demands = []
        for output in self.outputs:
            demand = output.demand if output.final_value is None else output.final_value
            output.demand = None
            if demand is None or output.problem:
                continue
            if self.lets_through is None or self.lets_through(output, demand):
                demands.append((output, demand))
        return demands

    def drop_demands(self) -> None:
        for output in self.outputs:
            output.demand = None


def _identity(address: Address, kind: type[Channel]) -> object:
    bad_values = () if kind is Output else address.bad_values  # An output has only one channel.
    return kind, address.node, address.bit, address.protocol_keys, bad_values


def _is_among(raw: float, values: Collection[float]) -> bool:
    """Say whether `raw` is one of the values, or the nearest that a 32-bit float gets to one."""
    if raw in values:
        return True
    return isinstance(raw, float) and any(raw == unpack("f", pack("f", v))[0] for v in values)
