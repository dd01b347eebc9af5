"""A jacketed tank with an inlet valve, a drain valve and an agitator."""

from plant_emulator.models.model import Model, Signal, Vector
from plcsvc.core.duration import Duration
from plcsvc.core.parameters import parameter

_HEEL = 2.0  # This many per cent never drain, so the contents always have a temperature.
_SWITCHES_AT = 0.05  # A contact makes within this share of the end of the travel.
_LAGS_PER_STROKE = 3  # A lag comes within 5 % of its end in this many time constants.


def _switch(about: str) -> Signal:
    return Signal(about, "", (0, 1))


class Tank(Model):
    """dL/dt = fill_rate·inlet − drain_rate·drain·L/(L + 2)
    (L + 2)·dT/dt = fill_rate·inlet·(feed − T) + L·mixing·(Tj − T)/transfer_time
    jacket_lag·dTj/dt = feed + heating_gain·heating − Tj

    The valves and the agitator follow their inputs through a lag. Without the agitator, `mixing`
    is a fifth. The pressure is that of the liquid and its vapour. An example, from no paper.
    """

    inputs = {
        "inlet": _switch("1 opens the inlet valve"),
        "drain": _switch("1 opens the drain valve"),
        "agitator": _switch("1 starts the agitator"),
        "horn": _switch("1 sounds the horn, which acts on nothing"),
        "heating": Signal("Steam to the jacket", "%", (0, 100)),
    }
    outputs = {
        "level": Signal("Level L", "%", (0, 100)),
        "temperature": Signal("Temperature T of the contents", "°C", (0, 150)),
        "pressure": Signal("Absolute pressure at the bottom", "bar", (0, 6)),
        "inflow": Signal("Flow through the inlet; the tank holds 1,000 l", "l/min", (0, 1000)),
        "inlet_open": _switch("Limit switch"),
        "inlet_closed": _switch("Limit switch"),
        "drain_open": _switch("Limit switch"),
        "drain_closed": _switch("Limit switch"),
        "agitator_on": _switch("It turns"),
    }
    states = {
        "level": Signal(),
        "temperature": Signal(initial=20),
        "jacket": Signal(initial=20),
        **{name: Signal() for name in ("inlet_travel", "drain_travel", "agitator_speed")},
    }

    class Parameters(Model.Parameters):
        fill_rate: float = parameter(1.0, "With the inlet open", "%/s", ge=0)
        drain_rate: float = parameter(1.5, "With the drain open", "%/s", ge=0)
        feed: float = parameter(20.0, "Temperature of the feed, and of the room", "°C")
        heating_gain: float = parameter(1.2, "Steady effect of the steam", "°C/%", ge=0)
        transfer_time: Duration = parameter(90.0, "From the jacket to stirred contents", gt=0)
        jacket_lag: Duration = parameter(10.0, "Time constant of the jacket", gt=0)
        stroke: Duration = parameter(2.5, "Until a valve or the agitator has arrived", gt=0)
        overload: bool = parameter(False, "The agitator's overload relay has tripped")

    parameters: Parameters

    def derivatives(self, x: Vector, u: Vector) -> Vector:
        p, (level, temperature, jacket, inlet, drain, speed) = self.parameters, x
        level = max(level, 0.0)
        inflow, mixing = p.fill_rate * inlet, 0.2 + 0.8 * speed
        heat = level * mixing * (jacket - temperature) / p.transfer_time
        overflow = inflow * max(level - 100, 0.0)
        wanted = u[0] >= 0.5, u[1] >= 0.5, u[2] >= 0.5 and not p.overload
        return (
            inflow - overflow - p.drain_rate * drain * level / (level + _HEEL),
            (inflow * (p.feed - temperature) + heat) / (level + _HEEL),
            (p.feed + p.heating_gain * u[4] - jacket) / p.jacket_lag,
            *(
                (to - at) * _LAGS_PER_STROKE / p.stroke
                for to, at in zip(wanted, x[3:], strict=True)
            ),
        )

    def measure(self, x: Vector, u: Vector) -> Vector:
        level, temperature, _, inlet, drain, speed = x
        vapour = (max(temperature, 0.0) / 100) ** 4  # That is roughly water's.
        return (
            level,
            temperature,
            1 + 0.002 * level + vapour,
            600 * self.parameters.fill_rate * inlet,
            *(inlet > 1 - _SWITCHES_AT, inlet < _SWITCHES_AT),
            *(drain > 1 - _SWITCHES_AT, drain < _SWITCHES_AT),
            speed > 0.5,
        )
