"""A polymer film permeation cell with two heat sinks."""

from collections.abc import Mapping

from plant_emulator.models.model import Model, Signal, Vector
from plcsvc.core.duration import Duration
from plcsvc.core.parameters import parameter

_DRAW_EVERY = 6.0


class FilmCell(Model):
    """temperature = ambient + P1·power_nitrogen + P2·power_water + d

        P1 = 1.0·exp(−2.4s)/(9.5s + 1)       in °C/% and minutes
        P2 = 0.068·exp(−1.4s)/(1.7s + 1)

    d is a random walk: every 0.1 min it moves by a normal draw of deviation `noise`.
    Chung and Braatz, equations 1, 2, 9 and 10.
    """

    inputs = {
        "power_nitrogen": Signal("Heating power with the nitrogen sink", "%", (0, 100)),
        "power_water": Signal("Heating power with the water sink", "%", (0, 100)),
    }
    outputs = {"temperature": Signal("Temperature of the sample", "°C", (0, 150))}
    states = {**outputs, "water_rise": Signal(), "disturbance": Signal()}
    _draws = 0

    class Parameters(Model.Parameters):
        noise: float = parameter(0.013, "Step β of the random walk", "°C", ge=0)
        ambient: float = parameter(21.0, "Room temperature", "°C")
        nitrogen_gain: float = parameter(1.0, "Gain of P1", "°C/%")
        nitrogen_time_constant: Duration = parameter(570.0, "Time constant of P1", gt=0)
        nitrogen_dead_time: Duration = parameter(144.0, "Dead time of P1")
        water_gain: float = parameter(0.068, "Gain of P2", "°C/%")
        water_time_constant: Duration = parameter(102.0, "Time constant of P2", gt=0)
        water_dead_time: Duration = parameter(84.0, "Dead time of P2")

    parameters: Parameters

    def derivatives(self, x: Vector, u: Vector) -> Vector:
        p = self.parameters
        temperature, water_rise, disturbance = x
        nitrogen_rise = temperature - p.ambient - water_rise - disturbance
        nitrogen = (p.nitrogen_gain * u[0] - nitrogen_rise) / p.nitrogen_time_constant
        water = (p.water_gain * u[1] - water_rise) / p.water_time_constant
        return nitrogen + water, water, 0.0

    def update(self, time: float, x: Vector, u: Vector) -> tuple[Vector, Vector, float]:
        if time >= (self._draws + 1) * _DRAW_EVERY - 1e-6:  # rounding must not make it a scan late
            self._draws += 1
            step = self.parameters.noise * self.random.gauss()
            x = x[0] + step, x[1], x[2] + step
        return x, u, (self._draws + 1) * _DRAW_EVERY

    def dead_time(self, name: str) -> float:
        p = self.parameters
        return p.nitrogen_dead_time if name == "power_nitrogen" else p.water_dead_time

    def initial_state(self, given: Mapping[str, float], u: Vector) -> Vector:
        p = self.parameters
        water_rise = given.get("water_rise", p.water_gain * u[1])
        disturbance = given.get("disturbance", 0.0)
        at_rest = p.ambient + p.nitrogen_gain * u[0] + water_rise + disturbance
        return given.get("temperature", at_rest), water_rise, disturbance
