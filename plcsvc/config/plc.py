"""The controller file."""

from collections.abc import Iterator
from typing import Any, Self

from pydantic import Field, model_validator

from plcsvc.config.document import Document
from plcsvc.config.endpoint import Endpoint, ServerSettings
from plcsvc.core.duration import Duration
from plcsvc.core.errors import BadInput, quote, suggest
from plcsvc.core.nodeid import NodeId
from plcsvc.core.settings import Key, Name, Settings, reject
from plcsvc.loop.batch.settings import BatchSettings
from plcsvc.loop.context import Context, Retained
from plcsvc.loop.controller import LawFailure
from plcsvc.loop.engine import Engine
from plcsvc.loop.image import Wiring
from plcsvc.loop.loop import Loop
from plcsvc.loop.settings import LoopSettings
from plcsvc.loop.tags import loop_points

SHORTEST_SCAN = 0.001  # in wall seconds
_RESERVED = ("PLC", "Devices", "plant")


class PlcSettings(Settings):
    scan: Duration = Field(gt=0)
    speed: float = Field(1.0, gt=0)
    state_dir: str = "state"

    @property
    def wall_period(self) -> float:
        return self.scan / self.speed

    @model_validator(mode="after")
    def _can_be_kept(self) -> Self:
        if self.wall_period < SHORTEST_SCAN * (1 - 1e-9):
            reject(
                "scan",
                f"at speed {self.speed:g} this is {self.wall_period * 1000:g} ms of real time, "
                "and the least is 1 ms; lengthen the scan or lower the speed",
            )
        return self


class DeviceSettings(Settings):
    endpoint: Endpoint
    timeout: Duration = Field(1.0, gt=0, le=60)


class PlcFile(Settings):
    plc: PlcSettings
    opcua: ServerSettings = Field(default_factory=ServerSettings)
    device: dict[Name, DeviceSettings]
    loop: dict[Name, LoopSettings] = Field(default_factory=dict)
    batch: dict[Name, BatchSettings] = Field(default_factory=dict)

    def blocks(self) -> Iterator[tuple[Key, LoopSettings | BatchSettings]]:
        yield from ((("loop", name), loop) for name, loop in self.loop.items())
        yield from ((("batch", name), batch) for name, batch in self.batch.items())

    @model_validator(mode="after")
    def _has_named_blocks(self) -> Self:
        if not self.loop and not self.batch:
            reject("loop", "is required: add a table such as [loop.TIC101]")
        for key, _ in self.blocks():
            if key[1] in _RESERVED:
                reject(key, "the service's own tags use this name; choose another")
        for name, batch in self.batch.items():
            if name in self.loop:
                reject(("batch", name), "a loop has this name too; choose another")
            if batch.sample_period < self.plc.scan:
                reject(("batch", name, "sample_period"), "is shorter than the scan; lengthen it")
        return self

    @model_validator(mode="after")
    def _is_wired(self) -> Self:
        owners: dict[tuple[str, NodeId, int | None], str] = {}
        for table, block in self.blocks():
            for key, address in (*block.reads(), *block.writes()):
                if address.device not in self.device:
                    remedy = suggest(address.device, self.device)
                    message = f"there is no device {quote(address.device)}; {remedy}"
                    reject((*table, *key, "device"), message)
            for key, address in block.writes():
                owner = ".".join(map(str, (*table, *key)))
                endpoint = self.device[address.device].endpoint
                place = endpoint, NodeId.parse(address.node), address.index
                if owners.setdefault(place, owner) != owner:
                    message = f"{owners[place]} drives {address} too; give each output one owner"
                    reject((*table, *key), message)
        return self


def load_plc(document: Document, stored: dict[str, Any] | None = None) -> tuple[PlcFile, Engine]:
    """The validated file, and an engine that is ready to scan it from the `stored` state."""
    settings = document.validate(PlcFile)
    engine = Engine(settings.device, Context(settings.plc.scan, Retained(stored)))
    for name, table in settings.loop.items():
        try:
            loop = Loop(name, table, Wiring(engine.devices), engine.context)
        except LawFailure as failure:
            raise BadInput(document.blame("", f"loop.{name}.{failure}")) from None
        engine.add(loop, loop_points(loop))
    for name, batch in settings.batch.items():
        _add_batch(engine, document, name, batch)
    return settings, engine


def _add_batch(engine: Engine, document: Document, name: str, settings: BatchSettings) -> None:
    # Here, so that a file of plain loops does not load numpy.
    from plcsvc.config.batch_model import read_model
    from plcsvc.loop.batch.batch import Batch
    from plcsvc.loop.batch.recipe import Recipe
    from plcsvc.loop.batch.tags import batch_points

    recipe = Recipe(settings)
    try:
        model = read_model(document.resolve(settings.model), recipe.layout)
    except BadInput as error:
        raise BadInput(document.blame(f"batch.{name}.model", str(error))) from None
    batch = Batch(name, recipe, model, Wiring(engine.devices), engine.context)
    engine.add(batch, batch_points(batch))
