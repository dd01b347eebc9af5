"""An output that changes as long as the scan runs, so that a device can fail safe by itself."""

from typing import Literal

from plcsvc.core.duration import Duration
from plcsvc.core.quality import CONFIGURATION_ERROR
from plcsvc.core.settings import Settings
from plcsvc.loop.block import Block
from plcsvc.loop.image import Wiring
from plcsvc.loop.signals import Address, Node

_WRAP = {"counter": 2**15, "toggle": 2}  # fits any device's Int16


class HeartbeatSettings(Settings):
    node: Node
    kind: Literal["counter", "toggle"] = "counter"
    period: Duration = 0.0

    def address(self, device: str) -> Address:
        return Address(device=device, node=self.node)


class Heartbeat(Block):
    def __init__(self, device: str, settings: HeartbeatSettings, wiring: Wiring) -> None:
        self._settings = settings
        self._output = wiring.output(settings.address(device))
        self._beats = 0
        self._last = -settings.period
        self._problem = ""
        super().__init__(f"Devices.{device}.Heartbeat", wiring)

    def scan(self, now: float) -> None:
        output, context = self._output, self.context
        if now - self._last >= self._settings.period - context.period / 2:
            self._beats, self._last = (self._beats + 1) % _WRAP[self._settings.kind], now
        if not output.problem:
            output.demand, output.released = self._beats, False
        problem = output.refusal or (
            output.problem if output.quality == CONFIGURATION_ERROR else ""
        )
        if problem and problem != self._problem:
            context.log(self.name, problem, abnormal=True)
        self._problem = problem
