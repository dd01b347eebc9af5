"""Every unit of a plant file, on one clock that someone else advances."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from graphlib import CycleError, TopologicalSorter
from time import monotonic
from typing import Any

from plant_emulator.model_timer import time_limit
from plant_emulator.models.stepped import TIME_TO_START, ModelFailure
from plant_emulator.pace import Pace
from plant_emulator.settings import PlantFile
from plant_emulator.stepped_unit import SteppedUnit
from plant_emulator.tags import unit_points
from plant_emulator.unit import Hung, Unit, why_it_failed
from plcsvc.core.errors import BadInput
from plcsvc.core.settings import Span
from plcsvc.core.table import TagTable, under
from plcsvc.files.document import Document


class Plant:
    def __init__(self, document: Document, only_checking: bool = False) -> None:
        """One that is `only_checking` has all its tags, but starts no FMU."""
        self.settings = document.validate(PlantFile)
        self.serving, self.state_dir = self.settings.emulator, self.settings.emulator.state_dir
        self.endpoint = self.settings.emulator.endpoint
        self.speed = self.settings.emulator.speed
        self.seed = self.settings.emulator.seed
        patience = self.settings.emulator.watchdog
        self.units = {
            name: SteppedUnit(each, patience, only_checking) if each.is_stepped else Unit(each)
            for name, each in self.settings.unit.items()
        }
        self._blame = document.blame
        self._feeds = [
            (name, signal, source)
            for name, settings in self.settings.unit.items()
            for signal, source in settings.connect.items()
        ]
        with time_limit(max(patience, TIME_TO_START)):
            self.reset(first=True)
        self.tags = TagTable()
        for name, unit in self.units.items():
            self.tags.add(under(name, unit_points(unit)))
        self.pace = Pace(self, monotonic)
        self.modbus: Any = None
        if self.settings.modbus:
            from plant_emulator.modbus.face import ModbusFace  # Only this needs pymodbus.

            live = TagTable([*self.tags, *under("Sim", self.pace.points())])
            self.modbus = ModbusFace(self.settings.modbus, live, document.blame)

    @staticmethod
    def schema() -> dict[str, Any]:
        """The JSON Schema of the plant file."""
        from plant_emulator.schema import plant_schema  # This loads every model.

        return plant_schema()

    @property
    def signals(self) -> list[str]:
        """The tags of every unit's outputs and inputs."""
        return [
            f"{name}.{signal}"
            for name, unit in self.units.items()
            for signal in (*unit.model.outputs, *unit.model.inputs)
        ]

    @property
    def failures(self) -> dict[str, str]:
        return {name: unit.failure for name, unit in self.units.items() if unit.failure}

    def advance(self, time: float) -> None:
        """To a time, not by an amount, so asking twice does no harm."""
        period = self.settings.emulator.connect_period
        while self._feeds and (due := round((self._exchanges + 1) * period, 9)) <= time:
            self._advance(due)
            self._exchange()
        self._advance(time)

    def reset(self, first: bool = False) -> None:
        """Upstream first, so that a unit can start at rest with what it is fed."""
        self.time, self._exchanges = 0.0, 0
        started: set[str] = set()
        for name in self._upstream_first():
            fed = {
                signal: self._fed(name, signal, source)
                for signal, source in self.units[name].settings.connect.items()
                if source.partition(".")[0] in started
            }
            try:
                self.units[name].reset(f"{self.seed}/{name}", fed)
            except (Exception, SystemExit, Hung) as error:
                remedy = "; check the model and `initial`" * (not isinstance(error, ModelFailure))
                problem = f"cannot start: {why_it_failed(error)}{remedy}"
                if first:
                    raise BadInput(self._blame(f"unit.{name}", problem)) from None
                self.units[name].failure = problem
            started.add(name)

    @contextmanager
    def running(self) -> Iterator[None]:
        """Within this, a model that hangs fails its unit. The plant is closed at the end."""
        with time_limit(self.settings.emulator.watchdog), closing(self):
            yield

    def close(self) -> None:
        for unit in self.units.values():
            unit.close()

    def _advance(self, time: float) -> None:
        if time > self.time:
            for unit in self.units.values():
                unit.advance(time)
            self.time = time

    def _exchange(self) -> None:
        self._exchanges += 1
        values = [self._fed(*feed) for feed in self._feeds]
        for (name, signal, source), value in zip(self._feeds, values, strict=True):
            unit, upstream = self.units[name], source.partition(".")[0]
            if self.units[upstream].failure and not unit.failure:
                unit.failure = (
                    f"stopped at {self.time:g} s: {upstream}, which feeds it, has stopped"
                )
            unit.feed(list(unit.model.inputs).index(signal), value)

    def _fed(self, name: str, signal: str, source: str) -> float:
        upstream, _, output = source.partition(".")
        unit, span = self.units[upstream], self.units[name].settings.shape.inputs[signal].range
        value = unit.true[list(unit.model.outputs).index(output)]
        return Span(*span).clamp(value) if span else value

    def _upstream_first(self) -> list[str]:
        order = TopologicalSorter[str](dict.fromkeys(self.units, ()))
        for name, _, source in self._feeds:
            order.add(name, source.partition(".")[0])
        with suppress(CycleError):
            return list(order.static_order())
        return list(self.units)
