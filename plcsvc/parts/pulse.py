"""Time proportioning: an analogue demand as the share of each cycle for which a relay is on."""

import math

from plcsvc.engine.part import Part, carried
from plcsvc.parts.signals import Pulsed


class Pulser(Part):
    """A generator of one pulse per cycle at most.

    On-time that is lost to rounding or to the minimum times is carried over to the next cycle. The
    minimum times count from when the device confirms a switch.
    """

    _time: float | None = carried(None)
    _cycle_began: float | None = carried(None)  # None until a duty needs a cycle
    _carry_over: float = carried(0.0)  # time on, brought forward from earlier cycles
    _on_time: float = carried(0.0)  # time on, in this cycle
    _pulse: bool = carried(False)  # this cycle's pulse has not ended
    _relay_on: bool | None = carried(None)  # the state that the device last confirmed
    _switched_at: float = carried(-math.inf)
    _after_a_restart: bool = carried(False)

    def __init__(self, settings: Pulsed) -> None:
        super().__init__()
        self._cycle = settings.cycle
        self._min_on, self._min_off = settings.shortest_run, settings.shortest_rest

    def after_restart(self) -> None:
        """Give the relay a whole rest, since it may have gone off only a moment ago."""
        self._after_a_restart = True

    def switch(self, duty: float, now: float, relay_on: bool | None, at_once: bool) -> bool:
        """Return whether the relay should be on. `relay_on` is None while its state is unknown.

        Only a safety action may ask for 0 or 1 `at_once`, and so cut a run or a rest short.
        """
        dt = 0.0 if self._time is None else now - self._time
        self._time = now
        if relay_on is not None:
            self._note(relay_on, now - dt)
        self._on_time += dt * bool(self._relay_on)
        if duty <= 0 or duty >= 1:
            self._rest_at_an_end(duty >= 1, now, dt)
            if at_once:
                return self._pulse
        else:
            self._proportion(duty, now, dt)
        shortest = self._min_on if self._relay_on else self._min_off
        too_soon = now - self._switched_at < shortest - min(dt, shortest) / 2
        return bool(self._relay_on) if too_soon else self._pulse

    def _note(self, relay_on: bool, since: float) -> None:
        found_resting = self._relay_on is None and self._after_a_restart and not relay_on
        if found_resting or self._relay_on not in (None, relay_on):
            self._switched_at = since
        self._relay_on = relay_on

    def _rest_at_an_end(self, on: bool, now: float, dt: float) -> None:
        """Stay fully on or off. A cycle that has had its pulse runs out, so no pulse is added."""
        self._pulse, self._carry_over = on, 0.0
        if not self._on_time or self._cycle_is_over(now, dt):
            self._cycle_began = None

    def _proportion(self, duty: float, now: float, dt: float) -> None:
        if starting := self._cycle_is_over(now, dt):
            began = self._cycle_began
            left_over = (
                0.0 if began is None else self._carry_over + duty * (now - began) - self._on_time
            )
            self._carry_over = min(max(left_over, -max(self._min_off, dt)), max(self._min_on, dt))
            self._cycle_began, self._on_time = now, 0.0
        wanted = duty * self._cycle + self._carry_over
        if starting:
            self._pulse = wanted >= max(self._min_on, dt / 2)
        elif self._on_time >= max(wanted, self._min_on) - dt / 2:
            self._pulse &= self._cycle - self._on_time < self._min_off

    def _cycle_is_over(self, now: float, dt: float) -> bool:
        return self._cycle_began is None or now - self._cycle_began >= self._cycle - dt / 2
