"""One model, running between its actuators and its sensors."""

import heapq
import itertools
import math
from collections.abc import Callable, Mapping
from functools import partial
from random import Random

from plant_emulator.actuator import Actuator, ActuatorSettings, Move
from plant_emulator.integrator import Chatters, Diverged, integrate
from plant_emulator.link import LinkSettings
from plant_emulator.models.model import Model, Vector
from plant_emulator.models.stepped import ModelFailure
from plant_emulator.sensor import Sensor, SensorSettings
from plant_emulator.settings import UnitSettings
from plcsvc.core.errors import describe
from plcsvc.core.parameters import ParameterModel
from plcsvc.core.settings import LARGEST
from plcsvc.core.tags import Refusal, Why

_INSTANT = 1e-7  # seconds
_STOPS_PER_DELAY = 16  # a delayed reading is interpolated between these


class Hung(BaseException):
    """Raised inside a model. Not an Exception, so that one which tries again cannot swallow it."""


class Unit:
    def __init__(self, settings: UnitSettings) -> None:
        self.settings = settings

    def reset(self, seed: str, fed: Mapping[str, float]) -> None:
        """Back to the file's values, at time 0. `fed` has the inputs that other units set."""
        settings, initial = self.settings, {**self.settings.initial, **fed}
        self.close()
        self.model = model = settings.shape(settings.parameters, Random(seed))
        self._has_update = type(model).update is not Model.update
        # Whether an input can show in an output at once.
        self._has_feedthrough = self._has_update or type(model).measure is not Model.measure
        self.time = 0.0
        self.failure = ""
        self.link = settings.link
        self._names = list(model.inputs)
        self.actuators = [
            Actuator(
                settings.actuators.get(name) or ActuatorSettings(),
                float(initial.get(name, signal.initial)),
            )
            for name, signal in model.inputs.items()
        ]
        # The model feels each input through one tap, or through several that differ in dead time.
        taps = model.taps()
        self._dead_times = [dead_time for _, dead_time in taps or ()]
        tapped = [name for name, _ in taps] if taps else self._names
        self._taps = [[n for n, each in enumerate(tapped) if each == name] for name in self._names]
        self._felt = [self.actuators[self._names.index(name)].written for name in tapped]
        self._moving: dict[int, Move] = {}  # These taps' inputs are still on their way.
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._serials = itertools.count()
        self._newest: dict[tuple[str, int], int] = {}
        self.state: Vector = self._start(initial)
        self._observe()
        self.sensors = [
            Sensor(settings.sensors.get(name) or SensorSettings(), f"{seed}/{name}", true)
            for name, true in zip(model.outputs, self.true, strict=True)
        ]
        self._note_active_instruments()
        self._measure()

    def close(self) -> None:
        """Release whatever its model holds."""

    def set_input(self, index: int, value: float) -> None:
        """Acts from this unit's present time."""
        actuator = self.actuators[index]
        if self.link.outage or actuator.settings.outage:
            raise Refusal(Why.NO_COMMUNICATION, "its link is down")
        actuator.written_at = self.time
        self.feed(index, value)

    def feed(self, index: int, value: float) -> None:
        actuator = self.actuators[index]
        if value != actuator.written:
            actuator.written = value
            if delay := self.link.delay + actuator.settings.delay:
                self._after_delay(delay, ("command", index), partial(self._obey, index, value))
            else:
                self._newest["command", index] = next(self._serials)
                self._obey(index, value)
            if self._has_feedthrough or self.failure:
                self.advance(self.time)

    def adjust(self, settings: ParameterModel, index: int = 0) -> None:
        """New settings for a sensor, an actuator, the link or the model."""
        match settings:
            case SensorSettings():
                self.sensors[index].adjust(settings)
            case ActuatorSettings():
                self.actuators[index].adjust(settings)
                self._obey(index, self.actuators[index].command)
            case LinkSettings():
                self.link = settings
            case _:
                self.model.parameters = settings
        self._note_active_instruments()
        self.advance(self.time)

    def advance(self, time: float) -> None:
        """Integrate up to `time`, stopping exactly where anything happens."""
        if self.failure:
            self._events.clear()
            return
        try:
            if self._delay and time > self.time:
                self._record_for_delayed_sensors(time)
            self._run_to(time)
            self._observe()
            self._measure()
        except (Exception, SystemExit, Hung) as error:
            self.failure = f"stopped at {self.time:g} s: {why_it_failed(error)}"

    def _start(self, initial: Mapping[str, float]) -> Vector:
        return list(self.model.initial_state(initial, self._felt))

    def _outputs(self) -> Vector:
        return self.model.measure(self.state, self._felt)

    def _note_active_instruments(self) -> None:
        """Note which instruments need attention, so that a perfect plant pays for none."""
        self._lagging = [
            (i, sensor) for i, sensor in enumerate(self.sensors) if sensor.settings.lag
        ]
        self._with_fail_safe = [
            (i, a) for i, a in enumerate(self.actuators) if a.settings.fail_after
        ]
        self._delay = self.link.delay + max((s.settings.delay for s in self.sensors), default=0)

    def _after_delay(self, delay: float, path: tuple[str, int], action: Callable[[], None]) -> None:
        serial = next(self._serials)

        def arrive() -> None:
            if serial > self._newest.get(path, -1):  # A shorter delay lets a newer one overtake.
                self._newest[path] = serial
                action()

        heapq.heappush(self._events, (self.time + delay, serial, arrive))

    def _obey(self, index: int, command: float) -> None:
        move = self.actuators[index].obey(command, self.time)
        for tap in self._taps[index]:
            if self._dead_times:
                dead_time = self._dead_times[tap]
            else:
                dead_time = self.model.dead_time(self._names[index])
            if dead_time:
                self._after_delay(dead_time, ("move", tap), partial(self._feel, tap, move))
            else:
                self._newest["move", tap] = next(self._serials)
                self._feel(tap, move)

    def _feel(self, index: int, move: Move) -> None:
        self._felt[index] = move.start
        if move.start == move.target:
            self._moving.pop(index, None)
        else:
            self._moving[index] = move._replace(began=self.time)

    def _record_for_delayed_sensors(self, time: float) -> None:
        """Stop often in the last delay before `time`, since their readings look back there."""
        gap = self._delay / _STOPS_PER_DELAY
        for back in range(min(_STOPS_PER_DELAY, int((time - self.time) / gap)), 0, -1):
            self._run_to(time - back * gap)
            self._observe()
            for sensor, true in zip(self.sensors, self.true, strict=True):
                sensor.remember(self.time, true)

    def _run_to(self, time: float) -> None:
        events = self._events
        while events or self._with_fail_safe:
            due = events[0][0] if events else math.inf
            fails, index = min(
                ((a.fails_at, i) for i, a in self._with_fail_safe), default=(math.inf, 0)
            )
            if min(due, fails + _INSTANT) > time:  # a write that comes just in time counts
                break
            self._integrate(min(due, fails))
            if due <= fails:
                heapq.heappop(events)[2]()
            else:
                actuator = self.actuators[index]
                actuator.written, actuator.written_at = actuator.settings.fail_safe, math.inf
                self._obey(index, actuator.written)
        self._integrate(time)

    def _integrate(self, time: float) -> None:
        model, felt = self.model, self._felt
        acting: Vector = felt
        while True:
            end = self._follow_moves(time) if self._moving else time
            if self._has_update:
                self.state, acting, next_event = model.update(self.time, self.state, felt)
                end = min(end, next_event)
            if self.time >= time:
                return
            if end < time:
                end = min(time, max(end, self.time + _INSTANT))
            if self._lagging:
                self._integrate_with_sensors(acting, end - self.time)
            else:
                self.state = integrate(model.derivatives, self.state, acting, end - self.time)
            self.time = end

    def _follow_moves(self, time: float) -> float:
        """Give each moving input its mean over the next stretch, and return where that ends."""
        for index, move in list(self._moving.items()):
            if self.time >= move.ends:
                self._felt[index] = self._moving.pop(index).target
        end = min([time, *(move.next_stop(self.time) for move in self._moving.values())])
        for index, move in self._moving.items():
            self._felt[index] = move.mean(self.time, end)
        return end

    def _integrate_with_sensors(self, acting: Vector, duration: float) -> None:
        model, order, lagging = self.model, len(self.state), self._lagging

        def derivatives(x: Vector, u: Vector) -> Vector:
            y = model.measure(x[:order], self._felt)
            lags = (
                (y[i] - z) / s.settings.lag for (i, s), z in zip(lagging, x[order:], strict=True)
            )
            return [*model.derivatives(x[:order], u), *lags]

        start = [*self.state, *(sensor.lagged for _, sensor in lagging)]
        end = integrate(derivatives, start, acting, duration)
        self.state = end[:order]
        for (_, sensor), lagged in zip(lagging, end[order:], strict=True):
            sensor.lagged = lagged

    def _observe(self) -> None:
        outputs = [*map(float, self._outputs())]
        if not math.hypot(*outputs) <= LARGEST:
            raise Diverged
        self.true = outputs

    def _measure(self) -> None:
        time, true, delay = self.time, self.true, self.link.delay
        for index, sensor in enumerate(self.sensors):
            sensor.measure(time, true[index], delay)


def why_it_failed(error: BaseException) -> str:
    if isinstance(error, Diverged | OverflowError):
        return "its state runs away"
    return str(error) if isinstance(error, Chatters | Hung | ModelFailure) else describe(error)
