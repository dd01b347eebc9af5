"""A user's program, on the public Python API."""

from plcsvc.logic import CTU, Program, parameter


class Count(Program):
    class Parameters(Program.Parameters):
        each: float = parameter(1.0, "What one alert counts")

    alerts = CTU()

    def scan(self, tags, dt):
        self.alerts(tags["Smoke.PV"], preset=10, reset=False)
        tags["Alerts.PV"] = self.alerts.count * self.parameters.each
