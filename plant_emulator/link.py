"""What lies between an instrument and the controller."""

from plcsvc.core.duration import Duration
from plcsvc.core.parameters import ParameterModel, parameter


class LinkSettings(ParameterModel):
    delay: Duration = parameter(0.0, "Transmission delay")
    outage: bool = parameter(False, "Reads and writes get BadNoCommunication")
