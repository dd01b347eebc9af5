"""The valve and the motor as kinds of block. They differ in their words, and in little else."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

from plcsvc.blocks.equipment.equipment import Equipment
from plcsvc.blocks.equipment.settings import EquipmentSettings, MotorSettings, ValveSettings
from plcsvc.blocks.equipment.tags import equipment_points, motor_points
from plcsvc.core.settings import Key
from plcsvc.core.table import OnDemand, Point
from plcsvc.engine.address import Address
from plcsvc.engine.definition import BlockDefinition, Headline, ReadTag
from plcsvc.engine.mode import Mode
from plcsvc.engine.part import State
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.interlocks import is_latched


class _EquipmentDefinition(BlockDefinition[EquipmentSettings]):
    faceplate = "equipment"
    words: ClassVar[tuple[str, ...]]  # the names of the values of the State tag
    command: ClassVar[str]

    def build(self, wiring: Wiring) -> Equipment:
        block = Equipment(self.settings, self.words, wiring)
        block.points = OnDemand(self._points, block)
        return block

    def _points(self, block: Equipment) -> Iterable[Point]:
        return equipment_points(block, self.command)

    def writes(self) -> list[tuple[Key, Address]]:
        return [(("out",), self.settings.out)]

    def check(self, blocks: Mapping[str, BlockDefinition[Any]], scan: float) -> None:
        for key in ("confirm_time", "return_time"):
            if key in self.settings.model_fields_set and getattr(self.settings, key) < scan:
                self.reject((key,), f"is shorter than the scan, {scan:g} s; lengthen it")

    @classmethod
    def stored_outputs(cls, state: State) -> tuple[list[str], Mode]:
        """Return the output as Off if it waits for Reset, so that no successor starts it."""
        waits = is_latched(state) or state["trip"]["text"] or state["fault"]["text"]
        return state["drive"]["subject"][:1], Mode.OFF if waits else Mode.AUTO

    def trace_columns(self) -> list[str]:
        return ["Command", "State"]

    def headline(self) -> Headline:
        return Headline(state="State", owner="Owner")

    def abnormalities(self, read: ReadTag) -> list[str]:
        if first := read("FirstOut"):
            return [f"Tripped by {first}"]
        return ["Fault"] if read("ActualMode") == Mode.FAULT else []


class ValveDefinition(_EquipmentDefinition):
    table = noun = "valve"
    Settings = ValveSettings
    words = "Closed", "Opening", "Open", "Closing", "Fault"
    command = "True opens it, and false closes it"
    metrics: ClassVar = {"state": "State"}


class MotorDefinition(_EquipmentDefinition):
    table = noun = "motor"
    Settings = MotorSettings
    words = "Stopped", "Starting", "Running", "Stopping", "Fault"
    command = "True starts it, and false stops it"
    metrics: ClassVar = {"state": "State", "run_hours": "RunHours"}

    def _points(self, block: Equipment) -> Iterable[Point]:
        return *super()._points(block), *motor_points(block)
