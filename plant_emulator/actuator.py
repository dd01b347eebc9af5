"""What a valve or a drive makes of a command."""

import math
from typing import NamedTuple

from plant_emulator.link import LinkSettings
from plcsvc.core.duration import Duration
from plcsvc.core.parameters import parameter

_SETTLED = 25  # lags, after which what is left of a move is below 1e-10 of it


class ActuatorSettings(LinkSettings):
    stiction: float = parameter(
        0.0, "It sticks until the command is further away than this, then jumps", "{signal}", ge=0
    )
    slip: float = parameter(0.0, "The size of that jump; 0 is all the way", "{signal}", ge=0)
    backlash: float = parameter(0.0, "Travel lost at each reversal", "{signal}", ge=0)
    rate: float = parameter(0.0, "Fastest travel; 0 is no limit", "{signal}/s", ge=0)
    lag: Duration = parameter(0.0, "Time constant of the actuator")
    stuck: bool = parameter(False, "It stays where it is, and still accepts writes")
    fail_safe: float = parameter(0.0, "Replaces the command when writes stop", "{signal}")
    fail_after: Duration = parameter(0.0, "How long after the last write; 0 is never")


_PERFECT = ActuatorSettings()


class Move(NamedTuple):
    """dp/dt = (target − p)/lag, but no faster than `rate`, solved in closed form."""

    began: float
    start: float
    target: float
    rate: float = 0.0
    lag: float = 0.0

    @property
    def slewing(self) -> float:
        """How long it travels at its rate limit."""
        distance = abs(self.target - self.start)
        return max(distance / self.rate - self.lag, 0.0) if self.rate else 0.0

    @property
    def ends(self) -> float:
        return self.began + self.slewing + _SETTLED * self.lag

    def at(self, time: float) -> float:
        if time >= self.ends:
            return self.target
        since, slewing = time - self.began, self.slewing
        slewed = math.copysign(self.rate * min(since, slewing), self.target - self.start)
        if since <= slewing:
            return self.start + slewed
        left = self.target - self.start - slewed
        return self.target - left * math.exp((slewing - since) / self.lag)

    def next_stop(self, time: float) -> float:
        """The time up to which its mean can stand for it, with an error near 1e-4 of the move."""
        since, slewing = time - self.began, self.slewing
        if since < slewing - 1e-9:
            return min(time + slewing / 32, self.began + slewing)
        return min(time + max(self.lag / 32, (since - slewing) / 16), self.ends)

    def mean(self, start: float, end: float) -> float:
        return (self.at(start) + 4 * self.at((start + end) / 2) + self.at(end)) / 6


class Actuator:
    """Stiction is Stenman's model, with a slip that may fall short. Backlash is a play operator."""

    def __init__(self, settings: ActuatorSettings, position: float) -> None:
        self.adjust(settings)
        self.written = position  # what its node reads
        self.written_at = math.inf  # the fail-safe is armed by a write
        self.command = self._stem = position  # as it arrived, and after stiction
        self.move = Move(0.0, position, position)

    def adjust(self, settings: ActuatorSettings) -> None:
        self.settings, self._perfect = settings, settings == _PERFECT

    @property
    def fails_at(self) -> float:
        after = self.settings.fail_after
        return self.written_at + after if after else math.inf

    def obey(self, command: float, time: float) -> Move:
        s, self.command = self.settings, command
        if self._perfect:
            self._stem, self.move = command, Move(time, command, command)
            return self.move
        if abs(command - self._stem) > s.stiction:
            short = max(s.stiction - s.slip, 0.0) if s.slip else 0.0
            self._stem = command - math.copysign(short, command - self._stem)
        if s.stuck:
            self.move = Move(time, *[self.move.at(time)] * 2)
        else:
            play = s.backlash / 2
            target = min(max(self.move.target, self._stem - play), self._stem + play)
            start = self.move.at(time) if s.rate or s.lag else target
            self.move = Move(time, start, target, s.rate, s.lag)
        return self.move
