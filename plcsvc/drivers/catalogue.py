"""Every driver. A new protocol needs a folder beside this file, and a line in this list.

Each entry builds two: the driver for a real device, and that for the plant of a simulation.
"""

from collections.abc import Mapping
from typing import Any

from plcsvc.core.errors import quote
from plcsvc.drivers.driver import DriverDefinition
from plcsvc.drivers.modbus.definition import ModbusDefinition
from plcsvc.drivers.opcua.definition import OpcUaDefinition

DRIVERS: list[type[DriverDefinition[Any]]] = [
    OpcUaDefinition,
    ModbusDefinition,
]


def driver_for(endpoint: object) -> type[DriverDefinition[Any]]:
    """Raises ValueError if none takes it."""
    scheme = str(endpoint).strip().partition(":")[0].lower()
    for driver in DRIVERS:
        if scheme in driver.schemes:
            return driver
    shown = quote(str(endpoint).rpartition("@")[2])  # It may have held a password.
    examples = " or ".join(f'"{driver.example}"' for driver in DRIVERS)
    schemes = ", ".join(scheme for driver in DRIVERS for scheme in driver.schemes)
    raise ValueError(f"{shown} is not an endpoint; write it like {examples} (known: {schemes})")


def emulated_devices(
    devices: Mapping[str, DriverDefinition[Any]], opcua_url: str, modbus_at: str
) -> list[str]:
    """The options of `plcsvc run` that turn every device into a running emulator."""
    urls = {OpcUaDefinition: opcua_url, ModbusDefinition: f"modbus+tcp://{modbus_at}"}
    return [f"--device={name}={urls[type(each)]}" for name, each in devices.items()]
