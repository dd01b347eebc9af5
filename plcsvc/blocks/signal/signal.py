"""The signals that drive no device: inputs, calculations and stored values."""

from collections.abc import Iterator

from plcsvc.blocks.signal.display import Display
from plcsvc.blocks.signal.origins import Origin, StoredValue
from plcsvc.blocks.signal.settings import SignalSettings
from plcsvc.core.settings import Key
from plcsvc.core.table import OnDemand, Point
from plcsvc.engine.block import Block, Cause
from plcsvc.engine.part import Part, State
from plcsvc.engine.tag_channel import NO_SOURCES
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.values import ValueSettings


class Signal(Block):
    """An input from a device."""

    rank = 1  # A program that does not declare what it reads still finds this scan's inputs.

    def __init__(self, settings: SignalSettings, wiring: Wiring, origin: Origin) -> None:
        super().__init__(wiring, settings.alarms.fault)
        self._display = Display(settings, wiring, origin)
        self.alarms += self._display.alarms
        self.points = OnDemand(self._points)

    def parts(self) -> dict[str, Part | None]:
        return self._display.parts() | {"Fault": self.fault_alarm}

    def restore(self, state: State, cause: Cause) -> None:
        super().restore(state, cause)
        self._display.follow_reload(state)

    def live_settings(self) -> dict[Key, object]:
        return self._display.live_settings()

    def execute(self, now: float, dt: float) -> None:
        self._display.update(dt)

    def _points(self) -> Iterator[Point]:
        yield self._display.pv_point()
        yield from self._display.points(self._display.reason)


class DerivedSignal(Signal):
    """A signal whose input is a tag or an expression, and which may so be part of a circle."""

    def __init__(self, settings: SignalSettings, wiring: Wiring, origin: Origin) -> None:
        super().__init__(settings, wiring, origin)
        self._channel, self.bad_quality_sources = wiring.derived[0], frozenset([self.name])

    def execute(self, now: float, dt: float) -> None:
        self._display.update(dt)
        is_bad, sources = self._display.pv.problem, self._channel.bad_quality_sources
        self.bad_quality_sources = sources | {self.name} if is_bad else NO_SOURCES


class ValueSignal(Signal):
    """A stored value. People and blocks share it, so nobody owns it."""

    def __init__(self, settings: SignalSettings, wiring: Wiring, value: ValueSettings) -> None:
        super().__init__(settings, wiring, stored := StoredValue(float(value.value)))
        self.stored, self._tag = stored, value.tag("PV", "Its value")._replace(history=True)

    def live_settings(self) -> dict[Key, object]:
        return super().live_settings() | {("value",): self._tag.kind.type(self.stored.value)}

    def _points(self) -> Iterator[Point]:
        display = self._display
        yield display.pv_point()._replace(tag=self._tag, write=self._write)
        yield from display.points(lambda: display.reason() or self.stored.doubt)

    def _write(self, value: float) -> None:
        self._display.require_no_force()
        self.stored.write(value)
