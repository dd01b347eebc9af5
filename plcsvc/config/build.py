"""From a validated controller file to the blocks of an engine."""

from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

from plcsvc.blocks.batch.settings import BatchSettings
from plcsvc.blocks.device.device import Device
from plcsvc.blocks.loop.loop import Loop
from plcsvc.blocks.loop.settings import LoopSettings
from plcsvc.config.plc import PlcFile
from plcsvc.core.errors import BadInput
from plcsvc.engine.block import Block
from plcsvc.engine.context import Context, Retained
from plcsvc.engine.engine import Engine
from plcsvc.files.document import Document

if TYPE_CHECKING:
    from plcsvc.control.qilc.model import BatchModel


class Blueprint(NamedTuple):
    """All that a block is made from, so that making it reads no file."""

    name: str
    settings: LoopSettings | BatchSettings
    model: "BatchModel | None" = None


def blueprints(document: Document, settings: PlcFile) -> list[Blueprint]:
    made = [Blueprint(name, loop) for name, loop in settings.loop.items()]
    for name, batch in settings.batch.items():
        # Here and below, so that a file of plain loops does not load numpy.
        from plcsvc.blocks.batch.model_file import read_model
        from plcsvc.blocks.batch.recipe import Recipe

        try:
            model = read_model(document.resolve(batch.model), Recipe(batch).layout)
        except BadInput as error:
            raise BadInput(document.blame(f"batch.{name}.model", str(error))) from None
        made.append(Blueprint(name, batch, model))
    return made


def make_block(engine: Engine, blueprint: Blueprint) -> Block:
    name, settings, model = blueprint
    if isinstance(settings, BatchSettings):
        from plcsvc.blocks.batch.batch import Batch
        from plcsvc.blocks.batch.recipe import Recipe

        return Batch(name, Recipe(settings), model, engine.wiring())
    return Loop(name, settings, engine.wiring())


def require_laws(blocks: Iterable[Block]) -> None:
    """A law that cannot be made is an error in the file, unless it has been set aside."""
    for block in blocks:
        for name, controller in block.laws.all.items() if isinstance(block, Loop) else ():
            if not (controller.exists or controller.set_aside):
                raise BadInput(f"loop.{block.name}.controllers.{name}: {controller.obstacle}")


def make_engine(settings: PlcFile, plans: Iterable[Blueprint], context: Context) -> Engine:
    engine = Engine(settings.device, context)
    for name, device in settings.device.items():
        engine.devices[name].timeout = device.timeout * (settings.plc.speed or 1.0)
    blocks = [make_block(engine, plan) for plan in plans]
    for name, device in settings.device.items():
        image = engine.devices[name]
        blocks.append(Device(image, device.heartbeat, device.alarms, engine.wiring()))
    engine.install(blocks)
    return engine


def make_context(settings: PlcFile, stored: dict[str, Any] | None) -> Context:
    """With no `stored` state, what changes by itself is not retained either."""
    context = Context(settings.plc.scan, Retained(stored))
    if stored is not None:
        # About a second on the wall clock.
        context.retain_every = settings.plc.speed or 500 * settings.plc.scan
    return context


def revise(engine: Engine, changed: Collection[Blueprint], removed: Collection[str]) -> None:
    """Swap blocks, or raise BadInput and leave them all as they are."""
    names = {*removed, *(plan.name for plan in changed)}
    for block in engine.blocks:
        if block.name in names and (obstacle := block.obstacle_to_replacing()):
            raise BadInput(f"{block.name} cannot be changed now: {obstacle}")
    blocks = [make_block(engine, plan) for plan in changed]
    try:
        require_laws(blocks)
    except BadInput:
        engine.install([])  # drops the channels that the attempt asked for
        raise
    engine.install(blocks, removed)


def load_plc(
    document: Document, stored: dict[str, Any] | None = None, outage: float = 0.0
) -> tuple[PlcFile, Engine]:
    """The validated file, and an engine that is ready to scan it."""
    settings = document.validate(PlcFile)
    context = make_context(settings, stored)
    context.outage = outage
    engine = make_engine(settings, blueprints(document, settings), context)
    try:
        require_laws(engine.blocks)
    except BadInput as error:
        raise BadInput(document.blame("", str(error))) from None
    return settings, engine
