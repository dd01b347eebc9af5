"""A semi-batch reactor that regenerates chromium sludge."""

import math

from plant_emulator.models.model import Model, Signal, Vector
from plcsvc.core.parameters import parameter

_GAS_CONSTANT = 8.314
_MOST_FEED = 3.0


class SludgeReactor(Model):
    """With m the mass, a the sludge fraction, F the feed and k = A·exp(−E/(R·T)):

        dm/dt       = F
        d(m·a)/dt   = F − k·m·a
        d(m·cR·T)/dt = F·cFK·TFK + dH·k·m·a − K·S·(T − Tv)
        mv·cv·dTv/dt = Fv·cv·(Tvp − Tv) + K·S·(T − Tv)

    Novosad and Macků (2011), equations 1 to 5. The feed shuts when the reactor is full.
    Cold feed lowers the temperature before its reaction raises it.
    """

    inputs = {"feed": Signal("Flow of sludge", "kg/s", (0, _MOST_FEED))}
    states = outputs = {
        "temperature": Signal("Reactor temperature", "K", (273.15, 423.15), 323.15),
        "jacket_temperature": Signal("Jacket temperature", "K", (273.15, 423.15), 293.15),
        "mass": Signal("Mass of the contents", "kg", (0, 2500), 1810),
        "sludge_fraction": Signal("Share of that mass which has not reacted", "", (0, 1)),
    }

    class Parameters(Model.Parameters):
        A: float = parameter(219.588, "Pre-exponential factor", "1/s", ge=0)
        E: float = parameter(29967.5087, "Activation energy", "J/mol", ge=0)
        dH: float = parameter(1392350.0, "Heat of reaction", "J/kg")
        K: float = parameter(200.0, "Heat transfer coefficient", "W/(m²·K)", ge=0)
        S: float = parameter(7.36, "Heat transfer surface", "m²", ge=0)
        cR: float = parameter(4500.0, "Specific heat of the contents", "J/(kg·K)", gt=0)
        cFK: float = parameter(4400.0, "Specific heat of the feed", "J/(kg·K)", gt=0)
        cv: float = parameter(4118.0, "Specific heat of the coolant", "J/(kg·K)", gt=0)
        jacket_mass: float = parameter(220.0, "Coolant in the jacket, mv", "kg", gt=0)
        coolant_flow: float = parameter(1.0, "Fv (assumed)", "kg/s", ge=0)
        coolant_temperature: float = parameter(288.15, "Tvp (assumed)", "K", gt=0)
        feed_temperature: float = parameter(293.15, "TFK (assumed)", "K", gt=0)
        capacity: float = parameter(2450.0, "Mass at which the feed shuts (assumed)", "kg", gt=0)

    parameters: Parameters

    def update(self, time: float, x: Vector, u: Vector) -> tuple[Vector, Vector, float]:
        room = self.parameters.capacity - x[2]
        if room < 1e-9 or u[0] <= 0:
            return x, (0.0,), math.inf
        return x, u, time + room / u[0]

    def derivatives(self, x: Vector, u: Vector) -> Vector:
        p = self.parameters
        temperature, jacket, mass, fraction = x
        (feed,) = u
        rate = p.A * math.exp(-p.E / (_GAS_CONSTANT * temperature))
        transfer = p.K * p.S * (temperature - jacket)
        heat = p.dH * rate * mass * fraction - transfer
        heat += feed * (p.cFK * p.feed_temperature - p.cR * temperature)
        cooling = p.coolant_flow * p.cv * (p.coolant_temperature - jacket)
        return (
            heat / (mass * p.cR),
            (cooling + transfer) / (p.jacket_mass * p.cv),
            feed,
            feed * (1.0 - fraction) / mass - rate * fraction,
        )
