"""A whole kind of block and a whole driver. `main` is `plcsvc` with both in its catalogues.

Only a process of its own imports this, since a driver's keys become known to every signal.
"""

from pathlib import Path

from pydantic import Field

from plcsvc.blocks.catalogue import KINDS
from plcsvc.blocks.device.settings import DeviceSettings
from plcsvc.core.protocol_keys import ProtocolKeys
from plcsvc.core.table import attribute
from plcsvc.core.tags import Kind, Role, Tag
from plcsvc.drivers.catalogue import DRIVERS
from plcsvc.drivers.driver import Driver, DriverDefinition
from plcsvc.engine.address import Source
from plcsvc.engine.alarms import Alarm, AlarmSettings
from plcsvc.engine.definition import BlockDefinition, BlockSettings
from plcsvc.engine.image import Problem
from plcsvc.engine.mode import Mode
from plcsvc.engine.part import retained
from plcsvc.parts.interlocks import Interlocks
from plcsvc.parts.modes import ANY, Action, Row, mode_table
from plcsvc.parts.output import ControlOutput
from plcsvc.parts.output_block import OutputBlock
from plcsvc.parts.signals import Analogue
from tests.system.harness import put

# The kind: it keeps the highest value of an input, shows it on an output, and alarms above a limit.


class PeakSettings(BlockSettings):
    input: Source | None = None
    display: Analogue | None = None
    limit: float = Field(gt=0)


class Peak(OutputBlock):
    highest: float = retained(0.0)

    table = mode_table(Row(None, ANY, Mode.AUTO, Action.LAW))

    def __init__(self, settings, wiring):
        self.display = settings.display and ControlOutput.on_node(settings.display, wiring, 0.0)
        outputs = {"Display": self.display} if self.display else {}
        super().__init__(wiring, (settings.alarms.fault, None), outputs, Interlocks({}, wiring))
        self.limit = settings.limit
        self.input = settings.input and wiring.input(settings.input)
        self.too_high = Alarm(wiring, "TooHigh", AlarmSettings(), "medium")
        self.alarms.append(self.too_high)
        limit = Tag("Limit", Kind.DOUBLE, "It alarms above", writer=Role.OPERATOR, retained=True)
        self.points = [
            attribute(Tag("Highest", Kind.DOUBLE, "So far", history=True), self, "highest"),
            attribute(limit, self, "limit"),
        ]

    def parts(self):
        return super().parts() | {"display": self.display, "too_high": self.too_high}

    def rest_values(self):
        return {}

    def facts(self):
        return {}

    def sense(self, dt):
        if self.input and not self.input.problem:
            self.highest = max(self.highest, self.input.value)
        self.too_high.update(Problem("too high") if self.highest / self.limit > 1 else None, dt)

    def act(self, now, dt):
        if self.display and not self.display.protected:
            self.display.send(self.highest)

    def live_settings(self):
        return {("limit",): self.limit}


class PeakDefinition(BlockDefinition):
    table, noun, Settings = "peak", "peak detector", PeakSettings
    metrics = {"highest": "Highest"}

    def build(self, wiring):
        return Peak(self.settings, wiring)

    def writes(self):
        return [(("display",), self.settings.display)] if self.settings.display else []


# The driver: a device is a folder, and each node is a file that holds numbers.


class FolderSettings(DeviceSettings):
    suffix: str = ""


class FolderKeys(ProtocolKeys):
    column: int = Field(0, ge=0, description="Which of the numbers in an input's file")

    def suffix(self):
        return f" column {self.column}"


class FolderDriver(Driver):
    def __init__(self, image, settings):
        super().__init__(image)
        folder = Path(settings.endpoint.removeprefix("folder:"))
        self.file = lambda channel: folder / f"{channel.address.node}{settings.suffix}"

    async def read(self):
        for channel in (*self.image.inputs, *self.image.outputs):
            numbers = self.file(channel).read_text().split(",")
            channel.receive(float(numbers[FolderKeys.of(channel.address).column]))

    async def write(self):
        for output, demand in self.image.take_demands():
            put(self.file(output), demand)
            output.confirm(demand)


class FolderDefinition(DriverDefinition):
    schemes, example, Settings = ("folder",), "folder:/srv/signals", FolderSettings
    protocol_keys = (FolderKeys,)

    def locate(self, address, is_output):
        if not address.node.isalpha():
            raise ValueError("must be letters alone")
        return [(self.settings.endpoint, address.node)]

    def build_driver(self, image, plc, credentials):
        return FolderDriver(image, self.settings)


def main():
    from plcsvc.__main__ import main as plcsvc

    KINDS.append(PeakDefinition)
    DRIVERS.append(FolderDefinition)
    plcsvc()
