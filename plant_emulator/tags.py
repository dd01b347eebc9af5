"""A unit's tags. They look its parts up at each use, because a reset replaces them."""

from collections.abc import Iterator
from functools import partial

from plant_emulator.models.model import Signal
from plant_emulator.unit import Unit
from plcsvc.core.parameters import parameter_points
from plcsvc.core.quality import DEVICE_FAILURE, GOOD, NO_COMMUNICATION
from plcsvc.core.settings import Span
from plcsvc.core.table import Point, under
from plcsvc.core.tags import Kind, Role, Tag


def unit_points(unit: Unit) -> Iterator[Point]:
    for index, (name, signal) in enumerate(unit.model.outputs.items()):
        yield from _output_points(unit, index, name, signal)
    for index, (name, signal) in enumerate(unit.model.inputs.items()):
        yield from _input_points(unit, index, name, signal)
    yield Point(Tag("Reason", Kind.STRING, "Why the outputs are Bad"), lambda: unit.failure)
    yield from under("Parameters", parameter_points(lambda: unit.model.parameters, unit.adjust))
    yield from under("Link", parameter_points(lambda: unit.link, unit.adjust))


def _output_points(unit: Unit, index: int, name: str, signal: Signal) -> Iterator[Point]:
    def solved() -> int:
        return DEVICE_FAILURE if unit.failure else GOOD

    def quality() -> int:
        if unit.link.outage:
            return NO_COMMUNICATION
        return DEVICE_FAILURE if unit.failure else unit.sensors[index].quality

    yield Point(_tag(name, signal), lambda: unit.sensors[index].reading, quality=quality)
    yield Point(_tag(f"True.{name}", signal), lambda: unit.true[index], quality=solved)
    sensor = parameter_points(
        lambda: unit.sensors[index].settings, partial(unit.adjust, index=index), signal=signal.unit
    )
    yield from under(f"Sensors.{name}", sensor)


def _input_points(unit: Unit, index: int, name: str, signal: Signal) -> Iterator[Point]:
    def quality() -> int:
        down = unit.link.outage or unit.actuators[index].settings.outage
        return NO_COMMUNICATION if down else GOOD

    free = name not in unit.settings.connect
    yield Point(
        _tag(name, signal, Role.OPERATOR if free else None),
        lambda: unit.actuators[index].written,
        partial(unit.set_input, index) if free else None,
        quality,
    )
    yield Point(_tag(f"True.{name}", signal), lambda: unit.actuators[index].move.at(unit.time))
    actuator = parameter_points(
        lambda: unit.actuators[index].settings,
        partial(unit.adjust, index=index),
        signal=signal.unit,
    )
    yield from under(f"Actuators.{name}", actuator)


def _tag(name: str, signal: Signal, writer: Role | None = None) -> Tag:
    span = Span(*map(float, signal.range)) if signal.range else None
    return Tag(name, Kind.DOUBLE, signal.description, signal.unit, span, writer=writer)
