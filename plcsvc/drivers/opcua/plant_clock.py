"""The clock of a device that turns out to be the emulator."""

import logging
import math

from plcsvc.core.quality import is_good
from plcsvc.core.speed import LOCKSTEP, speed_text
from plcsvc.engine.image import DeviceImage
from plcsvc.engine.plc_settings import PlcSettings
from plcsvc.ua.client import Connection
from plcsvc.ua.nodeid import NodeId
from plcsvc.ua.values import DataType, Node, Write

EMULATOR = "urn:plant-emulator"

log = logging.getLogger(__name__)


class PlantClock:
    def __init__(self, plc: PlcSettings, image: DeviceImage) -> None:
        self._plc, self._image = plc, image
        self._nodes: list[Node] = []
        self._offset = 0.0  # the plant's clock less ours
        self._reached = 0.0

    async def meet(self, link: Connection) -> None:
        """On each new connection."""
        names = ("Sim.AdvanceTo", "Sim.Lockstep", "Sim.Speed")
        self._nodes = [node for name in names if (node := link.locate(NodeId(EMULATOR, name)))]
        clock = await self.compare_speeds(link)
        # It is one scan ahead if only the answer to the last advance was lost. Anything else
        # means that one of us has restarted.
        ahead = clock - (self._reached + self._offset)
        if not self._reached or not -1e-9 <= ahead <= self._plc.scan + 1e-9:
            self._offset = clock - self._reached

    async def compare_speeds(self, link: Connection) -> float:
        """Returns what the plant's clock reads."""
        image, ours, warning = self._image, self._plc.speed, ""
        values = [sample.value for sample in await link.read(self._nodes)]
        image.emulated = bool(values) and None not in values
        clock, lockstep, speed = values if image.emulated else (0.0, False, ours)
        theirs = LOCKSTEP if lockstep else speed
        if ours == LOCKSTEP and not image.emulated:
            warning = "is not the emulator, so it cannot run in lockstep; give plc.speed a number"
        elif not math.isclose(theirs, ours):
            speeds = f"runs {speed_text(theirs)} and the controller {speed_text(ours)}"
            warning = f"{speeds}; give both the same `speed`"
        if warning and warning != image.speed_warning:
            log.warning("device %s: %s", image.name, warning)
        image.speed_warning = warning
        return float(clock)

    async def advance(self, link: Connection, time: float) -> bool:
        if self._image.speed_warning:
            return False
        (code,) = await link.write([Write(self._nodes[0], time + self._offset, DataType.Double)])
        if is_good(code):
            self._reached = max(time, 0.0)
        return is_good(code)
