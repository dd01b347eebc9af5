"""OPC UA's entry in the catalogue. The stack is slow to load, so that waits until it is used."""

import os
from collections.abc import Hashable
from typing import Any

from plcsvc.core.errors import BadInput
from plcsvc.drivers.driver import Driver, DriverDefinition
from plcsvc.drivers.opcua.settings import OpcUaSettings
from plcsvc.engine.address import Address
from plcsvc.engine.image import DeviceImage
from plcsvc.engine.plc_settings import PlcSettings
from plcsvc.files.document import Document
from plcsvc.files.text import read_text
from plcsvc.ua.nodeid import NodeId


class OpcUaDefinition(DriverDefinition[OpcUaSettings]):
    schemes = ("opc.tcp",)
    Settings = OpcUaSettings

    def locate(self, address: Address) -> list[Hashable]:
        return [(self.settings.endpoint, NodeId.parse(address.node), address.index)]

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
