"""Device signals that take the output away from both the law and the operator."""

import math
from collections.abc import Iterator
from typing import Self

from pydantic import model_validator

from plcsvc.core.quality import GOOD
from plcsvc.core.settings import Settings, reject
from plcsvc.core.table import Point, attribute, button
from plcsvc.core.tags import Kind, Refusal, Tag, Why
from plcsvc.loop.image import NOT_HEARD, Wiring
from plcsvc.loop.measurement import Measurement
from plcsvc.loop.signals import Address, MeasurementSettings


class ConditionSettings(Address):
    """Holds while the signal is true, unless one of these says otherwise."""

    equals: bool = True
    above: float | None = None
    below: float | None = None

    @model_validator(mode="after")
    def _is_one_test(self) -> Self:
        if "equals" in self.model_fields_set and {"above", "below"} & self.model_fields_set:
            reject("equals", "is for a Boolean signal; remove it, or `above` and `below`")
        if self.above is not None and self.below is not None and self.above <= self.below:
            reject("above", "is not above `below`, so this would always hold; swap them")
        return self


class InterlockSettings(ConditionSettings):
    value: float | None = None  # otherwise out.safe
    latch: bool = False


class TrackSettings(Settings):
    when: ConditionSettings
    value: float | None = None
    signal: MeasurementSettings | None = None

    @model_validator(mode="after")
    def _has_one_target(self) -> Self:
        if (self.value is None) == (self.signal is None):
            reject((), "give either `value` or `signal` for OUT to follow")
        return self


class Condition:
    def __init__(self, settings: ConditionSettings, wiring: Wiring) -> None:
        self._settings = settings
        self.channel = wiring.input(settings)

    def holds(self) -> bool | None:
        """None if the signal cannot be trusted."""
        settings, value = self._settings, self.channel.value
        if self.channel.quality != GOOD or not math.isfinite(value):
            return None
        if settings.above is None and settings.below is None:
            return (value != 0) == settings.equals
        too_high = settings.above is not None and value > settings.above
        return too_high or (settings.below is not None and value < settings.below)


class Interlock:
    """Fails safe: a signal that cannot be read trips it too."""

    def __init__(self, name: str, settings: InterlockSettings, wiring: Wiring) -> None:
        self.name, self.settings = name, settings
        self._condition = Condition(settings, wiring)
        self.tripped = False
        self.reason = f"interlock {name}"

    @property
    def waiting(self) -> bool:
        return self._condition.channel.problem == NOT_HEARD

    def update(self) -> bool:
        """Whether it has just tripped."""
        holds, before = self._condition.holds(), self.tripped
        if not self.waiting:
            self.tripped = holds is not False or (before and self.settings.latch)
            detail = {None: ": its signal is bad", True: "", False: ": clear, and waits for Reset"}
            self.reason = f"interlock {self.name}{detail[holds]}"
        return self.tripped and not before

    def points(self) -> Iterator[Point]:
        yield attribute(Tag("Tripped", Kind.BOOLEAN, "It has the output"), self, "tripped")
        if self.settings.latch:
            yield button("Reset", "release it once its cause has gone", self._reset)

    def _reset(self) -> None:
        if self._condition.holds() is not False:
            raise Refusal(Why.INVALID_STATE, "its cause is still there")
        self.tripped = False


class Tracker:
    def __init__(self, settings: TrackSettings, wiring: Wiring) -> None:
        self._settings = settings
        self._condition = Condition(settings.when, wiring)
        self._signal = Measurement(settings.signal, wiring) if settings.signal else None
        self.active = False
        self.problem = ""

    @property
    def value(self) -> float:
        return self._signal.value if self._signal else self._settings.value or 0.0

    def update(self, dt: float) -> None:
        holds = self._condition.holds()
        self.active = bool(holds)
        self.problem = f"{self._settings.when} cannot be read" if holds is None else ""
        if self._signal:
            self._signal.update(dt)
            self.problem = self.problem or (self._signal.problem if holds else "")
