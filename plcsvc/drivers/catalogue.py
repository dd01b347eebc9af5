"""Every driver. A new protocol needs a folder beside this file, and a line in this list.

`plant.PlantDriver` has no endpoint of its own: in a simulation it stands in for each of these.
"""

from typing import Any

from plcsvc.drivers.driver import DriverDefinition
from plcsvc.drivers.opcua.definition import OpcUaDefinition

DRIVERS: list[type[DriverDefinition[Any]]] = [
    OpcUaDefinition,
]


def driver_for(endpoint: object) -> type[DriverDefinition[Any]]:
    """If none takes it, the first is left to say what an endpoint looks like."""
    scheme = str(endpoint).strip().partition(":")[0].lower()
    return next((driver for driver in DRIVERS if scheme in driver.schemes), DRIVERS[0])
