"""The keys that every `[device.NAME]` table has. Each driver adds its own."""

from typing import Literal

from pydantic import Field

from plcsvc.core.duration import Duration
from plcsvc.core.settings import Settings, Span
from plcsvc.engine.address import Node
from plcsvc.engine.alarms import AlarmSettings, FaultAlarmTable
from plcsvc.engine.definition import BlockSettings
from plcsvc.parts.signals import Analogue


class HeartbeatSettings(Settings):
    node: Node
    kind: Literal["counter", "toggle"] = "counter"
    period: Duration = 0.0

    def address(self, device: str) -> Analogue:
        return Analogue.model_construct(device=device, node=self.node, range=Span(0, 2**15))


class DeviceAlarmTable(FaultAlarmTable):
    lost: AlarmSettings = Field(default_factory=AlarmSettings)


class DeviceSettings(BlockSettings):
    endpoint: str
    timeout: Duration = Field(1.0, gt=0, le=60)
    heartbeat: HeartbeatSettings | None = None
    alarms: DeviceAlarmTable = Field(default_factory=DeviceAlarmTable)
