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
from plcsvc.parts.actuator import Actuator
from plcsvc.parts.measurement import Measurement
from plcsvc.parts.procedure import procedure_points

_OPERATOR, _ENGINEER = Role.OPERATOR, Role.ENGINEER


def batch_points(batch: Batch) -> Iterator[Point]:
    settings, memory = batch.settings, batch.learning.memory
    yield from procedure_points("batch", batch)
    repeat = Tag(
        "Repeat", Kind.INT, "Batches per Start", range=Span(1, 1e6), writer=_OPERATOR, retained=True
    )
    yield attribute(repeat, batch, "repeat")
    yield attribute(Tag("Remaining", Kind.INT, "Batches still to begin"), batch, "remaining")
    yield attribute(
        Tag("Number", Kind.INT, "The present or last batch", history=True), memory, "number"
    )
    yield attribute(
        Tag("Elapsed", Kind.DOUBLE, "Time into it", "s", history=True), batch, "elapsed"
    )
    yield Point(
        Tag(
            "Mode", Kind.INT, "Manual or Auto", states=MODE_NAMES[: Mode.AUTO + 1], writer=_OPERATOR
        ),
        lambda: batch.mode.value,
        batch.set_mode,
    )
    actual = Tag("ActualMode", Kind.INT, "Actual mode", states=MODE_NAMES)
    yield Point(actual, lambda: batch.decision.mode.value)
    reason = Tag("Reason", Kind.STRING, "What it waits for, or lacks")
    yield Point(reason, lambda: batch.decision.reason)
    yield attribute(Tag("Description", Kind.STRING, "What it makes"), settings, "description")

    for index, (name, each) in enumerate(settings.inputs.items()):
        about = "The input; writable in Manual"
        yield Point(
            Tag(
                f"Inputs.{name}",
                Kind.DOUBLE,
                about,
                each.unit,
                each.range,
                writer=_OPERATOR,
                history=True,
            ),
            partial(lambda index: float(batch.inputs.values[index]), index),
            partial(batch.set_input, index),
            partial(_delivery, batch.inputs.actuators[index]),
        )
    measurements = dict(zip(settings.measured, batch.measured.measurements, strict=True))
    for index, name in enumerate(settings.tracked):
        yield from under(f"Tracked.{name}", _tracked(batch, index, measurements[name]))
    for name in settings.monitored:
        yield measurements[name].point(f"Monitored.{name}", "Its last reading")
    for index, (name, quality) in enumerate(settings.quality.items()):
        yield from under(f"Quality.{name}", _quality(batch, index, quality))
    yield from under("Learning", _learning(batch))
    yield from batch.interlocks.points()


def _delivery(actuator: Actuator) -> int:
    return GOOD if actuator.delivered else UNCERTAIN


def _if_known(
    tag: Tag, read: Callable[[], float], write: Callable[[float], None] | None = None
) -> Point:
    return Point(
        tag,
        lambda: float(np.nan_to_num(read())),
        write,
        lambda: WAITING if math.isnan(read()) else GOOD,
    )


def _tracked(batch: Batch, index: int, measurement: Measurement) -> Iterator[Point]:
    unit, span = measurement.settings.unit, measurement.settings.range
    yield measurement.point("PV", "Its value", history=True)
    yield Point(
        Tag("SP", Kind.DOUBLE, "Its reference at this time", unit, span),
        partial(batch.reference, index),
    )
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
            raise Refusal(
                Why.INVALID_STATE, "the last batch is not on record; choose with ForBatch"
            )
        memory.report(number, index, value)
        choose(0)

    def tag(name: str, description: str, writer: Role | None = None) -> Tag:
        return Tag(
            name,
            Kind.DOUBLE,
            description,
            settings.unit,
            settings.range,
            writer=writer,
            history=True,
        )

    yield Point(
        tag("Target", "From the next batch on", _OPERATOR)._replace(retained=True),
        lambda: float(learning.targets[index]),
        partial(learning.targets.__setitem__, index),
    )
    yield _if_known(tag("Predicted", "At the end of this batch"), lambda: learning.predicted[index])
    yield _if_known(tag("Measured", "The laboratory's result", _OPERATOR), measured, enter)
    about = "The batch that Measured is about, until it is written; 0 is the last that ended"
    yield Point(Tag("ForBatch", Kind.INT, about, writer=_OPERATOR), lambda: chosen, choose)


def _learning(batch: Batch) -> Iterator[Point]:
    memory = batch.learning.memory
    yield Point(
        Tag(
            "Reference",
            Kind.INT,
            "The batch that the next improves on; 0 is none",
            writer=_ENGINEER,
        ),
        lambda: memory.reference.number if memory.reference else 0,
        batch.refer_to,
    )
    yield Point(
        Tag("Frozen", Kind.BOOLEAN, "Keep the reference as it is", writer=_ENGINEER),
        lambda: memory.frozen,
        memory.freeze,
    )
    yield button("Reset", "start again from `first`", partial(batch.refer_to, 0), _ENGINEER)
    feedback = Tag(
        "Feedback", Kind.BOOLEAN, "Correct within a batch", writer=_ENGINEER, retained=True
    )
    yield attribute(feedback, batch, "feedback")
    outcome = Tag("Outcome", Kind.STRING, "What became of the last batch")
    yield attribute(outcome, batch.learning, "outcome")
