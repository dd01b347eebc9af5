"""What the scan needs of a device."""

from typing import Protocol

from plcsvc.engine.image import DeviceImage


class Driver(Protocol):
    """Moves values between a device and its image. Failures go into the image, not to the caller.

    While the device is down, `read` and `write` return at once.
    """

    image: DeviceImage

    async def run(self) -> None:
        """Keep the connection up, until cancelled."""

    async def read(self) -> None:
        """Refresh every input, and every output that no loop drives, in one request."""

    async def write(self) -> None:
        """Send this scan's demands in one request."""

    async def advance(self, time: float) -> bool:
        """In lockstep, bring an emulator to `time`. False means not yet: ask again."""
