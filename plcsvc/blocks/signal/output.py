"""A signal that is sent to a device."""

from collections.abc import Iterator

from plcsvc.blocks.signal.display import Display
from plcsvc.blocks.signal.settings import OutputSettings, SignalSettings
from plcsvc.core.quality import FORCED, GOOD, UNCERTAIN, WAITING
from plcsvc.core.settings import Key
from plcsvc.core.table import OnDemand, Point, steady
from plcsvc.core.tags import Refusal, Role, Value, Why
from plcsvc.engine.block import Cause
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.mode import Mode
from plcsvc.engine.part import Part, State, carried
from plcsvc.engine.wiring import Wiring
from plcsvc.parts import modes as m
from plcsvc.parts.claims import READY, Status
from plcsvc.parts.interlocks import Interlocks
from plcsvc.parts.modes import Action
from plcsvc.parts.output import ControlOutput
from plcsvc.parts.output_block import OutputBlock

SIGNAL_TABLE = m.mode_table(m.Row(None, m.ANY, Mode.MANUAL, Action.MANUAL))


class Demand(Part):
    """What an output signal is to be. With no safe value, it follows the device until written."""

    wanted: float | None = carried(None)
    value: float = carried(0.0)
    quality: int = carried(WAITING)
    problem: Problem | None = carried(NOT_HEARD)  # PV is not known yet.

    source_time: float | None = None

    def __init__(self, settings: OutputSettings, wiring: Wiring) -> None:
        super().__init__()
        self.wanted = safe = None if settings.safe is None else float(settings.safe)
        self.output = ControlOutput.on_node(settings.actuator, wiring, safe)
        self.output.stage.actuators[0].output.is_continuous = settings.range is not None

    def parts(self) -> dict[str, Part]:
        return {"stage": self.output.stage, "output": self.output}

    def state_identity(self) -> object:
        return [*self.output.stage.destinations(), *self.output.scaling]

    def update(self, dt: float) -> None:
        follows = self.wanted is None or self.output.link.clamped
        if (value := self.output.stage.position() if follows else self.wanted) is not None:
            self.value, self.problem, self.quality = value, None, GOOD
        elif not self.problem:
            self.quality = UNCERTAIN


class OutputSignal(OutputBlock):
    """An output that a fault, a stop and a restart all make safe. Each of them ends a force too."""

    table = SIGNAL_TABLE
    needs_consent_after_a_fault = True

    def __init__(self, settings: SignalSettings, wiring: Wiring, output: OutputSettings) -> None:
        demand, alarms = Demand(output, wiring), (settings.alarms.fault, None)
        super().__init__(wiring, alarms, {"PV": demand.output}, Interlocks({}, wiring))
        self._demand, self._output = demand, demand.output
        self._display = Display(settings, wiring, demand)
        self.alarms += self._display.alarms
        self.points = OnDemand(self._points)

    def parts(self) -> dict[str, Part | None]:
        return super().parts() | self._display.parts() | {"Fault": self.fault_alarm}

    def live_settings(self) -> dict[Key, object]:
        return self._display.live_settings()

    def restore(self, state: State, cause: Cause) -> None:
        super().restore(state, cause)
        self._display.follow_reload(state)

    def sense(self, dt: float) -> None:
        """Read nothing, since an output signal has no input."""

    def facts(self) -> dict[str, Problem | None]:
        return {}

    def act(self, now: float, dt: float) -> None:
        force, output = self._display.force, self._output
        if (action := output.decision.action) is not Action.MANUAL:
            self._make_safe(self.claims.owner if action is Action.REST else "a fault")
        if (value := force.value if force.user else self._demand.wanted) is None:
            output.wait()
        else:
            output.send(value)
        self._display.update(dt)

    def shut_down(self, clean: bool) -> None:
        self._make_safe("a stop" if clean else "a fault")
        super().shut_down(clean)

    def rest_values(self) -> dict[str, Value | None]:
        return {"PV": self._typed(self._output.safe)}

    def commanded(self, tag: str) -> Value | None:
        if tag != "PV":
            return super().commanded(tag)
        wanted, output = self._demand.wanted, self._output
        is_known = output.known and self.modes.decision.action is Action.MANUAL
        return self._typed(output.value if wanted is None and is_known else wanted)

    def status(self) -> Status:
        status = super().status()
        return (
            Status(moving=True) if status is READY and not self._output.stage.delivered else status
        )

    def _typed(self, value: float | None) -> Value | None:
        return None if value is None else self._display.tag.kind.type(value)

    def _make_safe(self, by: str) -> None:
        self._display.end_force(by)
        self._demand.wanted = self._output.safe

    def _write(self, value: float) -> None:
        """Take a value. The safe one is taken even under a force, to apply when that ends."""
        if self.claims.stopped and self.context.user.is_block and not value:
            self._display.end_force(self.claims.owner)  # No force may defeat `on_hold`.
        if value != self._output.safe:
            self._display.require_no_force()
        self._require_no_fault(value)
        self._demand.wanted = self._demand.value = float(value)

    def _force_to(self, value: float) -> None:
        self._require_no_fault(value)
        self._display.force.value = float(value)

    def _require_no_fault(self, value: float) -> None:
        """Refuse a value that would wait for a device to come back, and then surprise everyone."""
        link = self._output.stage.link()
        if (fault := link.lost or link.refused or link.not_heard) and value != self._output.safe:
            raise Refusal(Why.INVALID_STATE, f"not now: {fault.text}")

    def _points(self) -> Iterator[Point]:
        display, modes = self._display, self.modes

        def quality() -> int:
            own = display.quality()
            return UNCERTAIN if own in (GOOD, FORCED) and not self._output.stage.delivered else own

        about = "Its value. Uncertain while the device may not have it"
        tag = display.tag._replace(description=about, writer=Role.OPERATOR)
        yield display.pv_point()._replace(tag=tag, write=self._write, quality=quality)
        yield from display.points(lambda: display.reason() or modes.decision.reason, self._force_to)
        yield from steady([self.owner_point()])
