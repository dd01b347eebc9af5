"""The origins of a signal's PV, apart from a `Measurement`. False is 0 and true is 1."""

import math
from typing import Protocol

from plcsvc.blocks.signal.settings import ContactSettings
from plcsvc.core.duration import INSTANT
from plcsvc.core.quality import GOOD, SENSOR_FAILURE, STALE, WAITING
from plcsvc.engine.condition import Condition
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.part import Part, carried, published, retained
from plcsvc.engine.wiring import Wiring


class Origin(Protocol):
    value: float
    quality: int
    problem: Problem | None
    source_time: float | None

    def update(self, dt: float) -> None: ...


class Contact(Part):
    """A discrete input. After a start or a fault, its first reading counts without a debounce."""

    value: float = carried(0.0)
    quality: int = carried(WAITING)
    problem: Problem | None = carried(NOT_HEARD)
    source_time: float | None = carried(None)
    _differs_for: float | None = carried(None)

    def __init__(self, settings: ContactSettings, wiring: Wiring) -> None:
        super().__init__()
        self._place, self._debounce = settings.place, settings.debounce
        self._condition = Condition(settings, wiring.input(settings))

    def state_identity(self) -> object:
        return self._place

    def update(self, dt: float) -> None:
        condition, channel = self._condition, self._condition.channel
        if channel.device.late:
            return
        if (holds := condition.holds()) is None:
            self.quality, self.problem = channel.quality or SENSOR_FAILURE, condition.problem()
            self.source_time = None
            return
        if holds != self.value and self._debounce and not self.problem:
            self._differs_for = 0.0 if self._differs_for is None else self._differs_for + dt
            if self._differs_for < self._debounce - INSTANT:
                return
        self.value, self.quality, self.problem = float(holds), GOOD, None
        self.source_time, self._differs_for = channel.source_time, None


class StoredValue(Part):
    """A value that is written. It is retained as a tag, so a new value in the file replaces it."""

    quality: int = retained(GOOD)
    doubt: str = retained("")  # why the program that writes the value has stopped

    problem: Problem | None = None
    source_time: float | None = None

    def __init__(self, value: float) -> None:
        super().__init__()
        self.value = value

    def update(self, dt: float) -> None:
        """Do nothing, since only a write changes the value."""

    def write(self, value: float) -> None:
        self.value = float(value)
        self.set_stale_reason("")

    def set_stale_reason(self, why: str) -> None:
        self.doubt, self.quality = why, STALE if why else GOOD


class Force(Part):
    """An engineer's stand-in for PV. A reload keeps it, and a restart does not."""

    user: str = published("")  # who forced the signal; empty while the force is off
    value: float = carried(math.nan)  # NaN follows PV, until a value is given or the force is on.

    problem: Problem | None = None

    def __init__(self, meaning: object) -> None:
        super().__init__()
        self._meaning = meaning

    def state_identity(self) -> object:
        return self._meaning

    def end(self) -> None:
        self.user, self.value = "", math.nan
