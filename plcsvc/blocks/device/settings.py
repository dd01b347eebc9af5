"""The keys that every `[device.NAME]` table has. Each driver adds its own."""

from typing import Literal, Self

from pydantic import model_validator

from plcsvc.core.duration import Duration
from plcsvc.core.settings import Span, reject, setting
from plcsvc.engine.address import Node, SignalKeys, Source
from plcsvc.engine.alarms import AlarmSettings, FaultAlarmTable
from plcsvc.engine.definition import BlockSettings
from plcsvc.parts.signals import Analogue


class HeartbeatSettings(SignalKeys):
    node: Node = setting(..., "The node that is written")
    kind: Literal["counter", "toggle"] = setting(
        "counter",
        "A counter runs from 0 to 32767 and wraps. A toggle alternates, and so does any Boolean "
        "node",
    )
    period: Duration = setting(0.0, "How often it changes. 0 is every scan")

    def address(self, device: str) -> Analogue:
        keys = self.signal_keys()
        return Analogue(device=device, node=self.node, range=Span(0, 2**15 - 1), **keys)


class AliveSettings(SignalKeys):
    node: Node = setting(..., "A node that the device's own program keeps changing")
    within: Duration = setting(
        ..., "If the value stands still for this long, the device counts as lost", gt=0
    )

    def source(self, device: str) -> Source:
        return Source(device=device, node=self.node, **self.signal_keys())


class DeviceAlarmTable(FaultAlarmTable):
    lost: AlarmSettings = setting(
        AlarmSettings, "The device is not connected. Default priority: high"
    )


class DeviceSettings(BlockSettings):
    endpoint: str = setting(..., "The device's address. Its scheme chooses the protocol")
    timeout: Duration = setting(
        1.0, "How long a request may take before the device counts as lost", gt=0, le=60
    )
    heartbeat: HeartbeatSettings | None = setting(
        None, "An output that shows the device that the scan is alive"
    )
    alive: AliveSettings | None = setting(
        None, "An input that shows that the device's program is running"
    )
    write: Literal["always", "on_change"] = setting(
        "always", "Write each output in every scan, or only when it has changed"
    )
    refresh: Duration | None = setting(
        None,
        'With "on_change", an unchanged value is written again after this long',
        otherwise="never",
        gt=0,
    )
    min_interval: Duration = setting(0.0, "The least time between two writes of one output")
    read_back: bool = setting(
        True, "Read outputs back now and then, to alarm if something else keeps changing one"
    )
    timestamps: Literal["scan", "device"] = setting(
        "scan", "Whether a PV carries the time of the scan, or the source timestamp from the device"
    )
    alarms: DeviceAlarmTable = setting(DeviceAlarmTable, "The settings of its alarms")

    @property
    def identity(self) -> str:
        """The text that tells this device from every other."""
        return self.endpoint

    @model_validator(mode="after")
    def _can_be_refreshed(self) -> Self:
        if self.refresh and self.write != "on_change":
            reject("refresh", 'is for write = "on_change"; add that, or remove this')
        if self.refresh and self.refresh < self.min_interval:
            reject("refresh", "is shorter than `min_interval`; lengthen it")
        return self
