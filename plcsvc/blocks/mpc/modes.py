"""A predictive block's mode: gathers the facts, looks them up, and carries out each change."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from plcsvc.blocks.mpc.manipulated import Enabling, Manipulated
from plcsvc.blocks.mpc.mode_table import ALL_WELL, MPC_TABLE, Facts, Outputs
from plcsvc.blocks.mpc.optimiser import Optimiser
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.mode import Mode
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.interlocks import Interlocks
from plcsvc.parts.measurement import Measurement
from plcsvc.parts.modes import Action, Decision, decide
from plcsvc.parts.operating_mode import OperatingMode
from plcsvc.parts.recovery import Recovery

_NONE_ENABLED = Problem("no manipulated variable is enabled")


class MpcModes(OperatingMode):
    def __init__(
        self,
        wanted: str,
        recovery: Recovery,
        measurements: Mapping[str, Measurement],
        outputs: Sequence[Manipulated],
        interlocks: Interlocks,
        optimiser: Optimiser,
        wiring: Wiring,
    ) -> None:
        super().__init__(wanted, recovery, [each.output for each in outputs], wiring)
        self._measurements, self._outputs = measurements, outputs
        self._interlocks, self._optimiser = interlocks, optimiser
        enabling = {f"{each.name}: enabled": each.enabling for each in outputs if each.enabling}
        self._needed: dict[str, Measurement | Enabling] = {**measurements, **enabling}
        self._facts: Facts | None = None
        self.settled = False  # Every device has been heard from, for better or worse.

    @property
    def wants_a_plan(self) -> bool:
        """After a failed solve it goes on trying, so that it can resume."""
        fault = self.decision.fault
        return self.controlling or bool(fault and fault == self._optimiser.problem)

    def update(self) -> None:
        """The table is a pure function, so it is consulted only when a fact has changed."""
        before = self.decision
        while (facts := self._gather()) != self._facts:  # A change of mode may change a fact.
            self._facts = Facts(*facts)
            self._adopt(decide(MPC_TABLE, self._facts), self._facts)
        if self.decision is not before:
            self.announce(before)

    def drop_plan(self) -> None:
        """A plan that was made in one mode must not move the outputs in the next."""
        self._optimiser.stand_down()
        for each in self._outputs:
            each.target = None

    def _end_work_in_progress(self, why: str) -> None:
        self.drop_plan()

    def _gather(self) -> tuple[Any, ...]:
        """In the order of Facts. A plain tuple is several times quicker to make."""
        outputs, bad, not_heard, slow = self._outputs, None, None, None
        for name, each in self._needed.items():
            if each.problem is NOT_HEARD:
                not_heard = each.problem
            elif each.problem and not bad:
                bad = each.problem.about(name)
        for measurement in self._measurements.values():
            slow = slow or measurement.device.stall
        is_any_free, is_troubled = False, False
        for output in outputs:
            is_any_free = is_any_free or output.is_free
            is_troubled |= output.facts is not ALL_WELL
        out, all_faulty = ALL_WELL, None
        if is_troubled:
            out = Outputs(*map(_first, zip(*(each.facts for each in outputs), strict=True)))
            all_faulty = outputs[0].fault if all(each.fault for each in outputs) else None
        none_free = None if is_any_free else out.left_out or _NONE_ENABLED
        return (
            self.wanted,
            self.failure,
            out,
            all_faulty,
            none_free,
            self._interlocks.facts,
            bad,
            not_heard,
            slow,
            self._optimiser.problem,
            self.recovery.problem,
            *self.reasons(),
        )

    def _adopt(self, decision: Decision, facts: Facts) -> None:
        self.decision, self.controlling = decision, decision.action is Action.LAW
        self.settled = not (
            facts.out.not_heard or facts.input_not_heard or facts.interlock.not_heard
        )
        if decision.mode is Mode.MANUAL:
            # If it was in Auto, the fault is over and it waits for a person.
            self.wanted = Mode.MANUAL
        if self.wanted is not Mode.AUTO:
            self._optimiser.problem = None
        if not self.wants_a_plan:
            self._optimiser.stand_down()
        links = (each.output.facts.link for each in self._outputs)
        interrupted = facts.out.unreachable or any(link.downstream_fault for link in links)
        on_purpose = decision.action is Action.IDLE and decision.mode is Mode.INITIALISING
        if self.controlling:
            self.recovery.regain_control()
        elif self.wanted is not Mode.AUTO or (on_purpose and not interrupted):
            self.recovery.stand_by(automatic=self.wanted is Mode.AUTO)
        else:
            self.recovery.lose_control(decision.fault, None, can_ride=False)


def _first(problems: Iterable[Problem | None]) -> Problem | None:
    return next(filter(None, problems), None)
