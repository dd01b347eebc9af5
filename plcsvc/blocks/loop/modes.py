"""A loop's mode: gathers the facts, looks them up in the table, and carries out each change."""

from typing import Any

from plcsvc.blocks.loop.inputs import Inputs
from plcsvc.blocks.loop.laws import Laws
from plcsvc.blocks.loop.mode_table import LOOP_TABLE, Facts
from plcsvc.blocks.loop.no_response import NoResponse
from plcsvc.blocks.loop.relay_test import RelayTest
from plcsvc.blocks.loop.settings import LoopSettings
from plcsvc.core.quality import WAITING
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.mode import Mode
from plcsvc.engine.part import Part, carried
from plcsvc.engine.ports import Port
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.modes import Action, Decision, decide
from plcsvc.parts.operating_mode import OperatingMode
from plcsvc.parts.output import ControlOutput
from plcsvc.parts.recovery import Recovery
from plcsvc.parts.setpoint import Setpoint

_NO_PRIMARY = Problem("it has no primary any more")
_NO_REASONS = None, None, None
_CASCADE = Mode.CASCADE  # Python 3.11 is slow to look a member up.


class LoopModes(OperatingMode):
    _facts: Facts | None = carried(None)  # those behind the decision

    def __init__(
        self,
        settings: LoopSettings,
        period: float,
        inputs: Inputs,
        sp: Setpoint,
        output: ControlOutput,
        laws: Laws,
        relay_test: RelayTest,
        wiring: Wiring,
    ) -> None:
        recovery = Recovery(settings, period, settings.ride_through, sp.hold_profile)
        super().__init__(settings.mode, recovery, (output,), wiring)
        self._inputs, self._sp, self._output, self._laws = inputs, sp, output, laws
        self._relay_test = relay_test
        self.primaries: list[Port] = []
        self.overrides: list[Port] = []
        watch = settings.no_response
        self.no_response = NoResponse(watch, settings.pv.unit) if watch else None

    def parts(self) -> dict[str, Part | None]:
        return super().parts() | {"no_response": self.no_response}

    @property
    def settled(self) -> bool:
        """Every device that the mode depends on has been heard from, for better or worse."""
        facts = self._facts
        waiting = facts and (
            facts.out.link.not_heard or facts.input_not_heard or facts.interlock.not_heard
        )
        return facts is not None and not waiting

    def update(self) -> None:
        """The table is a pure function, so it is consulted only when a fact has changed."""
        facts = self._gather()
        if facts == self._facts:
            return
        before = self.decision
        while facts != self._facts:  # A change of mode may itself change a fact.
            self._facts = Facts(*facts)
            self._adopt(decide(LOOP_TABLE, self._facts), self._facts)
            facts = self._gather()
        self.announce(before, abnormal=bool(self._laws.fell_back))

    def would_be_manual(self) -> bool:
        """If a person asked the device to try again."""
        facts = Facts(*self._gather())
        retried = facts._replace(out=facts.out._replace(rejected=None), relay_test=None)
        return decide(LOOP_TABLE, retried).mode is Mode.MANUAL

    def _end_work_in_progress(self, why: str) -> None:
        self._relay_test.abort(why)

    def _gather(self) -> tuple[Any, ...]:
        """In the order of Facts. A plain tuple is several times quicker to make."""
        inputs, laws, tracker = self._inputs, self._laws, self._inputs.tracker
        return (
            self.wanted,
            self.failure,
            self._output.facts,
            inputs.interlocks.facts,
            self.no_response and self.no_response.problem,
            tracker and tracker.active,
            self._relay_test.running,
            inputs.bad,
            inputs.not_heard or (self._unheard_override() if self.overrides else None),
            inputs.pv.device.stall,
            laws.failure if laws.selected.failure else None,
            laws.fallback if laws.fell_back else None,
            self._lack_of_setpoint() if self.wanted is _CASCADE else None,
            self.recovery.problem if self.recovery.needs_person else None,
            # Most scans have no reason, and are spared the call.
            *(self.reasons() if self.set_by_itself or self.abandoned else _NO_REASONS),
        )

    def _unheard_override(self) -> Problem | None:
        unheard = (port.sender for port in self.overrides if port.quality == WAITING)
        return next((NOT_HEARD.about(f"override {name}") for name in unheard), None)

    def _lack_of_setpoint(self) -> Problem | None:
        if ratio := self._inputs.ratio:
            return ratio.wild.problem and ratio.wild.problem.about("SP holds; the wild flow")
        return None if self.primaries else _NO_PRIMARY

    def _adopt(self, decision: Decision, facts: Facts) -> None:
        before, self.decision = self.decision, decision
        was_controlling, self.controlling = self.controlling, decision.action is Action.LAW
        self._relay_test.yield_to(decision)
        if not self.controlling:
            self._leave_control(facts, was_controlling)
        elif was_controlling:
            if decision.mode is not before.mode:
                self._laws.selected.stand_down()
        elif (out := self.recovery.regain_control()) is not None:
            self._output.jump(out)
        else:
            self._laws.selected.stand_down()
            self._sp.stand_by(track=False)

    def _leave_control(self, facts: Facts, was_controlling: bool) -> None:
        decision, link, interlock = self.decision, facts.out.link, facts.interlock
        if decision.mode is Mode.MANUAL and self.wanted is not Mode.MANUAL:
            self.wanted = Mode.MANUAL  # The fault is over, and the loop waits for a person.
        on_purpose = decision.action in (Action.TRACK, Action.RELAY_TEST) or (
            decision.action is Action.WAIT and link.not_listening and not link.downstream_fault
        )
        if self.wanted < Mode.AUTO or on_purpose:
            self.recovery.stand_by(automatic=self.wanted >= Mode.AUTO)
            if self.no_response:
                self.no_response.stand_by()
            return
        glitch = was_controlling and (facts.bad_input or link.downstream_riding_through)
        real_trip = interlock.tripped and not interlock.bad
        can_ride = bool(decision.fault or link.downstream_riding_through) and not real_trip
        self.recovery.lose_control(decision.fault, self._output.last if glitch else None, can_ride)
