"""The program as a kind of block, with its tags."""

from collections.abc import Iterator
from functools import partial
from typing import ClassVar

from plcsvc.blocks.program.program import ProgramBlock
from plcsvc.blocks.program.settings import ProgramSettings
from plcsvc.blocks.program.variables import shown, value_of
from plcsvc.core.parameters import parameter_tags
from plcsvc.core.quality import GOOD, OUT_OF_RANGE
from plcsvc.core.settings import Key
from plcsvc.core.table import Point, attribute, button, personal, steady, under
from plcsvc.core.tags import Kind, Tag, Value
from plcsvc.engine.address import Source
from plcsvc.engine.definition import BlockDefinition, Headline, ReadTag, sources_in
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.abnormalities import held
from plcsvc.parts.procedure import command_points, state_points


class ProgramDefinition(BlockDefinition[ProgramSettings]):
    table = noun = "program"
    faceplate = "sequence"
    Settings = ProgramSettings
    always_owns = True
    metrics: ClassVar = {"state": "State"}

    def build(self, wiring: Wiring) -> ProgramBlock:
        block = ProgramBlock(self.settings, wiring)
        block.points = _points(block)
        return block

    def reads(self) -> Iterator[tuple[Key, Source]]:
        yield from sources_in(self.settings.alarms, ("alarms",))
        for number, tag in enumerate(self.settings.reads):
            yield ("reads", number), Source(tag=tag)

    def commands(self) -> list[tuple[Key, str, object]]:
        return [(("writes", number), tag, None) for number, tag in enumerate(self.settings.writes)]

    def users_classes(self) -> list[str]:
        return [self.settings.class_name]

    def trace_columns(self) -> list[str]:
        return ["State"]

    def headline(self) -> Headline:
        return Headline(state="State")

    def abnormalities(self, read: ReadTag) -> list[str]:
        return held(read)


def _points(block: ProgramBlock) -> Iterator[Point]:
    resume = button("Resume", "go on from a hold, or to let it start things", block.resume)
    yield from steady(map(personal, [*command_points("program", block, ["Hold"]), resume]))
    yield from steady(state_points(lambda: block.state, history=True))
    tag = Tag("Reason", Kind.STRING, "Why it is Held, or which write was refused")
    yield attribute(tag, block, "reason")
    tag = Tag("Description", Kind.STRING, "What it does")
    yield from steady([attribute(tag, block.settings, "description")])
    yield from steady(under("Parameters", _parameters(block)))
    yield from under(
        "Variables", (_variable(block, *each) for each in shown(block.runner.variables))
    )


def _parameters(block: ProgramBlock) -> Iterator[Point]:
    runner = block.runner

    def read(name: str) -> Value:
        value: Value = getattr(runner.parameters, name)
        return value

    for name, tag in parameter_tags(runner.parameters):
        # A program that is set aside cannot check its retained values, which stay stored.
        kept = tag._replace(retained=not runner.obstacle)
        yield Point(kept, partial(read, name), partial(runner.set_parameter, tag.name))


def _variable(block: ProgramBlock, path: str, kind: Kind) -> Point:
    def read() -> Value | None:
        value: Value | None = value_of(block.runner.variables, path, kind)
        return value

    def quality() -> int:
        return OUT_OF_RANGE if read() is None else GOOD

    tag = Tag(path, kind, "Part of its state")
    return Point(tag, lambda: read() or kind.type(), quality=quality)
