"""The controller file."""

from typing import Self

from pydantic import Field, model_validator

from plcsvc.config.document import Document
from plcsvc.config.endpoint import Endpoint, ServerSettings
from plcsvc.core.duration import Duration
from plcsvc.core.errors import BadInput, quote, suggest
from plcsvc.core.nodeid import NodeId
from plcsvc.core.settings import Name, Settings, reject
from plcsvc.loop.engine import Engine
from plcsvc.loop.settings import LoopSettings

SHORTEST_SCAN = 0.001  # in wall seconds
_RESERVED = ("PLC", "Devices", "plant")


class PlcSettings(Settings):
    scan: Duration = Field(gt=0)
    speed: float = Field(1.0, gt=0)
    state_dir: str = "state"

    @property
    def wall_period(self) -> float:
        return self.scan / self.speed

    @model_validator(mode="after")
    def _can_be_kept(self) -> Self:
        if self.wall_period < SHORTEST_SCAN * (1 - 1e-9):
            reject(
                "scan",
                f"at speed {self.speed:g} this is {self.wall_period * 1000:g} ms of real time, "
                "and the least is 1 ms; lengthen the scan or lower the speed",
            )
        return self


class DeviceSettings(Settings):
    endpoint: Endpoint
    timeout: Duration = Field(1.0, gt=0, le=60)


class PlcFile(Settings):
    plc: PlcSettings
    opcua: ServerSettings = Field(default_factory=ServerSettings)
    device: dict[Name, DeviceSettings]
    loop: dict[Name, LoopSettings]

    @model_validator(mode="after")
    def _is_wired(self) -> Self:
        if not self.loop:
            reject("loop", "needs at least one loop, such as [loop.TIC101]")
        owners: dict[tuple[str, NodeId, int | None], str] = {}
        for name, loop in self.loop.items():
            if name in _RESERVED:
                reject(("loop", name), "the service's own tags use this name; choose another")
            for key, address in (*loop.inputs(), *loop.outputs()):
                if address.device not in self.device:
                    remedy = suggest(address.device, self.device)
                    message = f"there is no device {quote(address.device)}; {remedy}"
                    reject(("loop", name, *key, "device"), message)
            for key, address in loop.outputs():
                owner = ".".join(map(str, ("loop", name, *key)))
                endpoint = self.device[address.device].endpoint
                place = endpoint, NodeId.parse(address.node), address.index
                if owners.setdefault(place, owner) != owner:
                    message = f"{owners[place]} drives {address} too; give each output one owner"
                    reject(("loop", name, *key), message)
        return self


def load_plc(document: Document) -> tuple[PlcFile, Engine]:
    """The validated file, and an engine that is ready to scan it."""
    settings = document.validate(PlcFile)
    try:
        return settings, Engine(settings.plc.scan, settings.device, settings.loop)
    except BadInput as error:
        raise BadInput(document.blame("", str(error))) from None
