"""The output stage: where an output is wanted, who asked for that, and what the device has."""

from collections.abc import Callable, Iterable, Mapping
from enum import Enum

from plcsvc.core.quality import GOOD, UNCERTAIN, WAITING
from plcsvc.core.settings import Span
from plcsvc.core.table import Point
from plcsvc.core.tags import Tag, require_within
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.mode import Mode
from plcsvc.engine.part import Part, State, carried, published, retained, retained_periodically
from plcsvc.engine.wiring import Wiring
from plcsvc.parts import modes as m
from plcsvc.parts.actuator import Actuator
from plcsvc.parts.limiter import Limiter
from plcsvc.parts.modes import Action, Decision, Facts
from plcsvc.parts.out_settings import OutSettings
from plcsvc.parts.recovery import FaultSettings
from plcsvc.parts.refusals import RefusalWatch
from plcsvc.parts.signals import Analogue
from plcsvc.parts.stage import HEALTHY, Direct, Link, Stage

UNDECIDED = Decision(Mode.INITIALISING, Action.WAIT, NOT_HEARD.text)

_NO_VALUE = Problem("the output's node has no value; nothing is sent until OUT is set in Manual")
_OVERDUE = Problem(f"{_NO_VALUE.text}, or the file gives out.initial")


class Origin(Enum):
    """Where OUT's present value came from."""

    FOUND = "the device had it"
    DRIVEN = "a law, a signal or a person asked for it"
    FORCED = "an interlock gave it"
    SAFE = "it is the safe value"


_FOUND, _DRIVEN, _FORCED, _SAFE = Origin  # Python 3.11 is slow to look a member up.


class ControlOutput(Part):
    """One output of a block. Nothing is written until it is known, or is given a value."""

    value: float = carried(0.0)
    last: float = carried(0.0)  # the last value that a law, a signal or a person asked for
    known: bool = carried(False)
    origin: Origin = carried(_FOUND)
    link: Link = carried(Link(not_heard=NOT_HEARD))
    facts: Facts = published({m.OUTPUT_UNHEARD: NOT_HEARD})
    decision: Decision = carried(UNDECIDED)
    protected: bool = carried(False)  # The decision calls for a safety action.
    manual: float | None = retained_periodically(None)  # A rate limit may make OUT lag behind it.
    scaling: tuple[float, ...] = retained(())  # what the values above were measured on
    overruled: str = retained("")  # what became of the operator's value
    overruled_by_fault: bool = retained(False)
    in_contact: bool = carried(False)  # Nothing but this block can have moved the actuators.
    _is_quiet: bool = carried(False)  # It has no facts, and no refusal to watch.
    _unknown_for: float = carried(0.0)
    _manual_is_unchecked: bool = carried(False)

    def __init__(self, stage: Stage, limiter: Limiter, safe: float | None) -> None:
        """Make an output that goes to `safe`, if that is given, at a fault and at a stop."""
        super().__init__()
        self.stage, self.limiter, self.safe = stage, limiter, safe
        self.fails_safe = self._safe_at_clean_stop = safe is not None
        self._safety_values: tuple[float, ...] = ()
        self._label = ""
        self.value = limiter.limits.low
        self.scaling = *stage.scaling(), *limiter.scale
        self._refusals = [RefusalWatch(actuator.output) for actuator in stage.actuators]
        self._timeout = max((actuator.device.timeout for actuator in stage.actuators), default=0)

    @classmethod
    def on_node(cls, node: Analogue, wiring: Wiring, safe: float | None) -> "ControlOutput":
        return cls(Direct(Actuator(node, wiring)), Limiter(node.range, None, 0.0), safe)

    @classmethod
    def under_control(
        cls, out: OutSettings, stage: Stage, block: FaultSettings, trips: Iterable[float | None]
    ) -> "ControlOutput":
        """Make a controller's output. `trips` are its interlocks' values, with None for `safe`."""
        self = cls(stage, Limiter(out.range, out.limits, out.rate), out.safe)
        self.fails_safe &= block.on_fault != "hold"
        self._safe_at_clean_stop = block.on_stop == "safe" if block.on_stop else self.fails_safe
        values = (
            out.safe if v is None else v for v in (*trips, *[None] * self._safe_at_clean_stop)
        )
        self._safety_values, self._label = tuple(v for v in values if v is not None), "OUT"
        return self

    def parts(self) -> Mapping[str, Part]:
        return {f"refusals{number}": watch for number, watch in enumerate(self._refusals)}

    def state_identity(self) -> object:
        return self.stage.destinations()

    def load(self, state: State) -> None:
        """Take the state. On another scale its numbers mean nothing, but its faults stand."""
        scaling = self.scaling
        super().load(state)
        if self.scaling != scaling:
            self.scaling, self.manual, self.origin = scaling, None, _FOUND
            self.known = self.in_contact = False

    def after_restart(self, clean: bool) -> None:
        """Allow for the fault action that was taken, but not stored, when the service died."""
        self._manual_is_unchecked = True
        self.stage.after_restart(self.safe if self.fails_safe and not clean else None)

    def trust_only_the_device(self) -> None:
        """Forget the retained value, a relay's duty, and `initial`."""
        self.manual = None
        for actuator in self.stage.actuators:
            actuator.trust_only_the_device()

    def lose_contact(self) -> None:
        """Go on from what the device has, and not from what was last asked of it."""
        self.in_contact = False

    def stops_safe(self, clean: bool) -> bool:
        return self._safe_at_clean_stop if clean else self.fails_safe

    @property
    def made_safe(self) -> bool:
        """Whether a safety action gave it its value, and nothing has moved it since."""
        return self.origin is _SAFE or self.origin is _FORCED

    # What the devices say.

    def update(self, dt: float) -> None:
        link = self.stage.link()
        if link is HEALTHY and self.in_contact and self._is_quiet:
            return
        for watch in self._refusals:
            watch.update()
        if link.lost or link.not_heard:
            self.in_contact = False
        elif link.not_listening:
            self._follow()
            self.in_contact, self.manual = False, None
        elif self.made_safe:
            # The safe value is still owed, wherever the device is now. If it does not say where
            # that is, nothing else may follow until it has taken the safe value.
            self.in_contact = self.stage.position() is not None
            link = link if self.in_contact or link.refused else link._replace(not_heard=NOT_HEARD)
        elif not self.in_contact or link.refused or link.clamped:
            self._follow()
        reachable = not (link.lost or link.not_heard or link.not_listening)
        self._unknown_for = self._unknown_for + dt if reachable and not self.known else 0.0
        self._review(link)

    def _review(self, link: Link) -> None:
        rejected = next((watch.rejection for watch in self._refusals if watch.rejection), None)
        waiting = self._unknown_for and not self.known and self.manual is None
        overruled = Problem(self.overruled) if self.overruled else None
        faults = {m.OUTPUT_LOST: link.lost, m.REFUSED: link.refused, m.REJECTED: rejected}
        facts = {
            **{k: v.about(self._label) if v and self._label else v for k, v in faults.items()},
            m.OUTPUT_UNHEARD: link.not_heard,
            m.NOT_LISTENING: link.not_listening,
            m.CLAMPED: link.clamped,
            m.OUTPUT_SLOW: link.slow,
            m.NO_VALUE: _NO_VALUE if waiting else None,
            m.VALUE_OVERDUE: _OVERDUE if waiting and self._unknown_for > self._timeout else None,
            m.UNSAFE: link.clamped if self.made_safe else None,
            m.OVERRULED: overruled,
            m.OVERRULED_BY_FAULT: overruled if self.overruled_by_fault else None,
            m.DOWNSTREAM_FAULT: m.TRUE if link.downstream_fault else None,
            m.DOWNSTREAM_RIDES: m.TRUE if link.downstream_riding_through else None,
        }
        self.link, self.facts = link, m.present(facts)
        self._is_quiet = not (self.facts or any(watch.barrier for watch in self._refusals))

    def _follow(self) -> None:
        """Continue from where the actuators really are, which may not be where we put them."""
        position = self.stage.position()
        if self._manual_is_unchecked:
            self._check_manual(position)
        self.known = self.in_contact = position is not None
        self.value, self.origin = self.value if position is None else position, _FOUND
        for actuator in self.stage.actuators:
            actuator.follow()

    def _check_manual(self, position: float | None) -> None:
        """Drop a retained value that would undo a safety action which was never stored."""
        self._manual_is_unchecked = False
        tolerance = self.limiter.scale.width / 200

        def is_at(value: float) -> bool:
            return position is not None and abs(position - value) <= tolerance

        if self.manual is None or is_at(self.manual):
            return
        if self.fails_safe or any(map(is_at, self._safety_values)):
            self._overrule("while the service was down", by_fault=True)

    # What the tag shows.

    def read(self) -> float:
        link = self.link
        if link.clamped or (link.not_listening and not self.known):
            position = self.stage.position()
            return self.value if position is None else position
        return self.value

    def quality(self) -> int:
        if self.known:
            return GOOD if self.stage.delivered else UNCERTAIN
        # The loop downstream runs later, and may have found its value in this same scan.
        found = self.link.not_listening and self.stage.position() is not None
        return GOOD if found else WAITING

    def point(self, tag: Tag, write: Callable[[float], None]) -> Point:
        def check(value: float) -> None:
            require_within(value, self.limiter.limits)

        return Point(tag, self.read, write, self.quality, check=check)

    # Commands.

    def set_manual(self, value: float, by_person: bool) -> None:
        self.manual, self._manual_is_unchecked = value, False
        if not (self.limiter.rate and self.known):
            self.jump(value)
        self.try_again(by_person)

    def aim_at(self, value: float | None) -> None:
        """Make this the operator's value, without moving there."""
        self.manual = value

    def take_over(self, by_operator: bool) -> None:
        """Begin another mode. The operator inherits a law's value, but not a safety action's."""
        self.manual = self.value if by_operator and self.origin is _DRIVEN else None

    def try_again(self, by_person: bool) -> None:
        """Clear what a command puts right. Only a person may have a refused value tried again."""
        self.overruled, self.overruled_by_fault, link = "", False, self.link
        for watch in self._refusals if by_person else ():
            watch.try_again()
        if by_person and self.made_safe and link.refused and not link.lost:
            # A device that refuses the safe value would otherwise keep it in Fault for good.
            self.stage.release()
            self._follow()
            link = link._replace(refused=None)
        self._review(link)

    def obey_limits(self, before: Span) -> None:
        """Take OUT along with a limit that moves, unless it was outside the limits already."""
        if self.manual is not None:
            self.manual = self.limiter.limits.clamp(self.manual)
        crossed = before.holds(self.value) and not self.limiter.limits.holds(self.value)
        if crossed and self.known and self.origin is _FOUND:
            self.jump(self.limiter.limits.clamp(self.value))

    # What it does in a scan.

    def decide(self, decision: Decision) -> None:
        action, self.decision = decision.action, decision
        goes_safe = action in (Action.SAFE, Action.REST) or (
            action is Action.FAULT and self.fails_safe
        )
        self.protected = goes_safe or action in (Action.INTERLOCK, Action.OFF)

    def carry_out(self, dt: float) -> None:
        """Do what the decision says, where that is neither a law's move nor a safety action."""
        if self.protected:
            return
        if self.decision.action is Action.MANUAL and self.manual is not None:
            self.manual = self.limiter.limits.clamp(self.manual)
            self.move(self.manual, dt)
        elif self.decision.action is Action.WAIT:
            self.wait()
        else:
            self.hold()

    def protect(
        self, action: Action, by_hand: bool, interlock: str, value: float | None, last: bool
    ) -> bool:
        """Take the action if it is a safety action, and say so. `value` is the interlock's."""
        fault = self.decision.fault
        if action is Action.OFF and self.safe is None:
            self.stage.switch_off()
            self.origin, self.in_contact = _FOUND, False
            return True
        why = {
            Action.INTERLOCK: f"by interlock {interlock}",
            Action.OFF: "by Off",
            Action.SAFE: f"by a fault ({fault and fault.text})",
            Action.REST: "by its owner",
        }.get(Action.SAFE if action is Action.FAULT and self.fails_safe else action)
        value = value if action is Action.INTERLOCK else None
        if why is None or (value is None and self.safe is None):
            return False
        if fault and by_hand and self._label and self.known and not self.made_safe:
            # A value that the operator has left alone counts as set, so that its loss is reported.
            self.manual = self.value if self.manual is None else self.manual
        self.force(value, why, by_fault=bool(fault) and action is not Action.OFF, last=last)
        return True

    def rest(self) -> None:
        """Give up an owner's value for the safe one, which is owed even to a lost device."""
        self.manual = None
        if self.decision.action is Action.REST or not self.made_safe:
            self.force(None, "by its owner", by_fault=False, last=True)
        self.try_again(by_person=False)

    def move(self, target: float, dt: float) -> None:
        """Move toward `target`, within the limits and the rate limit."""
        self.value = self.limiter.move(self.value if self.known else target, target, dt)
        self.last, self.known, self.origin = self.value, True, _DRIVEN
        self.stage.drive(self.value)

    def send(self, value: float) -> None:
        """Go straight to `value`. The safe value is sent as a safety action is, without delay."""
        self.value, self.known = value, True
        if value == self.safe:
            self.origin = _SAFE
            self.stage.force(value, safe=True)
        else:
            self.origin = _DRIVEN
            self.stage.drive(value)

    def jump(self, value: float) -> None:
        """Go on from `value`, whatever the rate limit says."""
        self.value, self.known, self.origin = value, True, _DRIVEN

    def hold(self) -> None:
        if self.made_safe or not self.known:
            self.wait()
        elif self.origin is _DRIVEN:
            self.move(self.value, 0.0)
        else:
            self.stage.hold(self.value)

    def wait(self) -> None:
        """Write nothing, except to keep up a safety action."""
        if self.made_safe:
            self.stage.force(self.value, self.origin is _SAFE)
        else:
            self.stage.release()
            self.in_contact = False

    def force(self, value: float | None, why: str, by_fault: bool, last: bool = False) -> None:
        """Take a safety action, which outranks the limits and the rate. None is the safe value."""
        if not (self.known or last) and self.stage.out_of_reach:
            return  # A device that comes late must not be met with a step that nobody needs.
        origin, value = (_SAFE, self.safe) if value is None else (_FORCED, value)
        assert value is not None
        if self.manual not in (None, value):
            self._overrule(why, by_fault)
        self.manual = None
        if not self.link.not_listening:
            self.value, self.known, self.origin = value, True, origin
        self.stage.force(value, origin is _SAFE)

    def leave(self, last: float | None, safety: bool) -> None:
        """Set the last value. What a safety action asked for must still arrive."""
        if self.made_safe:
            self.stage.leave(self.value, self.origin is _SAFE)
        if not safety:  # A relay stays on only for a safety action whose cause is still there.
            self.stage.leave(None if self.made_safe else last, safe=False)

    def _overrule(self, why: str, by_fault: bool) -> None:
        self.overruled = f"OUT was {self.manual:.6g}, and was changed {why}; set it again"
        self.manual, self.overruled_by_fault = None, by_fault
        self._review(self.link)
