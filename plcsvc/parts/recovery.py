"""How a block comes back after it has lost automatic control.

After a short loss of PV it rides through: the law goes on as if nothing had happened. After any
other, it resumes without a bump from wherever the output is. Or it waits for a person, if
`resume` or `resume_within` says so.
"""

import math
from typing import Literal

from plcsvc.core.duration import Duration
from plcsvc.core.settings import setting
from plcsvc.engine.definition import BlockSettings
from plcsvc.engine.image import Problem
from plcsvc.engine.part import Part, carried, retained, retained_periodically
from plcsvc.parts.profile import Profile

_RIDE_THROUGH_PERIODS = 3
_SLACK = 1 - 1e-6  # Without this, three scans of 0.1 s would be shorter than 0.3 s.


class FaultSettings(BlockSettings):
    """What a block that controls does at a fault or a stop, and afterwards."""

    on_fault: Literal["hold", "safe"] | None = setting(
        None,
        "At a fault, the output holds or goes to its `safe` value",
        otherwise='"safe" for an output that has a `safe` value, or else "hold"',
    )
    on_stop: Literal["hold", "safe"] | None = setting(
        None, "What the output does at a clean stop of the service", otherwise="`on_fault`"
    )
    resume: Literal["auto", "manual"] = setting(
        "auto",
        'After a fault, "auto" resumes from the present output without a bump. "manual" waits '
        "in Manual, however short the fault was; a crash of the service counts as a fault",
    )
    resume_within: Duration | None = setting(
        None,
        "If control was lost for longer than this, wait in Manual with any profile held",
        otherwise="no limit",
    )

    def reasons_for_a_safe_value(self) -> list[str]:
        keys = "on_fault", "on_stop"
        return [f'{key} is "safe"' for key in keys if getattr(self, key) == "safe"]


class Recovery(Part):
    needs_person: str = retained("")  # why the block will not resume by itself
    lost_for: float | None = retained_periodically(None)  # None while the law is free to control
    had_control: bool = retained(False)  # The law has controlled since the mode was last set.
    stopped_cleanly: bool = retained(False)
    out_before: float | None = carried(None)  # OUT before the fault, while riding through it

    def __init__(self, settings: FaultSettings, period: float, ride: float | None) -> None:
        """Set the limits. `ride` is the longest loss to ride through; None is three periods."""
        super().__init__()
        within = settings.resume_within
        self._ride_through = _RIDE_THROUGH_PERIODS * period if ride is None else ride
        self._resume_within = math.inf if within is None else within
        # Counting further would only change the state on disk in every second of a long fault.
        self._longest_count = 2 * max(self._ride_through, within or 0.0) + period
        self._always_waits = settings.resume == "manual"
        self.counts_outages = within is not None
        self.profiles: tuple[Profile, ...] = ()

    @property
    def problem(self) -> Problem | None:
        return Problem(f"left in Manual after {self.needs_person}") if self.needs_person else None

    @property
    def riding_through(self) -> bool:
        return self.out_before is not None

    def hold_profiles(self) -> None:
        for profile in self.profiles:
            profile.hold()

    def after_restart(self, automatic: bool, outage: float) -> None:
        """Count a restart as a loss of control. `outage` is infinite if its length is unknown."""
        clean, self.stopped_cleanly = self.stopped_cleanly, False
        if not automatic:
            return
        if self._always_waits and self.had_control and not clean:
            self.wait_for_person("a fault: the service did not stop cleanly")
        if math.isinf(outage) and math.isfinite(self._resume_within):
            self.wait_for_person("an outage whose length is not known")
        self.lost_for = self.lost_for or 0.0
        self.elapse(outage)

    def elapse(self, dt: float) -> None:
        """Count the time without control. Call this at the start of each such scan."""
        assert self.lost_for is not None
        self.lost_for = min(self.lost_for + dt, self._longest_count)
        if self.lost_for >= self._ride_through * _SLACK:
            self.out_before = None
        if self.lost_for > self._resume_within:
            self.wait_for_person("losing control for longer than resume_within")
            self.hold_profiles()

    def lose_control(self, fault: Problem | None, ride_from: float | None, can_ride: bool) -> None:
        """Note that the law has lost the output, although the operator did not ask for that.

        `ride_from` is OUT, if the law had it until now and a bad PV is the reason.
        """
        if self.lost_for is None:
            self.lost_for, self.out_before = 0.0, ride_from
        if not can_ride:
            self.out_before = None
        if fault and self._always_waits and self.had_control:
            self.wait_for_person(f"a fault: {fault.text}")

    def regain_control(self) -> float | None:
        """Note that the law controls again. Return the OUT to go back to, after a ride-through."""
        out, self.out_before, self.lost_for, self.had_control = self.out_before, None, None, True
        return out

    def stand_by(self, automatic: bool) -> None:
        """Note that the law does not have the output, and is not expected to have it."""
        self.out_before = self.lost_for = None
        self.had_control &= automatic

    def wait_for_person(self, why: str) -> None:
        self.needs_person = self.needs_person or why

    def person_has_acted(self) -> None:
        self.needs_person = ""
        if self.lost_for is not None:
            self.lost_for, self.out_before, self.had_control = 0.0, None, False
