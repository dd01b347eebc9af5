"""A device as a block: the alarm for its loss, and its heartbeat."""

from collections.abc import Iterable
from typing import Literal

from plcsvc.core.duration import Duration
from plcsvc.core.quality import CONFIGURATION_ERROR
from plcsvc.core.settings import Settings, Span
from plcsvc.core.table import Point
from plcsvc.engine.alarms import Alarm, alarm_points
from plcsvc.engine.block import Block
from plcsvc.engine.image import DeviceImage, Problem, Wiring
from plcsvc.engine.part import Part, carried
from plcsvc.parts.actuator import Actuator
from plcsvc.parts.alarm_settings import DeviceAlarmTable
from plcsvc.parts.signals import Analogue, Node

_WRAP = {"counter": 2**15, "toggle": 2}  # The counter fits any device's Int16.


class HeartbeatSettings(Settings):
    node: Node
    kind: Literal["counter", "toggle"] = "counter"
    period: Duration = 0.0

    def address(self, device: str) -> Analogue:
        return Analogue.model_construct(device=device, node=self.node, range=Span(0, 2**15))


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
    _scanned_at: float | None = carried(None)

    def __init__(
        self,
        image: DeviceImage,
        heartbeat: HeartbeatSettings | None,
        alarms: DeviceAlarmTable,
        wiring: Wiring,
    ) -> None:
        super().__init__(f"Devices.{image.name}", f"device/{image.name}", wiring)
        self._image = image
        self._heartbeat = Heartbeat(image.name, heartbeat, wiring) if heartbeat else None
        self._lost = Alarm(self.name, "Lost", alarms.lost, "high", self.context)
        self._fault = Alarm(self.name, "Fault", alarms.fault, "high", self.context)
        self._lost.can_be_a_consequence = self._fault.can_be_a_consequence = False

    @property
    def devices(self) -> frozenset[str]:
        return frozenset({self._image.name})

    def parts(self) -> dict[str, Part | None]:
        return {"heartbeat": self._heartbeat, "Lost": self._lost, "Fault": self._fault}

    def points(self) -> Iterable[Point]:
        return [*self._image.points(), *alarm_points(self.alarms())]

    def alarms(self) -> list[Alarm]:
        return [self._lost, self._fault]

    def scan(self, now: float) -> None:
        image, heartbeat = self._image, self._heartbeat
        dt, self._scanned_at = now - (now if self._scanned_at is None else self._scanned_at), now
        if heartbeat:
            heartbeat.scan(now)
        if not image.connected:
            if image.loss:
                self._lost.update(Problem(f"the device is lost: {image.problem}"), dt)
            return
        if not self._lost.quiet:
            self._lost.update(None, dt)
        problem = (heartbeat.problem if heartbeat else None) or self._undelivered()
        if problem or not self._fault.quiet:
            self._fault.update(problem, dt)

    def shut_down(self, clean: bool) -> None:
        if self._heartbeat:
            self._heartbeat.stop()

    def _undelivered(self) -> Problem | None:
        """Why an output that a reload has abandoned cannot be given its last value."""
        for output in self._image.abandoned:
            if output.final_value is not None and output.refusal:
                return output.refusal.problem.about("an output that no block drives any more")
        return None
