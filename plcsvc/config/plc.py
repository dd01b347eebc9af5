"""The controller file."""

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from plcsvc.blocks.batch.settings import BatchSettings
from plcsvc.blocks.device.device import HeartbeatSettings
from plcsvc.blocks.loop.settings import LoopSettings
from plcsvc.config.web import WebSettings
from plcsvc.core.duration import Duration
from plcsvc.core.errors import quote, suggest
from plcsvc.core.settings import Key, Name, Settings, match_name, reject
from plcsvc.core.speed import LOCKSTEP, Speed
from plcsvc.host.endpoint import Endpoint
from plcsvc.parts.alarm_settings import DeviceAlarmTable
from plcsvc.parts.signals import Address, require_inside
from plcsvc.security.settings import Security, ServerSettings
from plcsvc.ua.nodeid import NodeId

SHORTEST_SCAN = 0.001  # in wall seconds
_RESERVED = ("PLC", "Devices", "plant")


class PlcSettings(Settings):
    scan: Duration = Field(gt=0)
    speed: Speed = 1.0
    state_dir: str = "state"
    watchdog: Duration = Field(2.0, ge=1, le=600)
    priority: int = Field(0, ge=0, le=99)
    cpus: list[Annotated[int, Field(ge=0, lt=4096, strict=True)]] = Field(default_factory=list)
    lock_memory: bool = False

    @property
    def wall_period(self) -> float:
        return self.scan / self.speed

    @model_validator(mode="after")
    def _can_be_kept(self) -> Self:
        if self.speed != LOCKSTEP and self.wall_period < SHORTEST_SCAN * (1 - 1e-9):
            reject(
                "scan",
                f"at speed {self.speed:g} this is {self.wall_period * 1000:g} ms of real time, "
                "and the least is 1 ms; lengthen the scan or lower the speed",
            )
        return self


class DeviceSettings(Settings):
    endpoint: Endpoint
    timeout: Duration = Field(1.0, gt=0, le=60)
    heartbeat: HeartbeatSettings | None = None
    alarms: DeviceAlarmTable = Field(default_factory=DeviceAlarmTable)
    security: Security = "none"
    user: str | None = None
    password_env: str | None = None
    password_file: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _holds_no_secret(cls, table: Any) -> Any:
        if isinstance(table, dict) and (key := match_name("password", table)):
            reject(key, "does not belong in this file; use password_env or password_file")
        return table

    @model_validator(mode="after")
    def _has_one_password(self) -> Self:
        if bool(self.user) != bool(self.password_env) + bool(self.password_file):
            reject("user", "goes with exactly one of password_env and password_file")
        return self


class HistorySettings(Settings):
    enabled: bool = True
    interval: Duration = Field(1.0, ge=0.01, le=3600)
    max_age: Duration = Field(30 * 86_400.0, ge=1)
    max_megabytes: float = Field(1000.0, ge=1)


class PlcFile(Settings):
    plc: PlcSettings
    opcua: ServerSettings = Field(default_factory=ServerSettings)
    web: WebSettings | None = None
    history: HistorySettings = Field(default_factory=HistorySettings)
    device: dict[Name, DeviceSettings]
    loop: dict[Name, LoopSettings] = Field(default_factory=dict)
    batch: dict[Name, BatchSettings] = Field(default_factory=dict)

    @property
    def time_to_stop(self) -> float:
        """Long enough to meet a device that was not yet connected, and send its last outputs."""
        return 2 + 2 * max((device.timeout for device in self.device.values()), default=0)

    def blocks(self) -> Iterator[tuple[Key, LoopSettings | BatchSettings]]:
        yield from ((("loop", name), loop) for name, loop in self.loop.items())
        yield from ((("batch", name), batch) for name, batch in self.batch.items())

    @model_validator(mode="before")
    @classmethod
    def _is_a_controller_file(cls, table: Any) -> Any:
        for key, kind in {"unit": "a plant file", "duration": "a scenario"}.items():
            if (
                isinstance(table, dict)
                and match_name(key, table)
                and not match_name("device", table)
            ):
                reject((), f"is {kind}; this needs the controller file, usually plc.toml")
        return table

    @model_validator(mode="after")
    def _has_named_blocks(self) -> Self:
        if not self.loop and not self.batch:
            reject("loop", "is required: add a table such as [loop.TIC101]")
        for key, _ in self.blocks():
            if key[1] in _RESERVED:
                reject(key, "the service's own tags use this name; choose another")
        for name, batch in self.batch.items():
            if name in self.loop:
                reject(("batch", name), "a loop has this name too; choose another")
            if batch.sample_period < self.plc.scan:
                reject(("batch", name, "sample_period"), "is shorter than the scan; lengthen it")
        return self

    @model_validator(mode="after")
    def _is_wired(self) -> Self:
        writes: list[tuple[Key, Address]] = [
            (("device", name, "heartbeat"), device.heartbeat.address(name))
            for name, device in self.device.items()
            if device.heartbeat
        ]
        for table, block in self.blocks():
            writes += [((*table, *key), address) for key, address in block.writes()]
            for key, address in (*block.reads(), *block.writes()):
                if address.device not in self.device:
                    remedy = suggest(address.device, self.device)
                    message = f"there is no device {quote(address.device)}; {remedy}"
                    reject((*table, *key, "device"), message)
        owners: dict[tuple[str, NodeId, int | None], Key] = {}
        for key, address in writes:
            place = self.device[address.device].endpoint, NodeId.parse(address.node), address.index
            if owners.setdefault(place, key) != key:
                owner = ".".join(map(str, owners[place]))
                reject(key, f"{owner} drives {address} too; give each output one owner")
        return self

    @model_validator(mode="after")
    def _structures_are_sound(self) -> Self:
        primaries: dict[str, str] = {}
        for name, loop in self.loop.items():
            scans = (loop.period or self.plc.scan) / self.plc.scan
            if abs(scans - max(round(scans), 1)) > 1e-6:
                reject(
                    ("loop", name, "period"), f"must be a multiple of the scan, {self.plc.scan:g} s"
                )
            if loop.out.target:
                self._check_link(name, loop, primaries)
        for name, loop in self.loop.items():
            if loop.mode == "cascade" and not (loop.ratio or name in primaries):
                remedy = f'give it a `ratio`, or give another loop out.setpoint_of = "{name}"'
                reject(("loop", name, "mode"), f"nothing sets its SP; {remedy}")
        feeds = {name: [loop.out.target] for name, loop in self.loop.items() if loop.out.target}
        try:
            TopologicalSorter(feeds).prepare()
        except CycleError as error:
            cycle = error.args[1][::-1]
            reject(
                ("loop", cycle[0], "out"),
                f"{' → '.join(cycle)} is a cycle; one must drive a device",
            )
        return self

    def _check_link(self, name: str, loop: LoopSettings, primaries: dict[str, str]) -> None:
        out, target_name = loop.out, loop.out.target or ""
        key = "loop", name, "out"
        if (target := self.loop.get(target_name)) is None:
            reject(key, f"there is no loop {quote(target_name)}; {suggest(target_name, self.loop)}")
        if not out.setpoint_of:
            if out.range != target.out.range or loop.period != target.period:
                reject(key, f"an override needs the same out.range and period as {target_name}")
            return
        require_inside((*key, "range"), out.range, target.pv.range, f"{target_name}'s pv.range")
        owner = "its ratio" if target.ratio else primaries.setdefault(target_name, name)
        if owner != name:
            reject(key, f"{owner} sets the SP of {target_name} too; give each setpoint one owner")
