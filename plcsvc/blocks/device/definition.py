"""The device, with its heartbeat, as a kind of block."""

from collections.abc import Iterator
from typing import ClassVar, TypeVar

from plcsvc.blocks.device.device import Device
from plcsvc.blocks.device.settings import DeviceSettings
from plcsvc.core.settings import Key
from plcsvc.engine.address import Address, Source
from plcsvc.engine.definition import BlockDefinition
from plcsvc.engine.wiring import Wiring

D = TypeVar("D", bound=DeviceSettings)


class DeviceDefinition(BlockDefinition[D]):
    """The base of each driver's definition. The table's `endpoint` chooses the driver."""

    table = noun = "device"
    Settings = DeviceSettings
    faceplate = None
    metrics: ClassVar = {"connected": "Connected", "missed_scans_total": "MissedScans"}

    def build(self, wiring: Wiring) -> Device:
        return Device(wiring.device(self.name), self.settings, wiring)

    @property
    def branch(self) -> str:
        return f"Devices.{self.name}"

    def reads(self) -> Iterator[tuple[Key, Source]]:
        yield from super().reads()
        if self.settings.alive:
            yield ("alive",), self.settings.alive.source(self.name)

    def writes(self) -> list[tuple[Key, Address]]:
        heartbeat = self.settings.heartbeat
        return [(("heartbeat",), heartbeat.address(self.name))] if heartbeat else []
