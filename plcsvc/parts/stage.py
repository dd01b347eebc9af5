"""The output stage: the actuators or the port to which a block's output goes."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from plcsvc.core.table import Point
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.part import Part
from plcsvc.parts.actuator import Actuator


class Link(NamedTuple):
    """The state of the link between a block and whatever takes its output."""

    lost: Problem | None = None
    not_heard: Problem | None = None
    refused: Problem | None = None
    clamped: Problem | None = None
    slow: Problem | None = None
    not_listening: Problem | None = None
    downstream_fault: bool = False  # A fault keeps the receiver from listening.
    downstream_riding_through: bool = False  # The receiver may still ride through that fault.


HEALTHY = Link()


class Stage(Part):
    def __init__(self, actuators: Mapping[str, Actuator]) -> None:
        super().__init__()
        self.named = actuators
        self.actuators = list(actuators.values())

    def parts(self) -> Mapping[str, Part | None]:
        return {f"actuator {name}": actuator for name, actuator in self.named.items()}

    def destinations(self) -> list[str]:
        """Return where the output goes, as the retained state names it."""
        return [actuator.settings.place for actuator in self.actuators]

    def scaling(self) -> list[float]:
        """Return all the numbers that say what a value of OUT means for the devices."""
        return [number for actuator in self.actuators for number in actuator.scaling()]

    @property
    def out_of_reach(self) -> bool:
        return bool(self.actuators) and all(actuator.unreachable for actuator in self.actuators)

    def link(self) -> Link:
        link = HEALTHY
        for actuator in self.actuators:
            if actuator.is_healthy():
                continue
            output, stall = actuator.output, actuator.device.stall
            if (problem := actuator.device.halt or actuator.unreachable) is NOT_HEARD:
                link = link._replace(not_heard=problem)
            elif problem:
                link = link._replace(lost=link.lost or problem)
            elif output.refusal:
                link = link._replace(refused=link.refused or output.refusal.problem)
            elif output.clamp:
                link = link._replace(clamped=output.clamp.problem)
            if stall:
                link = link._replace(slow=stall)
        return link

    @property
    def delivered(self) -> bool:
        for actuator in self.actuators:  # noqa: SIM110 (twice as fast as all())
            if not actuator.delivered:
                return False
        return True

    def position(self) -> float | None:
        """Return the OUT that matches what the devices hold, or None if that is not known."""
        return self.actuators[0].position()

    def admit(self, demand: float, out: float) -> float:
        """Return as much of the move from `out` to `demand` as the receiver could follow."""
        return demand

    def spread(self, out: float, safe: bool) -> Sequence[float]:
        """Return each actuator's value. `safe` says that `out` is the block's safe value."""
        return (out,)

    def drive(self, out: float) -> None:
        for actuator, value in zip(self.actuators, self.spread(out, False), strict=True):
            actuator.drive(value)

    def force(self, out: float, safe: bool) -> None:
        """Drive the actuators as a safety action, which nothing may delay."""
        for actuator, value in zip(self.actuators, self.spread(out, safe), strict=True):
            actuator.drive(value, safety=True)

    def hold(self, out: float) -> None:
        """Move nothing, even if the actuators are not quite where `out` would put them."""
        for actuator in self.actuators:
            actuator.hold()

    def release(self) -> None:
        for actuator in self.actuators:
            actuator.release()

    def switch_off(self) -> None:
        for actuator in self.actuators:
            actuator.switch_off()

    def leave(self, out: float | None, safe: bool) -> None:
        """Give the actuators their final values. With no `out`, only relays are sent anything."""
        for actuator, value in self._each(out, safe):
            actuator.leave(value)

    def after_restart(self, left_at: float | None) -> None:
        """Allow for a restart. The last run sent `left_at` as it stopped, and did not store it."""
        for actuator, value in self._each(left_at, safe=True):
            actuator.after_restart(value)

    def points(self) -> Iterator[Point]:
        yield from ()

    def _each(self, out: float | None, safe: bool) -> Iterable[tuple[Actuator, float | None]]:
        values = [None] * len(self.actuators) if out is None else self.spread(out, safe)
        return zip(self.actuators, values, strict=True)


class Direct(Stage):
    """A stage with one actuator. Its own methods only make the scan faster."""

    def __init__(self, actuator: Actuator) -> None:
        super().__init__({"out": actuator})
        self._actuator = actuator

    def link(self) -> Link:
        return HEALTHY if self._actuator.is_healthy() else super().link()

    @property
    def delivered(self) -> bool:
        return self._actuator.delivered

    def drive(self, out: float) -> None:
        self._actuator.drive(out)

    def force(self, out: float, safe: bool) -> None:
        self._actuator.drive(out, safety=True)
