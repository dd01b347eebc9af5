"""A device as a block: the alarm for its loss, its heartbeat, and how it is written to."""

import math
from collections.abc import Iterator
from functools import partial

from plcsvc.blocks.device.alive import AliveWatch
from plcsvc.blocks.device.settings import DeviceSettings, HeartbeatSettings
from plcsvc.core.quality import CONFIGURATION_ERROR, DEVICE_FAILURE, WAITING
from plcsvc.core.table import Point, attribute, on_press, personal
from plcsvc.core.tags import Kind, Role, Tag
from plcsvc.engine.address import Address
from plcsvc.engine.alarms import Alarm
from plcsvc.engine.block import Block
from plcsvc.engine.image import NOT_HEARD, DeviceImage, Output, Problem
from plcsvc.engine.part import Part, State, carried
from plcsvc.engine.wiring import Wiring
from plcsvc.engine.write_policy import WritePolicy
from plcsvc.parts.actuator import Actuator

_HIGHEST = {"counter": 2**15 - 1, "toggle": 1}  # The counter fits any device's Int16.
_ABANDONED = "an output that no block drives any more"


class Heartbeat(Part):
    """An output that changes as long as the scan runs, so that a device can fail safe by itself."""

    _beats: int = carried(0)
    _beat_at: float = carried(0.0)

    def __init__(self, device: str, settings: HeartbeatSettings, wiring: Wiring) -> None:
        super().__init__()
        self._settings, self._scan = settings, wiring.context.period
        self._actuator = Actuator(settings.address(device), wiring)
        self.output = self._actuator.output
        self.output.tolerance = math.inf  # Some devices clear each beat that they see.
        self._beat_at = -settings.period

    def scan(self, now: float) -> None:
        if now - self._beat_at >= self._settings.period - self._scan / 2:
            # A smaller node wraps sooner, so a Boolean toggles whatever `kind` says.
            highest = min(_HIGHEST[self._settings.kind], self.output.limits.high)
            self._beats, self._beat_at = (self._beats + 1) % int(highest + 1), now
        self._actuator.drive(self._beats, safety=True)

    def stop(self) -> None:
        self._actuator.follow()
        self._actuator.leave(None)


class Device(Block):
    rank = 0  # A device runs first, since it marks the inputs of other blocks.

    def __init__(self, image: DeviceImage, settings: DeviceSettings, wiring: Wiring) -> None:
        super().__init__(wiring, settings.alarms.fault)
        self._image, heartbeat = image, settings.heartbeat
        self._heartbeat = Heartbeat(image.name, heartbeat, wiring) if heartbeat else None
        self._alive = AliveWatch(image.name, settings.alive, wiring) if settings.alive else None
        self._settings, image.writes_on_change = settings, settings.write == "on_change"
        image.save_owed = self.changes.note_change
        if image.writes_on_change or settings.min_interval:
            refresh, clock = settings.refresh or math.inf, partial(getattr, self.context, "now")
            policy = WritePolicy(image.writes_on_change, refresh, settings.min_interval, clock)
            image.lets_through = policy.lets_through
        self._lost = Alarm(wiring, "Lost", settings.alarms.lost, "high")
        self._lost.can_be_a_consequence = self.fault_alarm.can_be_a_consequence = False
        self.points, self.alarms = self._status_points(), [self._lost, self.fault_alarm]

    def parts(self) -> dict[str, Part | None]:
        return {"heartbeat": self._heartbeat, "alive": self._alive, **super().parts()}

    def save(self, for_reload: bool = False) -> State:
        state = {"endpoint": self._settings.endpoint, "memory": self._image.memory}
        owed = [
            [_location(output.address), output.final_value]
            for output in self._image.outputs
            if output.final_value is not None
        ]
        return super().save(for_reload) | state | {"owed": owed, "owed_to": self._settings.identity}

    def load(self, state: State) -> None:
        super().load(state)
        image = self._image
        if state.get("endpoint") == self._settings.endpoint:
            image.memory = {key: str(value) for key, value in state["memory"].items()}
        # An output that a block drives again is that block's to set.
        stored = ((Address(**place), float(value)) for place, value in state.get("owed", ()))
        owed = {address: value for address, value in stored if not image.has_output(address)}
        if owed and state["owed_to"] != self._settings.identity:
            nodes, unit = ", ".join(map(str, owed)), state["owed_to"]
            text = f"its address was {unit}, where {nodes} never got a last value; check them there"
            self.fault_alarm.update(Problem(text), math.inf)
            return
        for address, value in owed.items():
            image.channel(address, Output).final_value = value

    def _on_stored_state_lost(self, why: str) -> None:
        """Do nothing, since a device starts nothing by itself."""

    def execute(self, now: float, dt: float) -> None:
        image, heartbeat = self._image, self._heartbeat
        self.changes.note_change(promptly=False)  # The driver changes its memory in place.
        if heartbeat:
            heartbeat.scan(now)
        if not (image.connected and self._is_running(dt)):
            if image.loss:
                self._lost.update(Problem(f"the device is lost: {self._why_lost()}"), dt)
            if self._alive and not image.connected:
                self._alive.forget()
            return
        if not self._lost.quiet:
            self._lost.update(None, dt)
        problem = _rejection(heartbeat.output, "the heartbeat") if heartbeat else None
        problem = problem or self._undelivered()
        if problem or not self.fault_alarm.quiet:
            self.fault_alarm.update(problem, dt)

    def shut_down(self, clean: bool) -> None:
        if self._heartbeat:
            self._heartbeat.stop()

    def _is_running(self, dt: float) -> bool:
        """Return whether the device is running, and mark its inputs as bad if it is not.

        The outputs are still written, so that the device finds the safe values when it runs again.
        """
        image, alive = self._image, self._alive
        why = (alive.update(dt) if alive else "") or image.trouble
        if not why and (alive is None or alive.proven):
            image.halt = None
            return True
        image.halt = Problem(f"device {image.name}: {why}", image.name) if why else NOT_HEARD
        for channel in image.inputs:
            channel.quality, channel.problem = DEVICE_FAILURE if why else WAITING, image.halt
            channel.source_time = None
        return False

    def _why_lost(self) -> str:
        image, halt = self._image, self._image.halt
        return halt.text.removeprefix(f"device {image.name}: ") if halt else image.problem

    def _undelivered(self) -> Problem | None:
        """Return why an output does not have its value, where no other block would say so."""
        for output in self._image.outputs if self._image.writes_on_change else ():
            if output.is_ignored:
                return output.describe("acknowledges writes, but keeps another value")
        for output in self._image.abandoned:
            if output.final_value is not None and (problem := _rejection(output, _ABANDONED)):
                return problem
        return self._image.contested

    def _forget_owed(self) -> None:
        for output in self._image.abandoned:
            output.drop_final_value()

    def _status_points(self) -> Iterator[Point]:
        image = self._image
        tag = Tag("Connected", Kind.BOOLEAN, "The device answers, and is running")
        yield Point(tag, lambda: image.connected and not image.halt)
        yield Point(Tag("Reason", Kind.STRING, "Why it is not connected"), self._why_lost)
        tag = Tag("MissedScans", Kind.COUNTER, "Scans that it answered too slowly to take part in")
        yield attribute(tag, image, "missed_scans")
        yield attribute(Tag("Emulated", Kind.BOOLEAN, "It is the emulator"), image, "emulated")
        tag = Tag("SpeedWarning", Kind.STRING, "Set if the emulator runs at another speed")
        yield attribute(tag, image, "speed_warning")
        about = "Write true to give up the last values of outputs that no block drives any more"
        tag = Tag("ForgetOwed", Kind.BOOLEAN, about, writer=Role.ENGINEER, momentary=True)
        yield personal(Point(tag, bool, partial(on_press, self._forget_owed)))


def _location(address: Address) -> dict[str, object]:
    keys = {"device": address.device, "node": address.node, **address.signal_keys()}
    return {key: value for key, value in keys.items() if key != "bad_values"}


def _rejection(output: Output, called: str) -> Problem | None:
    """Return why the device does not take an output: it refuses it, or has no such node."""
    missing = output.problem if output.quality == CONFIGURATION_ERROR else None
    problem = output.refusal.problem if output.refusal else missing
    return problem and problem.about(called)
