"""A continuous reactor with a feed valve and a cooling jacket."""

import math

from plant_emulator.models.model import Model, Signal, Vector
from plcsvc.core.duration import Duration
from plcsvc.core.parameters import parameter

_KELVIN = 273.15
_REFERENCE = 80 + _KELVIN


class JacketedReactor(Model):
    """With D = flow/volume, c the share of reactant left, and k following Arrhenius:

        dc/dt = D·(1 − c) − k·c
        dT/dt = D·(feed_temperature − T) + adiabatic_rise·k·c − (T − Tj)/wall_time
        jacket_time·dTj/dt = (T − Tj) + coolant_valve/100·(coolant_temperature − Tj)
        valve_time·dflow/dt = most_flow·feed_valve/100 − flow

    An example for cascade and override, from no paper. It starts at rest at 80 °C.
    """

    inputs = {
        "feed_valve": Signal("Feed valve", "%", (0, 100), 60),
        "coolant_valve": Signal("Coolant valve", "%", (0, 100), 37.7),
    }
    states = outputs = {
        "reactant": Signal("Share of the reactant left", "", (0, 1), 0.143),
        "temperature": Signal("Reactor temperature", "°C", (0, 150), 80),
        "jacket_temperature": Signal("Jacket temperature", "°C", (0, 150), 63.6),
        "flow": Signal("Feed flow", "l/min", (0, 100), 60),
    }

    class Parameters(Model.Parameters):
        volume: float = parameter(300.0, "Volume", "l", gt=0)
        rate: float = parameter(0.02, "k at 80 °C", "1/s", ge=0)
        activation: float = parameter(6000.0, "Activation energy over R", "K", ge=0)
        adiabatic_rise: float = parameter(150.0, "Heating by full conversion", "K")
        feed_temperature: float = parameter(25.0, "Feed temperature", "°C")
        coolant_temperature: float = parameter(20.0, "Coolant supply temperature", "°C")
        most_flow: float = parameter(100.0, "Flow with the feed valve open", "l/min", ge=0)
        wall_time: Duration = parameter(67.0, "Reactor's time constant to the jacket", gt=0)
        jacket_time: Duration = parameter(20.0, "Jacket's time constant to the reactor", gt=0)
        valve_time: Duration = parameter(3.0, "Feed valve's time constant", gt=0)

    parameters: Parameters

    def derivatives(self, x: Vector, u: Vector) -> Vector:
        p = self.parameters
        reactant, temperature, jacket, flow = x
        feed_valve, coolant_valve = u
        dilution = flow / 60 / p.volume
        k = p.rate * math.exp(p.activation * (1 / _REFERENCE - 1 / (temperature + _KELVIN)))
        across = temperature - jacket
        return (
            dilution * (1 - reactant) - k * reactant,
            dilution * (p.feed_temperature - temperature)
            + p.adiabatic_rise * k * reactant
            - across / p.wall_time,
            (across + coolant_valve / 100 * (p.coolant_temperature - jacket)) / p.jacket_time,
            (p.most_flow * feed_valve / 100 - flow) / p.valve_time,
        )
