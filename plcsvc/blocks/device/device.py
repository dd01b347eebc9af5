"""A device as a block: the alarm for its loss, and its heartbeat."""

from collections.abc import Iterator

from plcsvc.blocks.device.settings import DeviceSettings, HeartbeatSettings
from plcsvc.core.quality import CONFIGURATION_ERROR
from plcsvc.core.table import Point, attribute
from plcsvc.core.tags import Kind, Tag
from plcsvc.engine.alarms import Alarm
from plcsvc.engine.block import Block
from plcsvc.engine.image import DeviceImage, Problem
from plcsvc.engine.part import Part, carried
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.actuator import Actuator

_WRAP = {"counter": 2**15, "toggle": 2}  # The counter fits any device's Int16.


class Heartbeat(Part):
    """An output that changes as long as the scan runs, so that a device can fail safe by itself."""

    _beats: int = carried(0)
    _beat_at: float = carried(0.0)

    def __init__(self, device: str, settings: HeartbeatSettings, wiring: Wiring) -> None:
        super().__init__()
        self._settings, self._scan = settings, wiring.context.period
        self._actuator = Actuator(settings.address(device), wiring)
        self._beat_at = -settings.period

    @property
    def problem(self) -> Problem | None:
        output = self._actuator.output
        missing = output.problem if output.quality == CONFIGURATION_ERROR else None
        problem = output.refusal.problem if output.refusal else missing
        return problem and problem.about("the heartbeat")

    def scan(self, now: float) -> None:
        if now - self._beat_at >= self._settings.period - self._scan / 2:
            self._beats, self._beat_at = (self._beats + 1) % _WRAP[self._settings.kind], now
        self._actuator.drive(self._beats)

    def stop(self) -> None:
        self._actuator.leave(None)


class Device(Block):
    def __init__(self, image: DeviceImage, settings: DeviceSettings, wiring: Wiring) -> None:
        super().__init__(wiring, settings.alarms.fault)
        self._image, heartbeat = image, settings.heartbeat
        self._heartbeat = Heartbeat(image.name, heartbeat, wiring) if heartbeat else None
        self._lost = Alarm(self.name, "Lost", settings.alarms.lost, "high", self.context)
        self._lost.can_be_a_consequence = self.fault_alarm.can_be_a_consequence = False
        self.points, self.alarms = _status_points(image), [self._lost, self.fault_alarm]

    def parts(self) -> dict[str, Part | None]:
        return {"heartbeat": self._heartbeat, **super().parts()}

    def execute(self, now: float, dt: float) -> None:
        image, heartbeat = self._image, self._heartbeat
        if heartbeat:
            heartbeat.scan(now)
        if not image.connected:
            if image.loss:
                self._lost.update(Problem(f"the device is lost: {image.problem}"), dt)
            return
        if not self._lost.quiet:
            self._lost.update(None, dt)
        problem = (heartbeat.problem if heartbeat else None) or self._undelivered()
        if problem or not self.fault_alarm.quiet:
            self.fault_alarm.update(problem, dt)

    def shut_down(self, clean: bool) -> None:
        if self._heartbeat:
            self._heartbeat.stop()

    def _undelivered(self) -> Problem | None:
        """Why an output that a reload has abandoned cannot be given its last value."""
        for output in self._image.abandoned:
            if output.final_value is not None and output.refusal:
                return output.refusal.problem.about("an output that no block drives any more")
        return None


def _status_points(image: DeviceImage) -> Iterator[Point]:
    for name, kind, description, held_in in (
        ("Connected", Kind.BOOLEAN, "The device answers", "connected"),
        ("Reason", Kind.STRING, "Why it is not connected", "problem"),
        (
            "MissedScans",
            Kind.COUNTER,
            "Scans that it answered too slowly to take part in",
            "missed_scans",
        ),
        ("Emulated", Kind.BOOLEAN, "It is the emulator", "emulated"),
        ("SpeedWarning", Kind.STRING, "Set if the emulator runs at another speed", "speed_warning"),
    ):
        yield attribute(Tag(name, kind, description), image, held_in)
