"""Device signals that take the output away from both the law and the operator."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Self

from pydantic import model_validator

from plcsvc.core.settings import Settings, reject, setting
from plcsvc.core.table import Point, attribute, button, personal, under
from plcsvc.core.tags import Kind, Refusal, Tag, Why
from plcsvc.engine.condition import Condition, ConditionSettings
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.part import Part, State, carried, published, retained
from plcsvc.engine.wiring import Wiring
from plcsvc.parts import modes as m
from plcsvc.parts.measurement import Measurement
from plcsvc.parts.signals import MeasurementSettings


class TripSettings(ConditionSettings):
    latch: bool = setting(False, "Stay tripped, across restarts too, until an operator resets it")


class InterlockSettings(TripSettings):
    value: float | None = setting(
        None, "OUT while the interlock is tripped", otherwise="`out.safe`"
    )


class TrackSettings(Settings):
    when: ConditionSettings = setting(..., "While this holds, the loop is in Track")
    value: float | None = setting(None, "The value that OUT goes to. Give this or `signal`")
    signal: MeasurementSettings | None = setting(None, "The signal that OUT follows")

    @model_validator(mode="after")
    def _has_one_target(self) -> Self:
        if (self.value is None) == (self.signal is None):
            reject((), "give either `value` or `signal` for OUT to follow")
        return self


class Interlock(Part):
    """One interlock. It fails safe: a signal that cannot be read trips it too."""

    latched: bool = retained(False)
    trip: Problem | None = carried(None)  # set while the cause is present
    bad: bool = carried(False)

    def __init__(self, name: str, settings: TripSettings, wiring: Wiring) -> None:
        super().__init__()
        self.name, self.place, self._latches = name, settings.place, settings.latch
        self.value: float | None = getattr(settings, "value", None)
        self._condition = Condition(settings, wiring.input(settings))
        self._context = wiring.context

    @property
    def waiting(self) -> bool:
        return self._condition.waiting

    @property
    def reason(self) -> Problem | None:
        """The reason why the interlock is tripped or latched, or None if it is not."""
        if self.trip or not (self.latched and self._latches):
            return self.trip
        state = "latched" if self.waiting else "clear"
        return Problem(f"interlock {self.name}: {state}, and waits for Reset")

    @property
    def is_clear(self) -> bool:
        return self._condition.holds() is False

    def update(self) -> None:
        if self.waiting:
            return
        holds = self._condition.holds()
        self.bad = holds is None
        if self.bad:
            self.trip = self._condition.problem().about(f"interlock {self.name}: its signal is bad")
        else:
            self.trip = Problem(f"interlock {self.name}") if holds else None
        latched = self._latches and (self.latched or holds is not False)
        self._context.has_latched |= latched and not self.latched
        self.latched = latched

    def points(self) -> Iterator[Point]:
        yield Point(Tag("Tripped", Kind.BOOLEAN, "It has the output"), lambda: bool(self.reason))
        if self._latches:
            yield personal(button("Reset", "release it once its cause has gone", self.reset))

    def reset(self) -> None:
        if not self.is_clear or self._condition.channel.device.stall:
            raise Refusal(Why.INVALID_STATE, "its cause is still there, or its signal is bad")
        self.latched, self.trip = False, None


class Interlocks(Part):
    """The interlocks of one block. Of those that are tripped, the first in the file acts."""

    facts: m.Facts = published({})
    _is_clear: bool = carried(False)
    first_tripped: str = carried("")
    first_out: str = retained("")  # the interlock that began the present trip, or the last
    _is_tripped: bool = retained(False)
    latched_signals: tuple[str, ...] = retained(())

    def __init__(self, table: Mapping[str, TripSettings], wiring: Wiring) -> None:
        super().__init__()
        self._all = {name: Interlock(name, settings, wiring) for name, settings in table.items()}
        self.exist = bool(table)
        self.facts = {m.INTERLOCK_UNHEARD: NOT_HEARD} if table else {}

    @property
    def tripped(self) -> Problem | None:
        return self.facts.get(m.TRIPPED)

    @property
    def value(self) -> float | None:
        """The value that the first tripped interlock gives. None is the safe value."""
        return self._all[self.first_tripped].value if self.first_tripped else None

    def parts(self) -> Mapping[str, Part]:
        return {f"interlock {name}": interlock for name, interlock in self._all.items()}

    def load(self, state: State) -> None:
        """Load the state. A renamed interlock stays latched if its signal is the same."""
        super().load(state)
        for name, interlock in self._all.items():
            if f"interlock {name}" not in state:
                interlock.latched = interlock.place in self.latched_signals
        self._review()

    def update(self) -> None:
        every = self._all.values()
        if self._is_clear and all(interlock.is_clear for interlock in every):
            return
        for interlock in every:
            interlock.update()
        self._review()

    def reset(self) -> None:
        """Release each latch whose cause has gone."""
        for interlock in self._all.values():
            with suppress(Refusal):
                interlock.reset()
        self._review()

    def points(self) -> Iterator[Point]:
        for name, interlock in self._all.items():
            yield from under(f"Interlocks.{name}", interlock.points())

    def points_with_first_out(self) -> Iterator[Point]:
        yield from self.points()
        if self._all:
            about = "The interlock that tripped first, in the present trip or the last"
            yield attribute(Tag("FirstOut", Kind.STRING, about), self, "first_out")

    def _review(self) -> None:
        every = self._all.values()
        first = next((each for each in every if each.reason), None)
        self.latched_signals = tuple(each.place for each in every if each.latched)
        if first and not self._is_tripped:
            self.first_out = first.name
        self.first_tripped = first.name if first else ""
        if first or not any(each.waiting for each in every):
            self._is_tripped = bool(first)
        facts = {
            m.TRIPPED: first.reason if first else None,
            m.BAD_INTERLOCK: next((each.trip for each in every if each.bad), None),
            m.INTERLOCK_UNHEARD: NOT_HEARD if any(each.waiting for each in every) else None,
        }
        self.facts = m.present(facts)
        self._is_clear = not self.facts


def is_latched(stored: State) -> bool:
    """Say whether any interlock was latched, from the stored state of the part that has them."""
    return bool(stored.get("interlocks", {}).get("latched_signals"))


class Tracker(Part):
    active: Problem | None = carried(None)
    problem: Problem | None = carried(NOT_HEARD)

    def __init__(self, settings: TrackSettings, wiring: Wiring) -> None:
        super().__init__()
        self._settings = settings
        self._condition = Condition(settings.when, wiring.input(settings.when))
        self._signal = Measurement(settings.signal, wiring) if settings.signal else None

    def parts(self) -> Mapping[str, Part | None]:
        return {"signal": self._signal}

    @property
    def value(self) -> float:
        return self._signal.value if self._signal else self._settings.value or 0.0

    def update(self, dt: float) -> None:
        holds = self._condition.holds()
        self.problem = self._condition.problem() if holds is None else None
        if self._signal:
            self._signal.update(dt)
            self.problem = self.problem or (self._signal.problem if holds else None)
        self.active = _TRACKING if holds and not self.problem else None


_TRACKING = Problem("its tracking signal is on")
