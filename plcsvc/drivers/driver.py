"""What makes a driver: the endpoints that it takes, its own keys, its nodes, and its I/O.

A protocol is a subclass of `DriverDefinition` that is listed in `plcsvc.drivers.catalogue`, and the
`Driver` that this builds.
"""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping
from time import monotonic
from typing import Any, ClassVar

from plcsvc.blocks.device.definition import D, DeviceDefinition
from plcsvc.core.errors import BadInput
from plcsvc.core.protocol_keys import ProtocolKeys
from plcsvc.core.quality import NO_COMMUNICATION
from plcsvc.core.settings import Span
from plcsvc.drivers.emulator import Plant
from plcsvc.engine.address import Address
from plcsvc.engine.definition import BlockDefinition
from plcsvc.engine.image import CONNECTING, DeviceImage, Output
from plcsvc.engine.plc_settings import PlcSettings
from plcsvc.files.document import Document

RETRY = 0.25  # A lost device is first tried again within this many seconds.
_STARTING = 2.0  # A device that is started with us raises no alarm by coming this much later.
_VALUE_MAY_COME = 10.0  # After this long an output that still has no value may take `initial`.

# It lists for each device its signals: the key in the file, the address, and whether it is written.
Signals = Mapping[str, list[tuple[str, Address, bool]]]

log = logging.getLogger(__name__)


class Driver(ABC):
    """Moves values between a device and its image. Failures go into the image, not to the caller.

    While the device is down, `read` and `write` return at once.
    """

    def __init__(self, image: DeviceImage) -> None:
        self.image = image
        self._began = self._connected_at = monotonic()

    async def run(self) -> None:
        """Keep the connection up, until cancelled."""
        self.image.connect()
        await asyncio.Future()

    @abstractmethod
    async def read(self) -> None:
        """Refresh every input, and every output that `needs_reading`."""

    @abstractmethod
    async def write(self) -> None:
        """Send what `take_demands` gives, and note on each output what the device made of it."""

    async def advance(self, time: float) -> bool:
        """In lockstep, bring an emulator to `time`. False means not yet: ask again."""
        return True

    @property
    def is_returning(self) -> bool:
        """The device counts as lost, but has answered again, so a stop should wait for it."""
        return False

    # The rest is for subclasses to call.

    @property
    def is_starting(self) -> bool:
        return self.image.problem == CONNECTING and monotonic() - self._began < _STARTING

    def connect(self, where: str) -> None:
        self._connected_at = monotonic()
        self.image.connect()
        log.info("device %s: connected to %s", self.image.name, where)

    def lose(self, why: str, is_news: bool = False) -> None:
        """A device that is lost already is logged again only for a new reason that `is_news`."""
        image = self.image
        if image.connected or image.problem == CONNECTING or (is_news and why != image.problem):
            log.warning("device %s: %s; trying again until it answers", image.name, why)
        image.disconnect(NO_COMMUNICATION, why)

    def declare(self, output: Output, limits: Span, rounded: Callable[[float], float]) -> None:
        """Say what the output's node can hold."""
        if output.is_continuous and limits == (0, 1) != output.limits:
            why = "is only on or off, and is on from 0.5; give it a `cycle` to have it pulsed"
            log.warning("%s", output.describe(why).text)
        output.limits, output.rounded = limits, rounded

    def without_a_value(self, output: Output, may_come: bool) -> None:
        """Its node gave no value. It `may_come`, unless the node can only be written."""
        output.set(output.value)
        output.value_may_come = may_come and monotonic() - self._connected_at < _VALUE_MAY_COME


class DriverDefinition(DeviceDefinition[D]):
    """A `[device.NAME]` table as one protocol reads it."""

    schemes: ClassVar[tuple[str, ...]]  # It takes the endpoints that begin with one of these.
    example: ClassVar[str]  # This is one such endpoint, for messages.
    protocol_keys: ClassVar[tuple[type[ProtocolKeys], ...]] = ()  # what its signals may also say

    @abstractmethod
    def locate(self, address: Address, is_output: bool) -> Iterable[Hashable]:
        """What a signal occupies, so that no two outputs share any of it.

        Raises ValueError, with the remedy, if its `node` is not one of this protocol's.
        """

    def warnings(
        self, blocks: Mapping[str, BlockDefinition[Any]], signals: Signals, plc: PlcSettings
    ) -> Iterable[str]:
        """What is allowed and yet probably wrong, each as "key: message"."""
        return ()

    def credentials(self, document: Document, pki: Any) -> Any:
        """What the driver needs to log in. The service calls this once, as it starts."""
        return None

    @abstractmethod
    def build_driver(self, image: DeviceImage, plc: PlcSettings, credentials: Any) -> Driver: ...

    def build_for_plant(self, image: DeviceImage, plc: PlcSettings, plant: Plant) -> Driver:
        """A driver that never waits, for a simulation. Raises BadInput for an unknown node."""
        raise BadInput(f"device.{self.name}: the emulator does not speak {self.schemes[0]}")
