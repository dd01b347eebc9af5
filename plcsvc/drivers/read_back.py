"""Reads outputs back, to notice one that something else keeps changing.

Between scans, a few outputs at a time are sampled. One that does not hold what was written becomes
the *suspect*, and is read just before and just after its next writes. A device that rounds, clamps
or ramps never moves away from a value that it has reached, so only such a move counts as a change.
"""

import asyncio
import math
import random
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from time import monotonic

from plcsvc.blocks.device.settings import DeviceSettings
from plcsvc.engine.image import Channel, DeviceImage, Output, Problem
from plcsvc.engine.plc_settings import PlcSettings

_PAUSE = 0.5  # seconds between samples, on average
_SHARE = 0.05  # Samples may take this much of a slow line's time.
_SAMPLES_IN_A_ROUND = 40  # With more outputs than this, each sample takes several.
_TRIES = 3  # A suspect is cleared if so many writes do not show that ours is being undone.
_REST, _REST_SCANS = 5.0, 30  # After that, no output is suspected for the longer of these.
_UNWATCHED = 0.25  # This share of a suspect's writes goes without a read.
_COARSE = 10  # A device that rounds coarsely may be off by this many tolerances.
_LAG = 2.0  # A device may still show any value that it was sent in this many seconds.
_CHANGES, _APART = 4, 1.0  # The alarm takes this many changes, this many seconds apart.
_CALM = 15.0  # Suspicion and alarm end after this many seconds without a change.

# Reads the nodes of these outputs, and leaves out those that give no number. It never raises.
ReadNodes = Callable[[Sequence[Output]], Awaitable[dict[Output, float]]]


@dataclass
class _Suspect:
    output: Output
    until: float
    tries: float = _TRIES
    reading: float = math.nan  # the latest
    has_strayed: bool = False  # Before this write it had moved to a value that is not ours.
    sent: deque[tuple[float, float]] = field(default_factory=deque)  # times and recent values
    changes: int = 0
    changed_at: float = -math.inf


class ReadBack:
    """The judge of one device's outputs. The verdict goes into the image as `contested`.

    A driver runs `run`, calls `begin_write` with each scan's demands, and if that returns true,
    awaits `before_write` and `after_write` around the write.
    """

    def __init__(
        self, image: DeviceImage, settings: DeviceSettings, plc: PlcSettings, read: ReadNodes
    ) -> None:
        self._image, self._read_nodes, self._is_enabled = image, read, settings.read_back
        period = plc.wall_period if plc.speed else 0.0
        self._calm = _CALM + 2 * max(period, settings.min_interval)
        self._rest = max(_REST, _REST_SCANS * period)
        self._rests_until = -math.inf
        self._next = 0  # the position in the image of the next output to sample
        self._demands: Sequence[tuple[Output, float]] = ()
        self._suspect: _Suspect | None = None
        self._clash: Problem | None = None
        # For each output: the value last written, and how near to that the device has come.
        self._nearest: dict[Output, tuple[float, float]] = {}

    async def run(self) -> None:
        """Sample until cancelled."""
        task, took = asyncio.current_task(), 0.0
        while not (task and task.cancelling()):  # The OPC UA stack can swallow a cancellation.
            # A fixed pause could keep step with the other writer, and always miss its value.
            await asyncio.sleep(max(_PAUSE * random.uniform(0.5, 1.5), took / _SHARE))
            began = monotonic()
            await self.sample()
            took = monotonic() - began if self._image.connected else 0.0

    async def sample(self) -> None:
        """Read the next few outputs, and suspect one that does not hold what was written."""
        image, suspect = self._image, self._suspect
        if not (self._is_enabled and image.connected) or image.halt:
            self._nearest.clear()
            self._clear()
            return
        if suspect and (monotonic() > suspect.until or not _is_driven(suspect.output)):
            self._clear()
        if self._next >= len(image.outputs):
            self._next = 0
            self._nearest = {o: self._nearest[o] for o in image.outputs if o in self._nearest}
        first, count = self._next, math.ceil(len(image.outputs) / _SAMPLES_IN_A_ROUND)
        self._next += count
        written = {o: o.accepted for o in image.outputs[first : first + count] if _is_driven(o)}
        differing = [
            output
            for output, found in (await self._read(list(written))).items()
            if self._note(output, found) > output.tolerance
            # The reading may be from before or after a write that crossed it.
            and not _is_between(output, found, [written[output], *self._last_demand(output)])
        ]
        if differing and not self._suspect and monotonic() >= self._rests_until:
            self._suspect = _Suspect(random.choice(differing), monotonic() + self._calm)

    def begin_write(self, demands: Sequence[tuple[Output, float]]) -> bool:
        """Note a scan's demands, and return whether the suspect is to be read around them."""
        self._demands, suspect = demands, self._suspect
        if not (suspect and _is_driven(suspect.output) and self._last_demand(suspect.output)):
            return False
        suspect.sent.append((now := monotonic(), suspect.output.accepted))
        while suspect.sent[0][0] < now - _LAG:
            suspect.sent.popleft()
        # A read puts our write behind a rival's that comes at the same moment. That shows that the
        # device takes our value, but only a write without a read lets the rival's value be seen.
        return suspect.tries <= _TRIES or random.random() > _UNWATCHED

    async def before_write(self) -> None:
        """Count a change if the suspect has left our value since it was last written."""
        if not (suspect := self._suspect):
            return
        output, last = suspect.output, suspect.reading
        found = (await self._read([output])).get(output)
        suspect.has_strayed = False
        if found is None or suspect is not self._suspect:
            return
        suspect.reading, distance = found, self._note(output, found)
        if _is_between(output, found, [value for _, value in suspect.sent]):
            return
        is_first = math.isnan(last)
        suspect.has_strayed = distance > _COARSE * output.tolerance if is_first else found != last
        if distance < abs(last - output.rounded(output.accepted)):  # It is ramping to our value.
            suspect.changed_at = monotonic()
        elif distance > self._nearest[output][1] + output.tolerance:
            self._count_change(suspect, found, monotonic())

    async def after_write(self) -> None:
        """Keep up the suspicion if the write has put our value back in place of another."""
        if not (suspect := self._suspect):
            return
        output = suspect.output
        if (found := (await self._read([output])).get(output)) is not None:
            is_back = self._note(output, found) <= output.tolerance < abs(found - suspect.reading)
            if is_back and suspect.has_strayed:
                suspect.tries = math.inf
            suspect.reading = found
        suspect.tries -= 1
        if suspect.tries <= 0:
            self._rests_until = monotonic() + self._rest
            self._clear()

    def report_clash(self, clash: Problem | None) -> None:
        """Take the driver's own finding that two outputs are one node. None withdraws it."""
        if clash != self._clash:
            self._clash = self._image.contested = clash

    def _count_change(self, suspect: _Suspect, found: float, now: float) -> None:
        if now < suspect.changed_at + _APART:
            return
        suspect.changes, suspect.changed_at = suspect.changes + 1, now
        suspect.tries, suspect.until = math.inf, now + self._calm
        if suspect.changes >= _CHANGES:
            self._image.contested = _complaint(suspect.output, found)

    def _clear(self) -> None:
        self._suspect, self._image.contested = None, self._clash

    def _last_demand(self, output: Output) -> list[float]:
        return [demand for each, demand in self._demands if each is output]

    def _note(self, output: Output, found: float) -> float:
        """Record a reading, and return its distance from the value that was last written."""
        written = output.rounded(output.accepted)
        distance = abs(found - written)
        earlier, nearest = self._nearest.get(output, (math.nan, math.inf))
        self._nearest[output] = written, min(distance, nearest) if earlier == written else distance
        return distance

    async def _read(self, outputs: Sequence[Output]) -> dict[Output, float]:
        """Read outputs as inputs would be read, so that their blocks notice nothing."""
        values = {}
        for output, raw in (await self._read_nodes(outputs) if outputs else {}).items():
            (channel := Channel(output.address, self._image)).receive(raw)
            if not channel.problem and math.isfinite(channel.value):
                values[output] = channel.value
        return values


def _is_driven(output: Output) -> bool:
    """Whether a block writes the output, and the device should hold the last value written.

    A heartbeat has no tolerance to keep to, since its device may clear it.
    """
    if output.released or output.problem or output.refusal or output.clamp:
        return False
    return output.final_value is None and math.isfinite(output.accepted + output.tolerance)


def _is_between(output: Output, found: float, sent: Sequence[float]) -> bool:
    low, high = output.rounded(min(sent)), output.rounded(max(sent))
    return low - output.tolerance <= found <= high + output.tolerance


def _complaint(output: Output, found: float) -> Problem:
    return output.describe(
        f"keeps changing to {found:g} after {output.rounded(output.accepted):g} is written; "
        "stop whatever else writes to it"
    )
