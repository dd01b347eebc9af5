"""One model, running: its state, its inputs on their way through dead time, and its tags."""

import heapq
import itertools
import math
from collections.abc import Iterator
from functools import partial
from random import Random

from plant_emulator.integrator import Diverged, integrate
from plant_emulator.models.model import Signal, Vector
from plant_emulator.sensor import Sensor, SensorSettings
from plant_emulator.settings import UnitSettings
from plcsvc.core.errors import describe
from plcsvc.core.parameters import ParameterModel, parameter_points
from plcsvc.core.quality import DEVICE_FAILURE, GOOD
from plcsvc.core.settings import LARGEST, Span
from plcsvc.core.table import Point, under
from plcsvc.core.tags import Kind, Role, Tag

_INSTANT = 1e-7  # seconds


class Unit:
    def __init__(self, settings: UnitSettings, seed: str) -> None:
        self._settings = settings
        self._seed = seed
        self.reset()

    def reset(self) -> None:
        """Back to the file's values, at time 0."""
        settings = self._settings
        self.model = model = settings.model(settings.parameters, Random(self._seed))
        self.time = 0.0
        self.failure = ""
        self.inputs = [
            float(settings.initial.get(name, signal.initial))
            for name, signal in model.inputs.items()
        ]
        self._felt = list(self.inputs)  # the inputs as the equations have them, after dead time
        self._on_the_way: list[tuple[float, int, int, float]] = []  # due, serial, input, value
        self._serials = itertools.count()
        self._newest_felt = [-1] * len(self.inputs)
        self.state: Vector = list(model.initial_state(settings.initial, self._felt))
        self.sensors = [
            Sensor(settings.sensors.get(name) or SensorSettings(), f"{self._seed}/{name}")
            for name in model.outputs
        ]
        self._measure()

    def set_input(self, index: int, value: float) -> None:
        """Acts from this unit's present time."""
        if value == self.inputs[index]:
            return
        self.inputs[index] = value
        due = self.time + self.model.dead_time(list(self.model.inputs)[index])
        heapq.heappush(self._on_the_way, (due, next(self._serials), index, value))
        self.advance(self.time)

    def advance(self, time: float) -> None:
        """Integrate up to `time`, stopping exactly where a delayed input arrives."""
        if self.failure:
            self._on_the_way.clear()
            return
        try:
            while self._on_the_way and self._on_the_way[0][0] <= time:
                due, serial, index, value = heapq.heappop(self._on_the_way)
                self._integrate(due)
                if serial > self._newest_felt[index]:  # a shortened dead time lets one overtake
                    self._felt[index], self._newest_felt[index] = value, serial
            self._integrate(time)
            self._measure()
        except Exception as error:
            why = str(error) if isinstance(error, Diverged) else describe(error)
            self.failure = f"stopped at {self.time:g} s: {why}"

    def points(self) -> Iterator[Point]:
        for index, (name, signal) in enumerate(self.model.outputs.items()):
            yield from self._output_points(index, name, signal)
        for index, (name, signal) in enumerate(self.model.inputs.items()):
            tag = _tag(name, signal, Role.OPERATOR)
            yield Point(tag, partial(self._input, index), partial(self.set_input, index))
        yield Point(Tag("Reason", Kind.STRING, "Why the outputs are Bad"), lambda: self.failure)
        yield from under(
            "Parameters", parameter_points(lambda: self.model.parameters, self._retune)
        )

    def _integrate(self, time: float) -> None:
        model = self.model
        while True:
            self.state, acting, next_event = model.update(self.time, self.state, self._felt)
            if self.time >= time:
                return
            end = min(time, max(next_event, self.time + _INSTANT))
            self.state = integrate(model.derivatives, self.state, acting, end - self.time)
            self.time = end

    def _measure(self) -> None:
        outputs = [float(y) for y in self.model.measure(self.state, self._felt)]
        if not math.hypot(*outputs) <= LARGEST:
            raise Diverged("its state runs away")
        self.true = outputs
        self.outputs = [s.measure(y, self.time) for s, y in zip(self.sensors, outputs, strict=True)]

    def _retune(self, parameters: ParameterModel) -> None:
        self.model.parameters = parameters
        self.advance(self.time)

    def _input(self, index: int) -> float:
        return self.inputs[index]

    def _output_points(self, index: int, name: str, signal: Signal) -> Iterator[Point]:
        def quality() -> int:
            return DEVICE_FAILURE if self.failure else GOOD

        def change(settings: SensorSettings) -> None:
            self.sensors[index].settings = settings
            self.advance(self.time)

        yield Point(_tag(name, signal), lambda: self.outputs[index], quality=quality)
        yield Point(_tag(f"True.{name}", signal), lambda: self.true[index], quality=quality)
        sensor = parameter_points(lambda: self.sensors[index].settings, change, signal=signal.unit)
        yield from under(f"Sensors.{name}", sensor)


def _tag(name: str, signal: Signal, writer: Role | None = None) -> Tag:
    span = Span(*map(float, signal.range)) if signal.range else None
    return Tag(name, Kind.DOUBLE, signal.description, signal.unit, span, writer=writer)
