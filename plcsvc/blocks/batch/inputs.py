"""A batch unit's inputs: the values that it gives the plant, and the actuators that carry them."""

import math

import numpy as np

from plcsvc.blocks.batch.recipe import Recipe
from plcsvc.control.qilc.model import Array
from plcsvc.core.settings import Span
from plcsvc.engine.part import Part, carried
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.actuator import Actuator
from plcsvc.parts.signals import Analogue
from plcsvc.parts.stage import Stage

_TRANSFER_SAMPLES = 5
_NONE: Array = np.zeros(0)


class Inputs(Part):
    """`idle` is the unit's safe state, so it is sent without waiting to learn what a node holds."""

    values: Array = carried(_NONE)
    demand: Array = carried(_NONE)  # the law's
    _offset: Array = carried(_NONE)  # It makes a return to Auto bumpless, and then fades.
    _applied: Array = carried(_NONE)

    def __init__(self, recipe: Recipe, wiring: Wiring) -> None:
        super().__init__()
        self._recipe, settings = recipe, recipe.settings
        named = {name: Actuator(each, wiring) for name, each in settings.inputs.items()}
        self.actuators = list(named.values())
        self._run = None
        if settings.run:
            switch = Analogue.model_construct(**dict(settings.run), range=Span(0, 1))
            self._run = named["run signal"] = Actuator(switch, wiring)
        self.stage = Stage(named)
        self._applied = recipe.idle
        self.end_batch()

    def parts(self) -> dict[str, Part]:
        return {"stage": self.stage}

    def state_identity(self) -> object:
        return [self.stage.destinations(), self.stage.scaling()]

    @property
    def plant_knows_it_is_idle(self) -> bool:
        """The plant must see `run` go off between two batches."""
        return self._run is None or self._run.output.accepted == 0

    def applied(self) -> Array:
        """What the devices hold, or last held."""
        positions = (actuator.position() for actuator in self.actuators)
        pairs = zip(positions, self._applied, strict=True)
        self._applied = np.array([last if now is None else now for now, last in pairs])
        return self._applied

    def take_sample(self, sample: int, demand: Array) -> None:
        self.demand = demand
        self._offset[self._recipe.low[sample] == self._recipe.high[sample]] = 0.0

    def follow_demand(self, dt: float) -> None:
        pairs = zip(self.actuators, self.demand + self._offset, strict=True)
        self.values = np.array([actuator.settings.range.clamp(value) for actuator, value in pairs])
        self._offset *= math.exp(-dt / (_TRANSFER_SAMPLES * self._recipe.settings.sample_period))

    def rejoin(self) -> None:
        """Go on from the present values, and join the law's over a few samples."""
        self._offset = self.values - self.demand

    def go_to_hold(self) -> None:
        for index, each in enumerate(self._recipe.settings.inputs.values()):
            if each.hold is not None:
                self.values[index] = each.hold

    def go_idle(self) -> None:
        self.values, self._offset = self._recipe.idle.copy(), np.zeros_like(self._recipe.idle)

    def end_batch(self) -> None:
        self.demand = self._recipe.idle
        self.go_idle()

    def drive(self, running: bool) -> None:
        inputs = self._recipe.settings.inputs.values()
        for actuator, value, each in zip(self.actuators, self.values.tolist(), inputs, strict=True):
            actuator.drive(value, safety=value in (each.idle, each.hold))
        if self._run:
            self._run.drive(float(running), safety=True)

    def leave(self) -> None:
        for actuator, value in zip(self.actuators, self._recipe.idle.tolist(), strict=True):
            actuator.leave(value)
        if self._run:
            self._run.leave(0.0)
