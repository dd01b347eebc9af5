"""Every unit of a plant file, on one clock that someone else advances."""

from plant_emulator.settings import PlantFile
from plant_emulator.unit import Unit
from plcsvc.config.document import Document
from plcsvc.core.errors import BadInput, describe
from plcsvc.core.table import TagTable, under


class Plant:
    def __init__(self, document: Document) -> None:
        self.settings = document.validate(PlantFile)
        self.endpoint = self.settings.emulator.endpoint
        self.time = 0.0
        self.units: dict[str, Unit] = {}
        self.tags = TagTable()
        for name, settings in self.settings.unit.items():
            try:
                self.units[name] = Unit(settings, f"{self.settings.emulator.seed}/{name}")
            except Exception as error:
                problem = f"cannot start: {describe(error)}; check the model and `initial`"
                raise BadInput(document.blame(f"unit.{name}", problem)) from None
            self.tags.add(under(name, self.units[name].points()))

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
        if time > self.time:
            for unit in self.units.values():
                unit.advance(time)
            self.time = time

    def reset(self) -> None:
        self.time = 0.0
        for unit in self.units.values():
            unit.reset()
