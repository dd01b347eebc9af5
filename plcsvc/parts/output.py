"""An OUT: where it is wanted, who asked for that, and whether the device has it."""

from collections.abc import Iterable, Mapping
from enum import Enum
from typing import Annotated, NamedTuple

from plcsvc.core.quality import GOOD, UNCERTAIN, WAITING
from plcsvc.core.settings import Span
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.part import Part, State, carried, retained, retained_periodically
from plcsvc.parts.limiter import Limiter
from plcsvc.parts.out_settings import OutSettings
from plcsvc.parts.refusals import RefusalWatch
from plcsvc.parts.stage import HEALTHY, Link, Stage

_NO_VALUE = Problem("the output's node has no value; nothing is sent until OUT is set in Manual")
_OVERDUE = Problem(f"{_NO_VALUE.text}, or the file gives out.initial")


class OutputFacts(NamedTuple):
    link: Link = HEALTHY
    rejected: Annotated[Problem | None, "The device keeps refusing a value"] = None
    no_value: Annotated[Problem | None, "The output's node has no value"] = None
    overdue: Annotated[Problem | None, "The node has had no value for `timeout`"] = None
    unsafe: Annotated[Problem | None, "The device limits a safety action's value"] = None
    overruled: Annotated[Problem | None, "A safety action replaced the operator's value"] = None
    overruled_by_fault: Annotated[Problem | None, "A fault replaced the operator's value"] = None


_ALL_WELL = OutputFacts()


class Origin(Enum):
    """Where OUT's present value came from."""

    FOUND = "the device had it"
    DRIVEN = "a law, a signal or a person asked for it"
    FORCED = "an interlock gave it"
    SAFE = "it is the safe value"


_FOUND, _DRIVEN, _FORCED, _SAFE = Origin  # Python 3.11 is slow to look a member up.


class ControlOutput(Part):
    """Nothing is written until OUT is known, or a person or a safety action gives it a value."""

    value: float = carried(0.0)
    last: float = carried(0.0)  # the last value that a law, a signal or a person asked for
    known: bool = carried(False)
    origin: Origin = carried(_FOUND)
    facts: OutputFacts = carried(OutputFacts(Link(not_heard=NOT_HEARD)))
    manual: float | None = retained_periodically(None)  # A rate limit may make OUT lag behind it.
    scaling: tuple[float, ...] = retained(())  # what the values above were measured on
    overruled: str = retained("")  # what became of the operator's value
    overruled_by_fault: bool = retained(False)
    in_contact: bool = carried(False)  # nothing but this block can have moved the actuators
    _watching: bool = carried(False)  # A refusal of one value may yet be repeated.
    _unknown_for: float = carried(0.0)
    _manual_is_unchecked: bool = carried(False)

    def __init__(
        self, out: OutSettings, stage: Stage, on_fault: str, safety_values: Iterable[float]
    ) -> None:
        """A stop or an interlock may give OUT one of the `safety_values` in Manual."""
        super().__init__()
        self._safe, self._safety_values = out.safe, tuple(safety_values)
        self._fails_safe = on_fault == "safe"
        self.stage = stage
        self.limiter = Limiter(out.range, out.limits, out.rate)
        self.value = self.limiter.limits.low
        self.scaling = *stage.scaling(), *out.range
        self._refusals = [RefusalWatch(actuator.output) for actuator in stage.actuators]
        self._timeout = max((actuator.device.timeout for actuator in stage.actuators), default=0)

    def parts(self) -> Mapping[str, Part]:
        return {f"refusals{number}": watch for number, watch in enumerate(self._refusals)}

    def state_identity(self) -> object:
        return self.stage.destinations()

    def restore(self, state: State) -> None:
        """On another scale the numbers mean nothing, but every fault and latch still stands."""
        scaling = self.scaling
        super().restore(state)
        if self.scaling != scaling:
            self.scaling, self.manual, self.origin = scaling, None, _FOUND
            self.known = self.in_contact = False

    def restarted(self, clean: bool) -> None:
        """When the service dies, the scan takes the fault action, and cannot record that it did."""
        self._manual_is_unchecked = True
        made_safe = not clean and self._fails_safe
        self.stage.restarted(self._safe if made_safe else None)

    def distrust(self) -> None:
        """Only what the devices hold counts: no retained value, no duty, and no `initial`."""
        self.manual = None
        for actuator in self.stage.actuators:
            actuator.distrust()

    @property
    def made_safe(self) -> bool:
        """A safety action gave OUT its value, and nothing has moved it since."""
        return self.origin is _SAFE or self.origin is _FORCED

    # What the devices say.

    def update(self, dt: float) -> None:
        link = self.stage.link()
        if link is HEALTHY and self.in_contact and self.facts is _ALL_WELL and not self._watching:
            return
        for watch in self._refusals:
            watch.update()
        self._watching = any(watch.barrier for watch in self._refusals)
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
        lost, refused = (each and each.about("OUT") for each in (link.lost, link.refused))
        self._review(link._replace(lost=lost, refused=refused))

    def _review(self, link: Link) -> None:
        rejected = next((watch.rejection for watch in self._refusals if watch.rejection), None)
        waiting = self._unknown_for and not self.known and self.manual is None
        overruled = Problem(self.overruled) if self.overruled else None
        facts = OutputFacts(
            link,
            rejected and rejected.about("OUT"),
            _NO_VALUE if waiting else None,
            _OVERDUE if waiting and self._unknown_for > self._timeout else None,
            link.clamped if self.made_safe else None,
            overruled,
            overruled if self.overruled_by_fault else None,
        )
        self.facts = _ALL_WELL if facts == _ALL_WELL else facts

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
        """After a restart, a retained value must not undo a safety action that went unrecorded."""
        self._manual_is_unchecked = False
        tolerance = self.limiter.scale.width / 200

        def is_at(value: float) -> bool:
            return position is not None and abs(position - value) <= tolerance

        if self.manual is None or is_at(self.manual):
            return
        if self._fails_safe or any(map(is_at, self._safety_values)):
            self._overrule("while the service was down", by_fault=True)

    # What the tag shows.

    def read(self) -> float:
        link = self.facts.link
        if link.clamped or (link.not_listening and not self.known):
            position = self.stage.position()
            return self.value if position is None else position
        return self.value

    def quality(self) -> int:
        if self.known:
            return GOOD if self.stage.delivered else UNCERTAIN
        # The loop downstream runs later, and may have found its value in this same scan.
        found = self.facts.link.not_listening and self.stage.position() is not None
        return GOOD if found else WAITING

    # A person's commands.

    def set_manual(self, value: float) -> None:
        self.manual, self._manual_is_unchecked = value, False
        if not (self.limiter.rate and self.known):
            self.jump(value)
        self.try_again()

    def take_over(self, by_operator: bool) -> None:
        """The operator inherits a value that a law asked for, but not that of a safety action."""
        self.manual = self.value if by_operator and self.origin is _DRIVEN else None

    def adopt_as_manual(self) -> None:
        """Count a value that the operator has left alone as set, so that its loss is reported."""
        if self.manual is None and self.known and not self.made_safe:
            self.manual = self.value

    def try_again(self) -> None:
        self.overruled, self.overruled_by_fault = "", False
        for watch in self._refusals:
            watch.try_again()
        link = self.facts.link
        if self.made_safe and link.refused and not link.lost:
            # A device that refuses the safe value would otherwise keep it in Fault for good.
            self.stage.release()
            self._follow()
            link = link._replace(refused=None)
        self._review(link)

    def obey_limits(self, before: Span) -> None:
        """A limit that moves takes OUT along, unless OUT was outside the limits already."""
        if self.manual is not None:
            self.manual = self.limiter.limits.clamp(self.manual)
        crossed = before.holds(self.value) and not self.limiter.limits.holds(self.value)
        if crossed and self.known and self.origin is _FOUND:
            self.jump(self.limiter.limits.clamp(self.value))

    # What it does in a scan.

    def move(self, target: float, dt: float) -> None:
        """Toward `target`, within the limits and the rate limit."""
        self.value = self.limiter.move(self.value if self.known else target, target, dt)
        self.last, self.known, self.origin = self.value, True, _DRIVEN
        self.stage.drive(self.value)

    def obey_operator(self, dt: float) -> None:
        if self.manual is None:
            self.hold()
        else:
            self.manual = self.limiter.limits.clamp(self.manual)
            self.move(self.manual, dt)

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
        """A safety action, which outranks the limits and the rate. None is the safe value."""
        if not (self.known or last) and self.stage.out_of_reach:
            return  # A device that comes late must not be met with a step that nobody needs.
        origin, value = (_SAFE, self._safe) if value is None else (_FORCED, value)
        assert value is not None
        if self.manual not in (None, value):
            self._overrule(why, by_fault)
        self.manual = None
        if not self.facts.link.not_listening:
            self.value, self.known, self.origin = value, True, origin
        self.stage.force(value, origin is _SAFE)

    def switch_off(self) -> None:
        if self._safe is None:
            self.stage.switch_off()
            self.origin, self.in_contact = _FOUND, False
        else:
            self.force(None, "by Off", by_fault=False)

    def leave(self, last: float | None, safety: bool) -> None:
        """No more scans will follow. What a safety action asked for must still arrive."""
        if self.made_safe:
            self.stage.leave(self.value, self.origin is _SAFE)
        if not safety:  # A relay stays on only for a safety action whose cause is still there.
            self.stage.leave(None if self.made_safe else last, safe=False)

    def _overrule(self, why: str, by_fault: bool) -> None:
        self.overruled = f"OUT was {self.manual:.6g}, and was changed {why}; set it again"
        self.manual, self.overruled_by_fault = None, by_fault
        self._review(self.facts.link)
