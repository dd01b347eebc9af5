"""A signal that is sent to a device."""

from collections.abc import Callable

from plcsvc.blocks.signal.settings import OutputSettings, SignalSettings
from plcsvc.blocks.signal.signal import Signal
from plcsvc.core.quality import FORCED, GOOD, UNCERTAIN, WAITING
from plcsvc.core.table import Point
from plcsvc.core.tags import Refusal, Role, Value, Why
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.ownership import READY, Status, is_further_from_rest
from plcsvc.engine.part import Part, carried
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.actuator import Actuator
from plcsvc.parts.stage import Direct


class Demand(Part):
    """What an output is to be. With no safe value, it follows the device until it is written."""

    wanted: float | None = carried(None)
    value: float = carried(0.0)
    quality: int = carried(WAITING)
    problem: Problem | None = carried(NOT_HEARD)  # PV is not known yet.
    fault: Problem | None = carried(NOT_HEARD)  # The device cannot be given it.

    source_time: float | None = None

    def __init__(self, settings: OutputSettings, wiring: Wiring) -> None:
        super().__init__()
        self.actuator = actuator = Actuator(settings.actuator, wiring)
        actuator.output.is_continuous = settings.range is not None
        self._stage = Direct(actuator)
        self.wanted = self.safe = None if settings.safe is None else float(settings.safe)

    def state_identity(self) -> object:
        return [self.actuator.settings.place, *self.actuator.scaling()]

    def update(self, dt: float) -> None:
        link, actuator = self._stage.link(), self.actuator
        self.fault = link.lost or link.refused or link.not_heard
        if self.fault:
            self.make_safe()
        if self.wanted is None:
            actuator.release()
        value = actuator.position() if self.wanted is None or link.clamped else self.wanted
        if value is not None:
            self.value, self.problem, self.quality = value, None, GOOD
        elif not self.problem:
            self.quality = UNCERTAIN

    def send(self, value: float | None) -> None:
        if value is not None:
            self.actuator.drive(value, safety=value == self.safe)

    def make_safe(self) -> None:
        self.wanted = self.safe


class OutputSignal(Signal):
    """A fault, a stop and a restart all give it its safe value, and end a force."""

    origin: Demand
    can_be_owned = True
    rank = 2

    def __init__(self, settings: SignalSettings, wiring: Wiring, output: OutputSettings) -> None:
        super().__init__(settings, wiring, Demand(output, wiring))
        about = "Its value. Uncertain while the device may not have it"
        self.tag = self.tag._replace(description=about, writer=Role.OPERATOR)

    def execute(self, now: float, dt: float) -> None:
        super().execute(now, dt)
        demand, fault = self.origin, self.origin.fault
        if fault and self.force.user:
            self.end_force("a fault")
        demand.send(self.force.value if self.force.user else demand.wanted)
        if fault is not NOT_HEARD and (fault or not self.fault_alarm.quiet):
            self.fault_alarm.update(fault, dt)

    def shut_down(self, clean: bool) -> None:
        self._make_safe("a stop" if clean else "a fault")
        self.origin.actuator.leave(self.origin.safe)

    def pv_point(self, read: Callable[[], Value]) -> Point:
        return super().pv_point(read)._replace(write=self._write)

    def quality(self) -> int:
        demand = self.origin
        if (quality := super().quality()) in (GOOD, FORCED) and not demand.actuator.delivered:
            return UNCERTAIN
        return quality

    def reason(self) -> str:
        fault = self.origin.fault
        return fault.text if fault else super().reason()

    def status(self) -> Status:
        return Status(self.origin.fault) if self.origin.fault else READY

    def commanded(self) -> dict[str, Value | None]:
        wanted = self.origin.wanted
        return {"PV": None if wanted is None else self.tag.kind.type(wanted)}

    def resting_values(self, for_a_hold: bool) -> dict[str, Value]:
        safe = self.origin.safe
        return {} if safe is None else {"PV": self.tag.kind.type(safe)}

    def would_start(self, tag: str, value: Value) -> bool:
        return tag == "PV" and is_further_from_rest(value, self.origin.value, self.origin.safe)

    def owner_insists(self, tag: str, value: Value) -> None:
        if tag == "PV" and value == (self.origin.safe or 0.0):
            self.end_force(self.owner)

    def owner_failed(self, why: str) -> None:
        self._make_safe("its owner's fault")

    def set_forced_value(self, value: float) -> None:
        self._require_no_fault(value)
        super().set_forced_value(value)

    def _make_safe(self, by: str) -> None:
        self.end_force(by)
        self.origin.make_safe()

    def _write(self, value: float) -> None:
        """The safe value is taken even under a force, to apply when that ends."""
        if value != self.origin.safe:
            self.require_no_force()
        self._require_no_fault(value)
        self.origin.wanted = self.origin.value = float(value)

    def _require_no_fault(self, value: float) -> None:
        """A value that waited for a device to come back would surprise everyone."""
        if (fault := self.origin.fault) and value != self.origin.safe:
            raise Refusal(Why.INVALID_STATE, f"not now: {fault.text}")
