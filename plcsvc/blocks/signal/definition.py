"""The signal as a kind of block."""

from collections.abc import Iterator
from typing import ClassVar

from plcsvc.blocks.signal.origins import Contact, Origin
from plcsvc.blocks.signal.output import OutputSignal
from plcsvc.blocks.signal.settings import ContactSettings, OutputSettings, SignalSettings
from plcsvc.blocks.signal.signal import DerivedSignal, Signal, ValueSignal
from plcsvc.core.settings import Key
from plcsvc.engine.address import Address, Source
from plcsvc.engine.block import Block
from plcsvc.engine.definition import BlockDefinition, Headline, ReadTag, sources_in
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.measurement import Measurement
from plcsvc.parts.values import ValueSettings


class SignalDefinition(BlockDefinition[SignalSettings]):
    table = noun = faceplate = "signal"
    Settings = SignalSettings
    metrics: ClassVar = {"pv": "PV", "forced": "Force.On"}

    def build(self, wiring: Wiring) -> Block:
        settings, table = self.settings, self.settings.origin
        if isinstance(table, OutputSettings):
            return OutputSignal(settings, wiring, table)
        if isinstance(table, ValueSettings):
            return ValueSignal(settings, wiring, table)
        origin: Origin
        if isinstance(table, ContactSettings):
            origin = Contact(table, wiring)
        else:
            origin = Measurement(table, wiring)
        return (Signal if table.is_on_a_device else DerivedSignal)(settings, wiring, origin)

    def reads(self) -> Iterator[tuple[Key, Source]]:
        if isinstance(origin := self.settings.origin, Source):
            yield ("input",) if self.settings.input else (), origin
        yield from sources_in(self.settings.alarms, ("alarms",))

    def writes(self) -> list[tuple[Key, Address]]:
        return [(("output",), output)] if (output := self.settings.output) else []

    def trace_columns(self) -> list[str]:
        return ["PV", "Total.Value"] if self.settings.total else ["PV"]

    def headline(self) -> Headline:
        return Headline("PV")

    def abnormalities(self, read: ReadTag) -> list[str]:
        return ["Forced"] if read("Force.On") else []
