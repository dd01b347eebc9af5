"""What makes a driver: the endpoints that it takes, its own keys, its nodes, and its I/O.

A protocol is a subclass of `DriverDefinition` that is listed in `plcsvc.drivers.catalogue`, and the
`Driver` that this builds.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from typing import Any, ClassVar

from plcsvc.blocks.device.definition import D, DeviceDefinition
from plcsvc.engine.address import Address
from plcsvc.engine.image import DeviceImage
from plcsvc.engine.plc_settings import PlcSettings
from plcsvc.files.document import Document


class Driver(ABC):
    """Moves values between a device and its image. Failures go into the image, not to the caller.

    While the device is down, `read` and `write` return at once.
    """

    def __init__(self, image: DeviceImage) -> None:
        self.image = image

    async def run(self) -> None:
        """Keep the connection up, until cancelled."""
        self.image.connect()

    @abstractmethod
    async def read(self) -> None:
        """Refresh every input, and every output that `needs_reading`."""

    @abstractmethod
    async def write(self) -> None:
        """Send what `take_demands` gives, and note on each output what the device made of it."""

    async def advance(self, time: float) -> bool:
        """In lockstep, bring an emulator to `time`. False means not yet: ask again."""
        return True


class DriverDefinition(DeviceDefinition[D]):
    """A `[device.NAME]` table as one protocol reads it."""

    schemes: ClassVar[tuple[str, ...]]  # It takes the endpoints that begin with one of these.

    @abstractmethod
    def locate(self, address: Address) -> Iterable[Hashable]:
        """What a signal occupies, so that no two outputs share any of it.

        Raises ValueError, with the remedy, if its `node` is not one of this protocol's.
        """

    def credentials(self, document: Document, pki: Any) -> Any:
        """What the driver needs to log in. The service calls this once, as it starts."""
        return None

    @abstractmethod
    def build_driver(self, image: DeviceImage, plc: PlcSettings, credentials: Any) -> Driver: ...
