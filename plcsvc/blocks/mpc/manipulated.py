"""A manipulated variable: an output that the plan may move, if it is available and enabled."""

import math
from collections.abc import Callable

from plcsvc.blocks.mpc.curve import Curve
from plcsvc.blocks.mpc.settings import WEIGHTS, EnabledSettings, ManipulatedSettings, MpcSettings
from plcsvc.control.predictive.model import Array
from plcsvc.control.predictive.problem import Freedom
from plcsvc.core.settings import Span
from plcsvc.engine.condition import Condition
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.part import Part, carried, retained
from plcsvc.engine.wiring import Wiring
from plcsvc.parts import modes as m
from plcsvc.parts.actuator import make_actuator
from plcsvc.parts.modes import Action
from plcsvc.parts.output import ControlOutput
from plcsvc.parts.port_stage import Cascade
from plcsvc.parts.stage import Direct

# Each of these facts keeps an output out of the plan. The first that holds is the reason.
_UNAVAILABLE = (
    *(m.OUTPUT_LOST, m.REFUSED, m.REJECTED, m.VALUE_OVERDUE),
    *(m.OUTPUT_UNHEARD, m.NOT_LISTENING, m.NO_VALUE, m.OUTPUT_SLOW),
)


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
    target: float | None = carried(None)  # the next value, from the last plan
    intended: Array | None = carried(None)  # the last plan's changes, for the whole horizon

    def __init__(
        self, name: str, block: MpcSettings, wiring: Wiring, usual_weight: Callable[[], float]
    ) -> None:
        super().__init__()
        settings: ManipulatedSettings = block.manipulated[name]
        self.name, self.settings = name, settings
        self._move_weight, self._usual_weight = settings.move_weight, usual_weight
        self.stage = (
            Cascade(wiring.port(settings.target))
            if settings.target
            else Direct(make_actuator(settings.actuator, wiring, settings.initial, settings.safe))
        )
        trips = [None] * len(block.interlocks)
        self.output = ControlOutput.under_control(settings, self.stage, block, trips)
        self.enabling = Enabling(settings.enabled, wiring) if settings.enabled else None
        self.plan = Curve()

    def parts(self) -> dict[str, Part | None]:
        return {"stage": self.stage, "output": self.output, "enabling": self.enabling}

    @property
    def move_weight(self) -> float:
        """The move weight. Unless one is given, it follows the controlled variables' weights."""
        return self._move_weight or WEIGHTS.clamp(self._usual_weight())

    @move_weight.setter
    def move_weight(self, weight: float) -> None:
        self._move_weight = weight

    @property
    def is_enabled(self) -> bool:
        return self.enabling is None or self.enabling.holds is not False

    @property
    def is_free(self) -> bool:
        return self.is_enabled and not self.left_out and self.output.known

    @property
    def left_out(self) -> Problem | None:
        """The reason why the output is not available to the plan, if there is one."""
        return self.first_of(*_UNAVAILABLE) if self.output.facts else None

    def first_of(self, *facts: str) -> Problem | None:
        return next(filter(None, map(self.output.facts.get, facts)), None)

    # The inputs of the plan.

    def applied(self) -> float:
        """Return the value that the plant has had since the last scan, or NaN if it is unknown."""
        output, stage = self.output, self.stage
        # A device's rounding would otherwise look like a move that is for ever about to be made.
        driven = self.target is not None and output.in_contact and not output.link.clamped
        if driven and stage.actuators and stage.delivered:
            return output.value
        return math.nan if (position := stage.position()) is None else position

    def expected(self, automatic: bool) -> float:
        """Return where the output will be if no plan moves it."""
        if self.left_out or self.output.link.clamped or not self.output.known:
            return self.applied()
        idle = self.settings.idle
        return idle if automatic and idle is not None and not self.is_enabled else self.output.value

    def freedom(self) -> Freedom:
        """Return how the plan may move the output. A saturated loop or device is a limit too."""
        value, limiter = self.expected(automatic=True), self.output.limiter
        low, high = limits = limiter.limits
        if self.settings.setpoint_of:
            low, high = (limits.clamp(self.stage.admit(end, value)) for end in limits)
        if self.output.link.clamped and self.target is not None:
            at = limits.clamp(value)
            low, high = (low, at) if self.target > value else (at, high)
        intended = None if self.target is None else self.intended
        return Freedom(value, Span(low, high), limiter.rate, intended)

    def follow(self, target: float, changes: Array, freedom: Freedom) -> None:
        self.intended, self.plan.values = changes, freedom.value + changes
        # Asking for no more than a device allows would hide that it still allows no more.
        if not (self.output.link.clamped and target == freedom.value and self.target is not None):
            self.target = target

    def act(self, automatic: bool, dt: float) -> None:
        output, idle = self.output, self.settings.idle
        if (action := output.decision.action) is not Action.LAW or not self.is_free:
            self.target = self.plan.values = None
        is_spared_by_the_fault = action is Action.FAULT and not self.left_out
        may_move = action in (Action.LAW, Action.IDLE) or is_spared_by_the_fault
        if output.protected or not (may_move and automatic):
            output.carry_out(dt)
        elif idle is not None and not self.is_enabled and output.known:
            output.move(idle, dt)
        elif self.target is None:
            output.hold()
        else:
            output.move(self.stage.admit(self.target, output.value), dt)
