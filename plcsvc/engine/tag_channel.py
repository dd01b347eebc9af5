"""An input that comes from another block's tag, and is trusted no more than what lies behind it."""

from collections.abc import Callable, Sequence

from plcsvc.core.quality import CONFIGURATION_ERROR, DEVICE_FAILURE, WAITING, grade, is_good
from plcsvc.core.table import Point
from plcsvc.engine.image import CONNECTING, NOT_HEARD, Channel, DeviceImage, Problem


class TagChannel(Channel):
    """Its `device` is a stand-in, which is late whenever a device behind the tag is."""

    owner = ""  # This is the block that has the tag. It stays empty if none has.

    def bind(
        self,
        point: Point,
        owner: str,
        has_failed: Callable[[], object],
        devices: Sequence[DeviceImage],
    ) -> None:
        self._point, self.owner, self._has_failed, self._devices = point, owner, has_failed, devices

    def refresh(self) -> None:
        """Before each scan of the block that reads it."""
        if not self.owner:
            self.fail(CONFIGURATION_ERROR, "is no tag")
            return
        devices, (value, quality) = self._devices, self._point.reading()
        self.device.late = any(device.late for device in devices)
        self.device.stall = next((device.stall for device in devices if device.stall), None)
        self.receive(float(value))
        self.source_time = self._point.source_time() if self._point.source_time else None
        if self._has_failed():
            self.fail(DEVICE_FAILURE, f"is not kept current, because {self.owner} has failed")
        elif not is_good(quality) and quality != WAITING:
            # If a lost device is behind it, the reader's alarms are consequences of that loss too.
            lost = next((device.name for device in devices if device.loss), "")
            self.quality, self.problem = (
                quality,
                Problem(f"{self.address} is {grade(quality)}", lost),
            )
        elif quality == WAITING or any(device.problem == CONNECTING for device in devices):
            # A Boolean has no quality of its own, and is false until its device has answered.
            self.quality, self.problem = WAITING, NOT_HEARD

    def describe(self, what: str) -> Problem:
        return Problem(f"{self.address} {what}")
