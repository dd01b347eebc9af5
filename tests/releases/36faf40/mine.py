"""A user's law and a user's plant model, on the public Python API."""

from plant_emulator.models import Model, Signal
from plcsvc.control import Duration, Law, parameter


class VelocityPi(Law):
    class Parameters(Law.Parameters):
        kp: float = parameter(1.0, "Proportional gain", "{out}/{pv}", gt=0)
        ti: Duration = parameter(100.0, "Integral time", gt=0)

    def start(self, sp, pv, out):
        self.out, self.error = out, sp - pv

    def compute(self, sp, pv, dt):
        p, error = self.parameters, sp - pv
        move = p.kp * (error - self.error + error * dt / p.ti)
        self.error = error
        return self.limits.clamp(self.out + move)

    def applied(self, out):
        self.out = out


class Tank(Model):
    class Parameters(Model.Parameters):
        time_constant: Duration = parameter(100.0, "Of the level", gt=0)

    states = {"y": Signal("Level", "%")}
    inputs = {"u": Signal("Feed valve", "%", range=(0, 100))}
    outputs = {"y": Signal("Level", "%")}

    def derivatives(self, x, u):
        return [(u[0] - x[0]) / self.parameters.time_constant]
