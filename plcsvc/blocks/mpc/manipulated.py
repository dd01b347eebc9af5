"""A manipulated variable: an output that the plan may move, if it is available and enabled."""

import math
from collections.abc import Callable

from plcsvc.blocks.mpc.curve import Curve
from plcsvc.blocks.mpc.mode_table import ALL_WELL, Outputs
from plcsvc.blocks.mpc.settings import WEIGHTS, EnabledSettings, ManipulatedSettings, MpcSettings
from plcsvc.control.predictive.model import Array
from plcsvc.control.predictive.problem import Freedom
from plcsvc.core.settings import Span
from plcsvc.engine.condition import Condition
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.mode import Mode
from plcsvc.engine.part import Part, carried, retained
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.actuator import make_actuator
from plcsvc.parts.modes import Action, Decision
from plcsvc.parts.output import ControlOutput, OutputFacts
from plcsvc.parts.port_stage import Cascade
from plcsvc.parts.stage import Direct


class Enabling(Part):
    """The condition `enabled`. While its signal is bad, it stays as it was."""

    holds: bool | None = retained(None)
    problem: Problem | None = carried(NOT_HEARD)

    def __init__(self, settings: EnabledSettings, wiring: Wiring) -> None:
        super().__init__()
        self._condition = Condition(settings, wiring.input(settings))
        self._threshold = settings.below if settings.above is None else settings.above
        self._margin = settings.hysteresis / 2

    def update(self) -> None:
        condition, threshold = self._condition, self._threshold
        if (holds := condition.holds()) is None:
            self.problem = condition.problem()
            return
        in_band = threshold is not None and abs(condition.channel.value - threshold) < self._margin
        self.holds, self.problem = self.holds if in_band and self.holds is not None else holds, None


class Manipulated(Part):
    target: float | None = carried(None)  # The last plan gave this.
    intended: Array | None = carried(None)  # It gave these changes for the whole horizon.

    def __init__(
        self, name: str, block: MpcSettings, wiring: Wiring, usual_weight: Callable[[], float]
    ) -> None:
        super().__init__()
        settings: ManipulatedSettings = block.manipulated[name]
        self.name, self.settings, self._block = name, settings, block
        self._move_weight, self._usual_weight = settings.move_weight, usual_weight
        self.stage = (
            Cascade(wiring.port(settings.target))
            if settings.target
            else Direct(make_actuator(settings.actuator, wiring, settings.initial, settings.safe))
        )
        safe, is_forced = settings.safe, block.interlocks or block.on_stop == "safe"
        forced_to = [safe] if safe is not None and is_forced else []
        self.output = ControlOutput(settings, self.stage, block.on_fault, forced_to)
        self.enabling = Enabling(settings.enabled, wiring) if settings.enabled else None
        self.plan = Curve()
        self.facts = ALL_WELL
        self._facts_from: OutputFacts | None = None

    def parts(self) -> dict[str, Part | None]:
        return {"stage": self.stage, "output": self.output, "enabling": self.enabling}

    @property
    def move_weight(self) -> float:
        """Until someone gives one, it follows the weights of the controlled variables."""
        return self._move_weight or WEIGHTS.clamp(self._usual_weight())

    @move_weight.setter
    def move_weight(self, weight: float) -> None:
        self._move_weight = weight

    @property
    def is_enabled(self) -> bool:
        return self.enabling is None or self.enabling.holds is not False

    @property
    def is_free(self) -> bool:
        return self.is_enabled and not self.facts.left_out and self.output.known

    @property
    def fault(self) -> Problem | None:
        return self.facts.unreachable or self.facts.rejected

    def sense(self, dt: float) -> None:
        self.output.update(dt)
        if self.enabling:
            self.enabling.update()
        self.review()

    def review(self) -> None:
        facts, link = self.output.facts, self.output.facts.link
        if facts is self._facts_from:
            return
        unreachable = link.lost or link.refused
        absent = link.not_heard or link.not_listening or facts.no_value or link.slow
        troubles = Outputs(
            unreachable,
            facts.rejected,
            facts.overdue,
            link.not_heard,
            unreachable or facts.rejected or facts.overdue or absent,
            facts.unsafe,
            facts.overruled_by_fault,
            facts.overruled,
            link.clamped,
        )
        self._facts_from = facts
        named = Outputs(*(each and each.about(self.name) for each in troubles))
        self.facts = named if any(named) else ALL_WELL

    # What the plan is told.

    def applied(self) -> float:
        """What the plant has had since the last scan, or NaN if that is not known."""
        output, stage = self.output, self.stage
        # A device's rounding would otherwise look like a move that is for ever about to be made.
        driven = self.target is not None and output.in_contact and not self.facts.clamped
        position = (
            output.value if driven and stage.actuators and stage.delivered else stage.position()
        )
        return math.nan if position is None else position

    def expected(self, automatic: bool) -> float:
        """Where it will be if no plan moves it."""
        if self.facts.left_out or self.facts.clamped or not self.output.known:
            return self.applied()
        idle = self.settings.idle
        return idle if automatic and idle is not None and not self.is_enabled else self.output.value

    def freedom(self) -> Freedom:
        """A loop or a device that can go no further is a limit too, for others to make up for."""
        value, limiter = self.expected(automatic=True), self.output.limiter
        low, high = limits = limiter.limits
        if self.settings.setpoint_of:
            low, high = (limits.clamp(self.stage.admit(end, value)) for end in limits)
        if self.facts.clamped and self.target is not None:
            at = limits.clamp(value)
            low, high = (low, at) if self.target > value else (at, high)
        return Freedom(
            value, Span(low, high), limiter.rate, None if self.target is None else self.intended
        )

    def follow(self, target: float, changes: Array, freedom: Freedom) -> None:
        self.intended, self.plan.values = changes, freedom.value + changes
        # Asking for no more than a device allows would hide that it still allows no more.
        if not (self.facts.clamped and target == freedom.value and self.target is not None):
            self.target = target

    # What it does.

    def act(self, decision: Decision, wanted: Mode, dt: float) -> None:
        output, action, idle = self.output, decision.action, self.settings.idle
        if action is not Action.LAW or not self.is_free:
            self.target = self.plan.values = None
        if self._take_safety_action(decision, wanted):
            return
        link = output.facts.link
        if action is Action.WAIT or link.not_heard or link.not_listening:
            output.wait()
        elif self.fault:
            output.hold()
        elif action is Action.MANUAL:
            output.obey_operator(dt)
        elif wanted is Mode.AUTO and idle is not None and not self.is_enabled and output.known:
            output.move(idle, dt)
        elif self.target is None:
            output.hold()
        else:
            output.move(self.stage.admit(self.target, output.value), dt)

    def _take_safety_action(self, decision: Decision, wanted: Mode, last: bool = False) -> bool:
        """Returns False if none is called for. `last` says that no scan follows."""
        output, action, fault = self.output, decision.action, decision.fault or self.fault
        fails_safe = self._block.on_fault == "safe"
        if fault and (fails_safe or action is Action.INTERLOCK) and wanted is Mode.MANUAL:
            output.adopt_as_manual()
        if action is Action.INTERLOCK:
            output.force(None, "by an interlock", by_fault=bool(fault), last=last)
        elif action is Action.OFF:
            output.switch_off()
        elif fault and fails_safe:
            output.force(None, f"by a fault ({fault.text})", by_fault=True)
        else:
            return False
        return True

    def shut_down(self, decision: Decision, wanted: Mode, why: str, clean: bool) -> None:
        if safe := self._block.stops_safe(clean) or decision.action is Action.INTERLOCK:
            self.output.force(None, why, by_fault=not clean, last=True)
        else:
            safe = self._take_safety_action(decision, wanted, last=True)
        self.output.leave(None, safety=safe)
