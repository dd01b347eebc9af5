"""A first-order lag with dead time."""

from collections.abc import Mapping

from plant_emulator.models.model import Model, Signal, Vector
from plcsvc.core.duration import Duration
from plcsvc.core.parameters import parameter


class Fopdt(Model):
    """time_constant·dy/dt = offset + gain·u(t − dead_time) − y"""

    inputs = {"u": Signal("Input")}
    states = outputs = {"y": Signal("Output")}

    class Parameters(Model.Parameters):
        gain: float = parameter(1.0, "Steady change of y per unit of u")
        time_constant: Duration = parameter(10.0, "Time constant", gt=0)
        dead_time: Duration = parameter(0.0, "Dead time")
        offset: float = parameter(0.0, "Where y settles when u is 0, such as room temperature")

    parameters: Parameters

    def derivatives(self, x: Vector, u: Vector) -> Vector:
        p = self.parameters
        return ((p.offset + p.gain * u[0] - x[0]) / p.time_constant,)

    def dead_time(self, name: str) -> float:
        return self.parameters.dead_time

    def initial_state(self, given: Mapping[str, float], u: Vector) -> Vector:
        return (given.get("y", self.parameters.offset + self.parameters.gain * u[0]),)
