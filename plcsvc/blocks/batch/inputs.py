"""A batch unit's inputs: the values that it gives the plant, and the outputs that carry them."""

import math

import numpy as np

from plcsvc.blocks.batch.recipe import Recipe
from plcsvc.control.qilc.model import Array
from plcsvc.core.settings import Span
from plcsvc.engine.part import Part, carried
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.modes import Action
from plcsvc.parts.output import ControlOutput
from plcsvc.parts.signals import Analogue

_TRANSFER_SAMPLES = 5
_NONE: Array = np.zeros(0)


class Inputs(Part):
    """The values of the inputs. `idle` is the safe value of each."""

    values: Array = carried(_NONE)
    demand: Array = carried(_NONE)  # the law's
    _offset: Array = carried(_NONE)  # It makes a return to Auto bumpless, and then fades.
    _applied: Array = carried(_NONE)

    def __init__(self, recipe: Recipe, wiring: Wiring) -> None:
        super().__init__()
        self._recipe, settings = recipe, recipe.settings
        self.outputs = {
            f"Inputs.{name}": ControlOutput.on_node(each, wiring, each.idle)
            for name, each in settings.inputs.items()
        }
        self._inputs, self._run = list(self.outputs.values()), None
        for output, each in zip(self._inputs, settings.inputs.values(), strict=True):
            output.fails_safe = False  # A batch that runs keeps to its plan.
            output.stage.actuators[0].never_delay(each.idle if each.hold is None else each.hold)
        if settings.run:
            switch = Analogue.model_construct(**dict(settings.run), range=Span(0, 1))
            self._run = self.outputs["run"] = ControlOutput.on_node(switch, wiring, None)
        self._applied = recipe.idle
        self.end_batch()

    def parts(self) -> dict[str, Part]:
        stages = {f"stage {tag}": output.stage for tag, output in self.outputs.items()}
        return {**self.outputs, **stages}

    def state_identity(self) -> object:
        return [[each.state_identity(), list(each.scaling)] for each in self.outputs.values()]

    @property
    def plant_knows_it_is_idle(self) -> bool:
        """The plant must see `run` go off between two batches."""
        return self._run is None or self._run.stage.actuators[0].output.accepted == 0

    def applied(self) -> Array:
        """What the devices hold, or last held."""
        positions = (output.stage.position() for output in self._inputs)
        pairs = zip(positions, self._applied, strict=True)
        self._applied = np.array([last if now is None else now for now, last in pairs])
        return self._applied

    def take_sample(self, sample: int, demand: Array) -> None:
        self.demand = demand
        self._offset[self._recipe.low[sample] == self._recipe.high[sample]] = 0.0

    def follow_demand(self, dt: float) -> None:
        pairs = zip(self._inputs, self.demand + self._offset, strict=True)
        self.values = np.array([output.limiter.limits.clamp(value) for output, value in pairs])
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

    def idle_the_protected(self) -> None:
        """Forget each value that a safety action has replaced, so that it does not come back."""
        for index, output in enumerate(self._inputs):
            if output.protected:
                self.values[index], self._offset[index] = self._recipe.idle[index], 0.0

    def drive(self, running: bool) -> None:
        for output, value in zip(self._inputs, self.values.tolist(), strict=True):
            if output.decision.action is Action.WAIT and value != output.safe:
                output.wait()
            else:
                output.send(value)
        if self._run:
            self._run.force(float(running), "", by_fault=False, last=True)
