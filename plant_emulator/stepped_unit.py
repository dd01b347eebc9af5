"""A unit whose model advances itself. Its instruments are those of any other unit."""

import math
from collections.abc import Mapping
from contextlib import suppress

from plant_emulator.models.model import Vector
from plant_emulator.models.stepped import ModelFailure, SteppedModel
from plant_emulator.settings import UnitSettings
from plant_emulator.unit import Hung, Unit

_ROUNDING = 1e-6  # This share of a step is forgiven, since 0.3 is not quite three times 0.1.


class SteppedUnit(Unit):
    """Its `state` is the outputs at the last point of the grid."""

    model: SteppedModel

    def __init__(self, settings: UnitSettings, patience: float, only_checking: bool) -> None:
        super().__init__(settings)
        shape = settings.shape
        assert issubclass(shape, SteppedModel)
        self._size = settings.step_size or shape.step_size
        self._may_start = not (only_checking and shape.runs_native_code)
        self._patience, self._is_open = patience, False

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            with suppress(Exception, SystemExit, Hung):
                self.model.close()

    def _start(self, initial: Mapping[str, float]) -> Vector:
        self._done = 0  # steps
        self._held: Vector | None = None  # These are the inputs of the step that is under way.
        self._has_feedthrough, self._is_open = False, self._may_start
        self.model.patience = self._patience
        if not self._may_start:
            return [signal.initial for signal in self.model.outputs.values()]
        return self._checked(self.model.start(initial, list(self._felt)))

    def _outputs(self) -> Vector:
        return self.state

    def _integrate(self, time: float) -> None:
        size = self._size
        due = math.floor(time / size + _ROUNDING)
        while self._done < due:
            # Steps go together only while nothing else needs the instants between them.
            alone = self._held is not None or self._moving or self._lagging
            count = 1 if alone else due - self._done
            taken, outputs = self.model.steps(self._done, count, size, self._inputs_of_step())
            self._done, self._held = self._done + taken, None
            self._pass_time_to(min(self._done * size, time))
            self.state = self._checked(outputs)
        if time / size - due > _ROUNDING:  # A later write must not reach back into this step.
            self._held = self._inputs_of_step()
        self._pass_time_to(time)

    def _inputs_of_step(self) -> Vector:
        """One that is on its way has the mean that it will have."""
        if self._held is not None:
            return self._held
        start = self._done * self._size
        for index, move in list(self._moving.items()):
            if start >= move.ends:
                self._felt[index] = self._moving.pop(index).target
            else:
                self._felt[index] = move.mean(start, start + self._size)
        return list(self._felt)

    def _pass_time_to(self, time: float) -> None:
        for index, sensor in self._lagging:
            true, decay = self.state[index], math.exp((self.time - time) / sensor.settings.lag)
            sensor.lagged = true + (sensor.lagged - true) * decay
        self.time = time

    def _checked(self, outputs: Vector) -> Vector:
        wanted = len(self.model.outputs)
        if not hasattr(outputs, "__len__") or len(outputs) != wanted:
            raise ModelFailure(
                f"`start` and `step` must each return a list of its {wanted} outputs"
            )
        return list(outputs)
