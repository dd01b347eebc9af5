"""OPC UA's entry in the catalogue. The stack is slow to load, so it is imported when used."""

import os
from collections.abc import Hashable
from functools import cached_property
from typing import Any
from urllib.parse import urlsplit

from plcsvc.core.errors import BadInput
from plcsvc.drivers.driver import Driver, DriverDefinition
from plcsvc.drivers.emulator import Plant
from plcsvc.drivers.location import network_location
from plcsvc.drivers.opcua.settings import OpcUaKeys, OpcUaSettings
from plcsvc.drivers.plant import PlantDriver
from plcsvc.engine.address import Address
from plcsvc.engine.image import DeviceImage
from plcsvc.engine.plc_settings import PlcSettings
from plcsvc.files.document import Document
from plcsvc.files.text import read_text
from plcsvc.ua.nodeid import NodeId


class OpcUaDefinition(DriverDefinition[OpcUaSettings]):
    schemes = ("opc.tcp",)
    example = "opc.tcp://127.0.0.1:4840"
    Settings = OpcUaSettings
    protocol_keys = (OpcUaKeys,)

    def locate(self, address: Address, is_output: bool) -> list[Hashable]:
        node = NodeId.parse(address.node)
        if is_output and address.bit is not None:
            raise ValueError(
                "OPC UA cannot write one bit, and writing the word back could undo the device's "
                "own changes to the others; give the output a Boolean node"
            )
        return [(self._server, node, OpcUaKeys.of(address))]

    @cached_property
    def _server(self) -> Hashable:
        """The server's address, in a form that is the same for all its spellings."""
        endpoint = self.settings.endpoint
        return network_location(endpoint), *filter(None, urlsplit(endpoint).path.split("/"))

    def credentials(self, document: Document, pki: Any) -> Any:
        from plcsvc.security.setup import Credentials

        device, password = self.settings, os.environ.get(self.settings.password_env or "", "")
        if device.password_file:
            password = read_text(document.resolve(device.password_file), 2**20).partition("\n")[0]
        if device.user and not password:
            key = f"device.{self.name}.password_{'file' if device.password_file else 'env'}"
            raise BadInput(document.blame(key, "gives no password; set it"))
        if device.security != "none":
            _ = pki.identity  # Trouble with our own certificate then stops the start.
        elif not device.user:
            return None
        return Credentials(device.security, pki, device.user, password)

    def build_driver(self, image: DeviceImage, plc: PlcSettings, credentials: Any) -> Driver:
        from plcsvc.drivers.opcua.driver import OpcUaDriver

        return OpcUaDriver(self.settings, image, plc, credentials)

    def build_for_plant(self, image: DeviceImage, plc: PlcSettings, plant: Plant) -> Driver:
        return PlantDriver(plant, image)
