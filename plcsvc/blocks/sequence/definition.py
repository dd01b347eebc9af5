"""The sequence as a kind of block, with its tags."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, ClassVar

from plcsvc.blocks.sequence import stored
from plcsvc.blocks.sequence.sequence import Sequence
from plcsvc.blocks.sequence.settings import SequenceSettings
from plcsvc.core.settings import Key
from plcsvc.core.table import Point, attribute, personal, steady
from plcsvc.core.tags import Kind, Role, Tag
from plcsvc.engine.context import Retained
from plcsvc.engine.definition import BlockDefinition, Headline, ReadTag
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.abnormalities import held
from plcsvc.parts.procedure import command_points, procedure_points

_DEEPEST = 20


class SequenceDefinition(BlockDefinition[SequenceSettings]):
    table = noun = faceplate = "sequence"
    Settings = SequenceSettings
    metrics: ClassVar = {"state": "State", "step": "StepNumber"}

    def build(self, wiring: Wiring) -> Sequence:
        sequence = Sequence(self.settings, [tag for _, tag, _ in self.commands()], wiring)
        sequence.points = _points(sequence)
        return sequence

    def migrate(self, retained: Retained) -> None:
        stored.migrate(self.name, self.key, self.settings, retained)

    def check(self, blocks: Mapping[str, BlockDefinition[Any]], scan: float) -> None:
        seen, path = {self.name}, [self._started(blocks)]
        while path:
            if (inner := next(path[-1], None)) is None:
                path.pop()
            elif inner.name not in seen:
                seen.add(inner.name)
                path.append(inner._started(blocks))
            if len(path) > _DEEPEST:
                self.reject(("step",), f"nests sequences more than {_DEEPEST} deep; join some")

    def _started(
        self, blocks: Mapping[str, BlockDefinition[Any]]
    ) -> "Iterator[SequenceDefinition]":
        named = (blocks.get(tag.removesuffix(".Start")) for _, tag, _ in self.commands())
        return (each for each in named if isinstance(each, SequenceDefinition))

    def commands(self) -> Iterator[tuple[Key, str, object]]:
        settings = self.settings
        for number, step in enumerate(settings.step):
            yield from ((("step", number, "set", tag), tag, v) for tag, v in step.set.items())
        for key, table in {
            "on_hold": settings.on_hold or {},
            "on_abort": settings.on_abort,
        }.items():
            yield from (((key, tag), tag, value) for tag, value in table.items())

    def trace_columns(self) -> list[str]:
        return ["State", "Step"]

    def for_faceplate(self) -> dict[str, object]:
        return {"steps": [step.name for step in self.settings.step]}

    def headline(self) -> Headline:
        return Headline("Step", state="State")

    def abnormalities(self, read: ReadTag) -> list[str]:
        return held(read)


def _points(sequence: Sequence) -> Iterator[Point]:
    yield from steady(_steady_points(sequence))
    tag = Tag("Elapsed", Kind.DOUBLE, "How long the step has run, not counting holds", "s")
    yield attribute(tag, sequence, "elapsed")
    tag = Tag("Reason", Kind.STRING, "Why it is Held, or what it waits for")
    yield attribute(tag, sequence, "reason")


def _steady_points(sequence: Sequence) -> Iterator[Point]:
    yield from procedure_points("sequence", sequence, history=True)
    yield from map(personal, command_points("sequence", sequence, ("Skip", "Repeat")))
    yield sequence.owner_point()
    about = "The present or last step; writable while Held"
    tag = Tag("Step", Kind.STRING, about, writer=Role.ENGINEER, history=True, personal=True)
    yield Point(tag, lambda: sequence.step_name, sequence.set_step)
    numbers = {name: number for number, name in enumerate(sequence.steps, start=1)}
    tag = Tag("StepNumber", Kind.INT, "Its place in the file, from 1")
    yield Point(tag, lambda: numbers.get(sequence.step_name, 0))
    tag = Tag("Description", Kind.STRING, "What it does")
    yield attribute(tag, sequence.settings, "description")
    values = sequence.parameters
    for name, settings in sequence.settings.parameters.items():
        tag = settings.tag(f"Parameters.{name}", "A parameter")
        yield Point(tag, partial(values.__getitem__, name), partial(values.__setitem__, name))
