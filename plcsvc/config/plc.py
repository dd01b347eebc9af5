"""The controller file. Its tables of blocks and devices come from the two catalogues."""

from functools import cache, cached_property
from typing import Annotated, Any, Self

from pydantic import PlainValidator, create_model, model_validator

from plcsvc.blocks.catalogue import KINDS
from plcsvc.config.web import WebSettings
from plcsvc.config.wiring import check_signals, connect_ports
from plcsvc.core.duration import Duration
from plcsvc.core.settings import Name, Settings, match_name, reject, setting
from plcsvc.core.speed import LOCKSTEP
from plcsvc.drivers.catalogue import DRIVERS, driver_for
from plcsvc.drivers.driver import DriverDefinition
from plcsvc.engine.address import Address
from plcsvc.engine.definition import BlockDefinition, S
from plcsvc.engine.plc_settings import PlcSettings
from plcsvc.files.document import Document
from plcsvc.security.settings import ServerSettings

_RESERVED = ("PLC", "Devices", "plant")


class HistorySettings(Settings):
    enabled: bool = setting(True, "Keep a history")
    interval: Duration = setting(
        1.0,
        "How often an analogue value that has changed is kept. Users' writes, steps and changes "
        "of quality are always kept",
        ge=0.01,
        le=3600,
    )
    max_age: Duration = setting(
        30 * 86_400.0,
        "Older values are deleted, except each tag's last. Only recorded time counts",
        ge=1,
    )
    max_megabytes: float = setting(
        1000.0,
        "The limit on the size of the state folder. Beyond it, the oldest values are deleted "
        "sooner. A value takes about 30 bytes",
        ge=1,
    )


def _device(table: object) -> Any:
    if not isinstance(table, dict) or (key := match_name("endpoint", table)) is None:
        return DRIVERS[0].Settings.model_validate(table)  # That says what is missing.
    try:
        driver = driver_for(table[key])
    except ValueError as error:
        reject(key, str(error))
    return driver.Settings.model_validate(table)


class ServiceTables(Settings):
    """The tables that say where the service keeps its state and its certificates."""

    plc: PlcSettings = setting(..., "The scan, and the process that runs it")
    opcua: ServerSettings = setting(ServerSettings, "The OPC UA server, to which HMIs connect")


class PlcFile(ServiceTables):
    """The tables that every file has. `read_plc` adds one for each kind of block."""

    web: WebSettings | None = setting(
        None, "The operator's page and the JSON API. Without this table there is no page"
    )
    history: HistorySettings = setting(HistorySettings, "What is kept of past values")
    device: dict[Name, Annotated[Any, PlainValidator(_device)]] = setting(
        dict, "The OPC UA servers and Modbus units that hold the signals"
    )

    @cached_property
    def drivers(self) -> dict[str, DriverDefinition[Any]]:
        return {name: driver_for(each.endpoint)(name, each) for name, each in self.device.items()}

    @cached_property
    def blocks(self) -> dict[str, BlockDefinition[Any]]:
        """Every block, by the branch of its tags. The devices come last."""
        found: dict[str, BlockDefinition[Any]] = {}
        for kind in (kind for kind in KINDS if kind.table not in PlcFile.model_fields):
            for name, settings in self.of_kind(kind).items():
                if name in _RESERVED:
                    reject(
                        (kind.table, name), "the service's own tags use this name; choose another"
                    )
                if name in found:
                    reject(
                        (kind.table, name),
                        f"a {found[name].noun} has this name too; choose another",
                    )
                found[name] = kind(name, settings)
        return found | {each.branch: each for each in self.drivers.values()}

    def of_kind(self, kind: type[BlockDefinition[S]]) -> dict[str, S]:
        return dict(getattr(self, kind.table))

    def warnings(self) -> list[str]:
        """What is allowed and yet probably wrong, each as "key: message"."""
        signals: dict[str, list[tuple[str, Address, bool]]] = {name: [] for name in self.device}
        for block in self.blocks.values():
            writes = dict(block.writes())
            for key, address in block.nodes():
                where = ".".join(map(str, (block.table, block.name, *key)))
                signals[address.device].append((where, address, key in writes))
        return [
            text
            for each in self.drivers.values()
            for text in each.warnings(self.blocks, signals, self.plc)
        ]

    @property
    def longest_timeout(self) -> float:
        return max((device.timeout for device in self.device.values()), default=0.0)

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
    def _fits_together(self) -> Self:
        if len(self.blocks) == len(self.device):
            reject("loop", "is required: add a table such as [loop.TIC101]")
        if self.plc.speed == LOCKSTEP and not self.device:
            reject(("plc", "speed"), "lockstep needs the emulator as a device; give a number")
        check_signals(self.blocks, self.drivers)
        connect_ports(self.blocks)
        for block in self.blocks.values():
            block.check(self.blocks, self.plc.scan)
        return self


def plc_model() -> type[PlcFile]:
    return _with_tables_for(*KINDS)


@cache
def _with_tables_for(*kinds: Any) -> type[PlcFile]:
    table: Any = dict
    added = [kind for kind in kinds if kind.table not in PlcFile.model_fields]
    # The docstring of a kind's settings describes its table to users.
    fields: Any = {
        kind.table: (table[Name, kind.Settings], setting(dict, kind.Settings.__doc__ or ""))
        for kind in added
    }
    return create_model("PlcFile", __base__=PlcFile, **fields)


def read_plc(document: Document) -> PlcFile:
    return document.validate(plc_model())


def read_service_tables(document: Document) -> ServiceTables:
    """Read no block's table, so that no user's code is imported."""
    tables = {k: v for k, v in document.table.items() if match_name(k, ServiceTables.model_fields)}
    if not isinstance(tables.get(match_name("plc", tables) or ""), dict):
        return read_plc(document)  # That says what kind of file it is, or what is missing.
    return Document(document.path, tables).validate(ServiceTables)
