"""An exothermic continuous stirred tank reactor."""

import math
from functools import cached_property

from plant_emulator.models.model import Model, Signal, Vector
from plcsvc.core.parameters import parameter

_COOLANT_LIMIT = 5.0


class Cstr(Model):
    """With x1 the conversion, x2 the temperature and r = Da·(1 − x1)·exp(x2/(1 + x2/γ)):

        dx1/dt = −x1 + r + d1
        dx2/dt = −(1 + β)·x2 + H·r + β·coolant + d2

    Lee (2015), equation 2.1. All is dimensionless; one residence time is taken as one second.
    With no input it rests at x2 = 0.886 or 4.705, and falls away from 2.752.
    """

    inputs = {
        "coolant": Signal("Coolant temperature; the jacket saturates at ±5"),
        "d1": Signal("Disturbance of the mass balance"),
        "d2": Signal("Disturbance of the heat balance"),
    }
    states = outputs = {
        "conversion": Signal("Share of the reactant used", range=(0, 1), initial=0.144),
        "temperature": Signal("Reactor temperature", range=(-2, 10), initial=0.886),
    }

    class Parameters(Model.Parameters):
        Da: float = parameter(0.072, "Damköhler number", ge=0)
        gamma: float = parameter(20.0, "Activation energy", gt=0)
        H: float = parameter(8.0, "Heat of reaction")
        beta: float = parameter(0.3, "Heat transfer coefficient", ge=0)

        @cached_property
        def together(self) -> tuple[float, float, float, float]:
            """To read them one by one took a third of the time of `derivatives`."""
            return self.Da, self.gamma, self.H, self.beta

    parameters: Parameters

    def derivatives(self, x: Vector, u: Vector) -> Vector:
        damkoehler, gamma, heat, beta = self.parameters.together
        conversion, temperature = x
        coolant, d1, d2 = u
        if coolant > _COOLANT_LIMIT or coolant < -_COOLANT_LIMIT:
            coolant = math.copysign(_COOLANT_LIMIT, coolant)
        rate = damkoehler * (1.0 - conversion) * math.exp(temperature / (1.0 + temperature / gamma))
        return (
            rate - conversion + d1,
            heat * rate - temperature + beta * (coolant - temperature) + d2,
        )
