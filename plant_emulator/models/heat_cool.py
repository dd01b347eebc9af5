"""A vessel with a heater and a cooler."""

from collections.abc import Mapping

from plant_emulator.models.model import Model, Signal, Vector
from plcsvc.core.duration import Duration
from plcsvc.core.parameters import parameter


class HeatCool(Model):
    """time_constant·dT/dt = ambient + heating_gain·heating − cooling_gain·cooling − T

    Both inputs act after `dead_time`. An example for split range, from no paper.
    """

    inputs = {
        "heating": Signal("Heater power", "%", (0, 100)),
        "cooling": Signal("Cooling valve", "%", (0, 100)),
    }
    states = outputs = {"temperature": Signal("Vessel temperature", "°C", (0, 150))}

    class Parameters(Model.Parameters):
        heating_gain: float = parameter(1.0, "Steady effect of the heater", "°C/%", ge=0)
        cooling_gain: float = parameter(0.25, "Steady effect of the cooler", "°C/%", ge=0)
        time_constant: Duration = parameter(30.0, "Time constant", gt=0)
        dead_time: Duration = parameter(2.0, "Dead time")
        ambient: float = parameter(40.0, "Temperature with both off", "°C")

    parameters: Parameters

    def derivatives(self, x: Vector, u: Vector) -> Vector:
        return ((self._steady(u) - x[0]) / self.parameters.time_constant,)

    def dead_time(self, name: str) -> float:
        return self.parameters.dead_time

    def initial_state(self, given: Mapping[str, float], u: Vector) -> Vector:
        return (given.get("temperature", self._steady(u)),)

    def _steady(self, u: Vector) -> float:
        p = self.parameters
        return p.ambient + p.heating_gain * u[0] - p.cooling_gain * u[1]
