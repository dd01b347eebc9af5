"""What a loop and a predictive block share: a wanted mode, and the return to control."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from weakref import proxy

from plcsvc.core.table import Point
from plcsvc.core.tags import Kind, Refusal, Role, Tag, Value, Why
from plcsvc.engine.address import node_of
from plcsvc.engine.alarms import AlarmSettings
from plcsvc.engine.block import Cause
from plcsvc.engine.context import Change
from plcsvc.engine.image import Problem
from plcsvc.engine.mode import MODE_NAMES, Mode
from plcsvc.engine.part import Part, State, carried, retained
from plcsvc.engine.wiring import Wiring
from plcsvc.parts import control_table as t
from plcsvc.parts import modes as m
from plcsvc.parts.claims import READY, Status
from plcsvc.parts.interlocks import Interlocks
from plcsvc.parts.measurement import Measurement
from plcsvc.parts.modes import Action, Decision, Facts
from plcsvc.parts.output import ControlOutput
from plcsvc.parts.output_block import Modes, OutputBlock
from plcsvc.parts.procedure import Procedure
from plcsvc.parts.recovery import Recovery
from plcsvc.parts.setpoint import Setpoint, SetpointSettings


class OperatingMode(Modes):
    set_by_itself: str = retained("")  # why the wanted mode is not one that a person chose
    set_by_fault: bool = retained(False)
    controlling: bool = carried(False)  # A law has the output.

    def __init__(self, wanted: str, recovery: Recovery, watch: Part | None = None) -> None:
        super().__init__()
        self.wanted, self.recovery, self._watch = Mode[wanted.upper()], recovery, watch

    def parts(self) -> dict[str, Part | None]:
        return {"recovery": self.recovery, "no_response": self._watch}

    def load(self, state: State) -> None:
        super().load(state)
        if why := state.get("abandoned"):  # Release 9f13a49 stored a failed owner here.
            self.recovery.wait_for_person(f"a fault: {why}")


class Controller(OutputBlock):
    modes: OperatingMode
    noun: str
    table = t.CONTROL_TABLE
    unheard = t.INPUT_UNHEARD, t.ONE_UNHEARD
    harmless = t.FALLBACK, t.OWNER_FAILED, m.OVERRULED_BY_FAULT

    def __init__(
        self,
        wiring: Wiring,
        alarms: tuple[AlarmSettings, AlarmSettings],
        outputs: Mapping[str, ControlOutput],
        interlocks: Interlocks,
        modes: OperatingMode,
    ) -> None:
        super().__init__(wiring, alarms, outputs, interlocks, modes)
        self.setpoints: dict[str, Setpoint] = {}  # by the branch of their tags
        self.context.measures_outages |= modes.recovery.counts_outages

    @abstractmethod
    def end_work_in_progress(self, why: str) -> None:
        """Drop a test or a plan, because somebody has set the mode."""

    @abstractmethod
    def take_control(self, out_before: float | None) -> None:
        """Give the outputs to the law. `out_before` is OUT, if it has ridden through a fault."""

    def add_setpoint(self, branch: str, settings: SetpointSettings, pv: Measurement) -> Setpoint:
        # The reference is weak, so that a block which a reload replaces is freed at once.
        switch_off = partial(Controller._switch_off_by_profile, proxy(self))
        self.setpoints[branch] = sp = Setpoint(settings, pv, switch_off)
        self.modes.recovery.profiles += (sp.profile,) if sp.profile else ()
        return sp

    # The mode.

    def announced_facts(self) -> dict[str, Problem | None]:
        modes, claims = self.modes, self.claims
        by_itself = Problem(modes.set_by_itself) if modes.set_by_itself else None
        return super().announced_facts() | {
            t.NEEDS_PERSON: self._wait_after_a_fault(),
            t.SET_BY_ITSELF: by_itself,
            t.PROFILE_GAVE_UP: by_itself if modes.set_by_fault else None,
            t.OWNER_FAILED: claims.stopped if claims.owner_has_failed else None,
        }

    def _wait_after_a_fault(self) -> Problem | None:
        recovery = self.modes.recovery
        if recovery.needs_person and self.modes.wanted is Mode.OFF:
            return Problem(f"waits for its mode to be set by hand, after {recovery.needs_person}")
        return recovery.problem

    def on_decision(self, before: Decision, facts: Facts) -> None:
        modes, recovery = self.modes, self.modes.recovery
        decision, was_controlling = modes.decision, modes.controlling
        modes.controlling = decision.action is Action.LAW
        if modes.controlling:
            if not was_controlling:
                self.take_control(recovery.regain_control())
            return
        if decision.mode is Mode.MANUAL:
            modes.wanted = Mode.MANUAL  # If it was in Auto, it now waits for a person.
        links = [output.link for output in self.outputs.values()]
        has_no_outlet = decision.action is Action.IDLE or (
            decision.action is Action.WAIT and m.NOT_LISTENING in facts
        )
        interrupted = any(link.downstream_fault or link.lost or link.refused for link in links)
        is_taken = decision.action in (Action.TRACK, Action.RELAY_TEST)
        if modes.wanted < Mode.AUTO or is_taken or (has_no_outlet and not interrupted):
            recovery.stand_by(automatic=modes.wanted >= Mode.AUTO)
            return
        downstream_rides = m.DOWNSTREAM_RIDES in facts
        glitch = was_controlling and (t.BAD_INPUT in facts or downstream_rides)
        real_trip = m.TRIPPED in facts and m.BAD_INTERLOCK not in facts
        can_ride = bool(decision.fault or downstream_rides) and not real_trip
        last = next(iter(self.outputs.values())).last
        recovery.lose_control(decision.fault, last if glitch else None, can_ride)

    def set_mode(self, code: int) -> None:
        mode, modes = Mode(code), self.modes
        if mode is not modes.wanted:
            for output in self.outputs.values():
                output.take_over(by_operator=mode is Mode.MANUAL)
            self.end_work_in_progress("the mode was set")
        self._want(mode)
        for output in self.outputs.values():
            output.try_again(by_person=not self.context.user.is_block)
        self.update_mode()

    def set_out(self, output: ControlOutput, value: float) -> None:
        """Set an output by hand. Another value is also the remedy for one that is rejected."""
        modes, facts = self.modes, {**self._all_facts(self.facts()), **output.facts}
        for fact in (t.RELAY_TEST,) if self.context.user.is_block else (t.RELAY_TEST, m.REJECTED):
            facts.pop(fact, None)
        decision = m.decide(self.table, modes.wanted, facts)
        if modes.wanted is not Mode.MANUAL or decision.mode is not Mode.MANUAL:
            actual = MODE_NAMES[
                decision.mode if modes.wanted is Mode.MANUAL else modes.decision.mode
            ]
            why = f": {decision.reason}" if modes.wanted is Mode.MANUAL and decision.reason else ""
            raise Refusal(
                Why.INVALID_STATE, f"can be set only in Manual; the {self.noun} is in {actual}{why}"
            )
        self.end_work_in_progress("OUT was set")
        output.set_manual(value, by_person=not self.context.user.is_block)
        self._want(Mode.MANUAL)
        self.update_mode()

    def _want(self, mode: Mode) -> None:
        """Take a choice of mode. Only a person's choice ends a wait for a person."""
        modes = self.modes
        modes.wanted = mode
        if not self.context.user.is_block:
            modes.recovery.person_has_acted()
        if not (self.context.user.is_block and modes.set_by_fault):
            modes.set_by_itself, modes.set_by_fault = "", False

    def _switch_off_by_profile(self, why: str, by_fault: bool) -> None:
        modes = self.modes
        if modes.wanted is Mode.OFF:
            return
        change = Change("profile", f"{self.name}.Mode", modes.wanted.value, Mode.OFF.value)
        self.context.audit_log.append(change)
        modes.wanted, modes.set_by_itself, modes.set_by_fault = Mode.OFF, why, by_fault
        if not by_fault:  # The file asks for this, so an owner has lost nothing.
            self.claims.drop(self.rest_values())
        for output in self.outputs.values():
            output.take_over(by_operator=False)
        self.end_work_in_progress(why)
        self.update_mode()

    def operating_points(self, highest: Mode, set_mode: Callable[[int], None]) -> Iterator[Point]:
        modes, states = self.modes, MODE_NAMES[: highest + 1]
        tag = Tag(
            "Mode", Kind.INT, "Wanted mode", states=states, writer=Role.OPERATOR, history=True
        )
        yield Point(tag, lambda: modes.wanted.value, set_mode)
        yield Point(Tag("ModeText", Kind.STRING, "Actual mode, as a word"), self.state_text)
        yield from self.mode_points(
            f"Why the {self.noun} is not doing what was asked", history=True
        )

    # Toward an owner.

    def rest_values(self) -> dict[str, Value | None]:
        """Return the safe values, and Off. With no safe value, Off would only end control."""
        values: dict[str, Value | None] = {tag: each.safe for tag, each in self.outputs.items()}
        has_a_safe_value = any(value is not None for value in values.values())
        return values | {"Mode": Mode.OFF.value if has_a_safe_value else None}

    def procedures(self) -> dict[str, Procedure]:
        setpoints = self.setpoints.items()
        return {f"{branch}Profile.Start": sp.profile for branch, sp in setpoints if sp.profile}

    def commanded(self, tag: str) -> Value | None:
        if (output := self.outputs.get(tag)) is None:
            return super().commanded(tag)
        if output.manual is not None:
            return output.manual
        return output.value if output.known else None

    def wait_for_person(self) -> str:
        modes = self.modes
        why = modes.recovery.needs_person or (modes.set_by_itself if modes.set_by_fault else "")
        return why and f"its mode must be set by hand, after {why}"

    def status(self) -> Status:
        return READY if self.modes.recovery.riding_through else super().status()

    # Starts, reloads and stops.

    @abstractmethod
    def measured_places(self) -> list[str]: ...

    @property
    def places(self) -> list[str]:
        """The places of its outputs; or of its measurements, if it drives only other blocks."""
        return super().places or self.measured_places()

    def shares_a_node(self, places: list[str]) -> bool:
        """Compare by node alone, so that giving a device another name changes nothing."""
        theirs = {node_of(place) for place in places}
        return any(node_of(place) in theirs for place in self.measured_places() + self.places)

    def restore(self, state: State, cause: Cause) -> None:
        super().restore(state, cause)
        modes, recovery = self.modes, self.modes.recovery
        if cause.is_restart:
            clean, automatic = recovery.stopped_cleanly, modes.wanted >= Mode.AUTO
            recovery.after_restart(automatic, self.context.outage)
            for output in self.outputs.values():
                output.after_restart(clean)
                if automatic and recovery.needs_person and output.fails_safe and not clean:
                    # After a power cut nobody has taken the fault action, and no law will follow.
                    output.force(None, "by a fault", by_fault=True, last=True)
        if cause.resting_mode is not None and cause.resting_mode < modes.wanted:
            modes.wanted = cause.resting_mode
            modes.set_by_itself = (
                f"another {self.noun} had left its output in {MODE_NAMES[modes.wanted]}"
            )
            for output in self.outputs.values():
                output.trust_only_the_device()

    def _on_stored_state_lost(self, why: str) -> None:
        modes = self.modes
        if modes.wanted is not Mode.OFF:
            modes.wanted = Mode.MANUAL
            modes.recovery.wait_for_person(why)
        modes.recovery.hold_profiles()
        for output in self.outputs.values():
            output.trust_only_the_device()

    def shut_down(self, clean: bool) -> None:
        self.modes.recovery.stopped_cleanly = clean
        super().shut_down(clean)
        if self.failure:  # The block must not resume until a person says so.
            self.modes.recovery.wait_for_person(self.failure.text)
            for output in self.outputs.values():
                output.lose_contact()
            with suppress(Exception):  # The mode's own code may be what has raised.
                self.update_mode()
