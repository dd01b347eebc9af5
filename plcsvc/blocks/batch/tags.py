"""A batch unit's tags."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from plcsvc.blocks.batch.batch import Batch
from plcsvc.blocks.batch.settings import QualitySettings
from plcsvc.core.quality import GOOD, UNCERTAIN, WAITING
from plcsvc.core.settings import Span
from plcsvc.core.table import Point, attribute, button, under
from plcsvc.core.tags import Kind, Refusal, Role, Tag, Why
from plcsvc.engine.mode import MODE_NAMES, Mode
from plcsvc.parts.measurement import Measurement
from plcsvc.parts.procedure import procedure_points

_OPERATOR, _ENGINEER = Role.OPERATOR, Role.ENGINEER
_recorded = partial(Tag, history=True)


def batch_points(batch: Batch) -> Iterator[Point]:
    settings, memory = batch.settings, batch.learning.memory
    yield from procedure_points("batch", batch)
    tag = Tag("Repeat", Kind.INT, "Batches per Start", range=Span(1, 1e6), writer=_OPERATOR)
    yield attribute(tag._replace(retained=True), batch, "repeat")
    yield attribute(Tag("Remaining", Kind.INT, "Batches still to begin"), batch, "remaining")
    yield attribute(_recorded("Number", Kind.INT, "The present or last batch"), memory, "number")
    yield attribute(_recorded("Elapsed", Kind.DOUBLE, "Time into it", "s"), batch, "elapsed")
    modes = MODE_NAMES[: Mode.AUTO + 1]
    tag = Tag("Mode", Kind.INT, "Manual or Auto", states=modes, writer=_OPERATOR)
    yield Point(tag, lambda: batch.modes.wanted.value, batch.set_mode)
    yield from batch.mode_points("What it waits for, or lacks")
    yield attribute(Tag("Description", Kind.STRING, "What it makes"), settings, "description")

    for index, name in enumerate(settings.inputs):
        yield _input(batch, index, f"Inputs.{name}")
    measurements = dict(zip(settings.measured, batch.measured.measurements, strict=True))
    for index, name in enumerate(settings.tracked):
        yield from under(f"Tracked.{name}", _tracked(batch, index, measurements[name]))
    for name in settings.monitored:
        yield measurements[name].point(f"Monitored.{name}", "Its last reading")
    for index, (name, quality) in enumerate(settings.quality.items()):
        yield from under(f"Quality.{name}", _quality(batch, index, quality))
    yield from under("Learning", _learning(batch))
    yield from batch.interlocks.points_with_first_out()


def _input(batch: Batch, index: int, name: str) -> Point:
    stage, about = batch.outputs[name].stage, "The input; writable in Manual"
    unit, span = stage.actuators[0].settings.unit, stage.actuators[0].settings.range
    return Point(
        _recorded(name, Kind.DOUBLE, about, unit, span, writer=_OPERATOR),
        lambda: float(batch.inputs.values[index]),
        partial(batch.set_input, index),
        lambda: GOOD if stage.delivered else UNCERTAIN,
    )


def _if_known(
    tag: Tag, read: Callable[[], float], write: Callable[[float], None] | None = None
) -> Point:
    def quality() -> int:
        return WAITING if math.isnan(read()) else GOOD

    return Point(tag, lambda: float(np.nan_to_num(read())), write, quality)


def _tracked(batch: Batch, index: int, measurement: Measurement) -> Iterator[Point]:
    unit, span = measurement.settings.unit, measurement.settings.range
    yield measurement.point("PV", "Its value", history=True)
    tag = Tag("SP", Kind.DOUBLE, "Its reference at this time", unit, span)
    yield Point(tag, partial(batch.reference, index))
    rms = Tag("RmsError", Kind.DOUBLE, "Over the last batch on record", unit)
    yield _if_known(rms, lambda: batch.learning.rms_errors[index])


def _quality(batch: Batch, index: int, settings: QualitySettings) -> Iterator[Point]:
    learning, memory = batch.learning, batch.learning.memory
    chosen = 0

    def choose(number: int) -> None:
        nonlocal chosen
        chosen = memory.record(number).number if number else 0

    def measured() -> float:
        number = chosen or learning.last_ended
        return float(memory.record(number).quality[index]) if number in memory else math.nan

    def enter(value: float) -> None:
        if (number := chosen or learning.last_ended) not in memory:
            problem = "the last batch is not on record; choose with ForBatch"
            raise Refusal(Why.INVALID_STATE, problem)
        memory.report(number, index, value)
        choose(0)

    def tag(name: str, description: str, writer: Role | None = None) -> Tag:
        unit, span = settings.unit, settings.range
        return _recorded(name, Kind.DOUBLE, description, unit, span, writer=writer)

    target = tag("Target", "From the next batch on", _OPERATOR)._replace(retained=True)
    targets = learning.targets
    yield Point(target, lambda: float(targets[index]), partial(targets.__setitem__, index))
    yield _if_known(tag("Predicted", "At the end of this batch"), lambda: learning.predicted[index])
    yield _if_known(tag("Measured", "The laboratory's result", _OPERATOR), measured, enter)
    about = "The batch that Measured is about, until it is written; 0 is the last that ended"
    yield Point(Tag("ForBatch", Kind.INT, about, writer=_OPERATOR), lambda: chosen, choose)


def _learning(batch: Batch) -> Iterator[Point]:
    memory = batch.learning.memory
    setting = partial(Tag, writer=_ENGINEER)
    tag = setting("Reference", Kind.INT, "The batch that the next improves on; 0 is none")
    yield Point(tag, lambda: memory.reference.number if memory.reference else 0, batch.refer_to)
    tag = setting("Frozen", Kind.BOOLEAN, "Keep the reference as it is")
    yield Point(tag, lambda: memory.frozen, memory.freeze)
    yield button("Reset", "start again from `first`", partial(batch.refer_to, 0), _ENGINEER)
    tag = setting("Feedback", Kind.BOOLEAN, "Correct within a batch", retained=True)
    yield attribute(tag, batch, "feedback")
    outcome = Tag("Outcome", Kind.STRING, "What became of the last batch")
    yield attribute(outcome, batch.learning, "outcome")
