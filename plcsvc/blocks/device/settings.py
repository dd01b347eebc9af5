"""The keys that every `[device.NAME]` table has. Each driver adds its own."""

from typing import Literal, Self

from pydantic import Field, model_validator

from plcsvc.core.duration import Duration
from plcsvc.core.settings import Span, reject
from plcsvc.engine.address import Node, SignalKeys, Source
from plcsvc.engine.alarms import AlarmSettings, FaultAlarmTable
from plcsvc.engine.definition import BlockSettings
from plcsvc.parts.signals import Analogue


class HeartbeatSettings(SignalKeys):
    node: Node
    kind: Literal["counter", "toggle"] = "counter"
    period: Duration = 0.0

    def address(self, device: str) -> Analogue:
        keys = self.signal_keys()
        return Analogue.model_construct(
            device=device, node=self.node, range=Span(0, 2**15 - 1), **keys
        )


class AliveSettings(SignalKeys):
    node: Node
    within: Duration = Field(gt=0)

    def source(self, device: str) -> Source:
        return Source.model_construct(device=device, node=self.node, **self.signal_keys())


class DeviceAlarmTable(FaultAlarmTable):
    lost: AlarmSettings = Field(default_factory=AlarmSettings)


class DeviceSettings(BlockSettings):
    endpoint: str
    timeout: Duration = Field(1.0, gt=0, le=60)
    heartbeat: HeartbeatSettings | None = None
    alive: AliveSettings | None = None
    write: Literal["always", "on_change"] = "always"
    refresh: Duration | None = Field(None, gt=0)
    min_interval: Duration = 0.0
    timestamps: Literal["scan", "device"] = "scan"
    alarms: DeviceAlarmTable = Field(default_factory=DeviceAlarmTable)

    @model_validator(mode="after")
    def _can_be_refreshed(self) -> Self:
        if self.refresh and self.write != "on_change":
            reject("refresh", 'is for write = "on_change"; add that, or remove this')
        if self.refresh and self.refresh < self.min_interval:
            reject("refresh", "is shorter than `min_interval`; lengthen it")
        return self
