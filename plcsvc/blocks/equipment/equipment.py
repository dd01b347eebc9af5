"""A valve or a motor. Whatever makes it safe also sets its command, so nothing restarts it."""

import math
from enum import IntEnum
from typing import NamedTuple

from plcsvc.blocks.equipment.confirmation import Confirmation
from plcsvc.blocks.equipment.drive import Drive
from plcsvc.blocks.equipment.settings import EquipmentSettings, ValveSettings
from plcsvc.core.tags import Refusal, Value, Why
from plcsvc.engine.block import Cause
from plcsvc.engine.condition import Condition, ConditionSettings
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.mode import Mode
from plcsvc.engine.part import Part, State, carried, retained, retained_periodically
from plcsvc.engine.wiring import Wiring
from plcsvc.parts import modes as m
from plcsvc.parts.claims import READY, Status
from plcsvc.parts.interlocks import Interlocks
from plcsvc.parts.latch import Latch
from plcsvc.parts.modes import ANY, Action, Decision, Facts, Row
from plcsvc.parts.output_block import OutputBlock

BAD_CONTACT = "A contact is bad"
CONTACT_UNHEARD = "A contact's device has yet to answer"
FAULT_LATCHED = "A missing confirmation, or a fault that stopped it, is latched"
TRIP_LATCHED = "It was tripped, and has not been reset"
OWNED = "A sequence or a program has it"
INTERRUPTED = "A restart has made it safe"
DELAYED = "It waits for a minimum time or its `start_delay`"

# fmt: off
EQUIPMENT_TABLE = m.mode_table(
    Row(CONTACT_UNHEARD,   ANY, Mode.INITIALISING, Action.WAIT),
    Row(OWNED,             ANY, Mode.AUTO,         Action.MANUAL),
    Row(None,              ANY, Mode.MANUAL,       Action.MANUAL),
    Row(TRIP_LATCHED,      ANY),
    Row(INTERRUPTED,       ANY),
    Row(DELAYED,           ANY),
    faults=(
        Row(m.CLAMPED,     ANY, Mode.FAULT,        Action.FAULT, "Fault"),
        Row(BAD_CONTACT,   ANY, Mode.FAULT,        Action.FAULT, "Fault"),
        Row(FAULT_LATCHED, ANY, Mode.FAULT,        Action.FAULT, "Fault"),
    ),
)
# fmt: on

_RESET = "write Reset"


class Motion(IntEnum):
    """The numbers are part of the public interface."""

    OFF = 0
    TURNING_ON = 1
    ON = 2
    TURNING_OFF = 3
    FAULT = 4


class _Denial(NamedTuple):
    """The last time that a permissive refused a start to its owner."""

    at: float
    name: str
    permissive: ConditionSettings


class Equipment(OutputBlock):
    first_out: str = retained("")
    was_active: bool = retained(False)
    interrupted: str = retained("")
    seconds_on: float = retained_periodically(0.0)
    starts: int = retained(0)
    _denial: _Denial | None = carried(None)

    table = EQUIPMENT_TABLE
    unheard = (CONTACT_UNHEARD,)

    def __init__(self, settings: EquipmentSettings, words: tuple[str, ...], wiring: Wiring) -> None:
        drive, alarms = Drive(settings, wiring), settings.alarms
        confirmation = Confirmation(settings, drive, words, wiring)
        interlocks = Interlocks(settings.interlocks, wiring)
        super().__init__(
            wiring, (alarms.fault, alarms.interlock), {"Command": drive.output}, interlocks
        )
        self.settings = settings
        self.words = words
        self.drive = drive
        self.confirmation = confirmation
        self.permissives = {
            name: Condition(each, wiring.input(each)) for name, each in settings.permissives.items()
        }
        self._fault, self._trip = Latch(wiring), Latch(wiring)
        self._status = -1, READY  # This is made anew only after a change.
        self.comes_to_rest_last = isinstance(settings, ValveSettings)

    def parts(self) -> dict[str, Part | None]:
        return super().parts() | {
            "drive": self.drive,
            "confirmation": self.confirmation,
            "interlocks": self.interlocks,
            "fault": self._fault,
            "trip": self._trip,
        }

    @property
    def motion(self) -> Motion:
        drive = self.drive
        if self.failure or self.modes.decision.mode is Mode.FAULT:
            return Motion.FAULT
        if self.confirmation.confirms(drive.command) and drive.sent == drive.command:
            return Motion.ON if drive.command else Motion.OFF
        return Motion.TURNING_ON if drive.command else Motion.TURNING_OFF

    @property
    def is_heard(self) -> bool:
        """Whether it knows its own state. An interlock may wait for this, so it waits for none."""
        return not self.drive.output.link.not_heard and self.confirmation.problem is not NOT_HEARD

    def state_text(self) -> str:
        return self.words[self.motion]

    # The scan.

    def sense(self, dt: float) -> None:
        self.confirmation.update(dt)
        if self.confirmation.missing:
            self._fault.set(self.confirmation.missing, _RESET)
        # A start that has had to wait needs its permissives until it is sent.
        if self.permissives and self.drive.is_starting and (name := self._missing_permissive()):
            self._note_trip(name, Problem(f"permissive {name}, which was lost before the start"))
            self.drive.make_safe()

    def facts(self) -> dict[str, Problem | None]:
        if not ((contact := self.confirmation.problem) or self._fault.text or self._trip.text):
            return {}
        return {
            CONTACT_UNHEARD if contact is NOT_HEARD else BAD_CONTACT: contact,
            FAULT_LATCHED: self._fault.problem,
            TRIP_LATCHED: self._trip.problem,
        }

    def announced_facts(self) -> dict[str, Problem | None]:
        trip = self._trip.problem
        return super().announced_facts() | {
            m.TRIPPED: self.interlocks.tripped and (trip or self.interlocks.tripped),
            m.STOOD_STILL: None if trip else m.TRUE,
            OWNED: m.TRUE if self.claims.owner and not self.claims.is_ending else None,
            INTERRUPTED: Problem(self.interrupted) if self.interrupted else None,
            DELAYED: self.drive.delay,
        }

    def on_decision(self, before: Decision, facts: Facts) -> None:
        drive = self.drive
        if drive.output.protected:
            if drive.is_active:
                self._latch()
            if drive.sent != drive.safe and not self.confirmation.confirms(drive.sent):
                self.confirmation.begin_anew()  # The start may yet show at the contact.
            drive.make_safe()
        self.was_active = drive.is_active
        if not facts.keys().isdisjoint((m.OUTPUT_LOST, m.REFUSED, m.OUTPUT_UNHEARD)):
            drive.out_of_contact()
            self.confirmation.begin_anew()

    def act(self, now: float, dt: float) -> None:
        drive = self.drive
        if drive.step(dt):
            self.starts += drive.sent and not drive.delay
            self.update_mode()
        if self.confirmation.position:
            self.seconds_on += dt

    def _latch(self) -> None:
        """Latch what has stopped it, so that it does not start by itself when the cause goes."""
        if tripped := self.interlocks.tripped:
            self._note_trip(self.interlocks.first_tripped, tripped)
        if (decision := self.modes.decision).mode is Mode.FAULT and decision.fault:
            self._fault.set(decision.fault, _RESET)

    def _note_trip(self, name: str, why: Problem) -> None:
        self.first_out = self.first_out or name
        self._trip.set(Problem(f"tripped by {why.text}", why.lost_device), _RESET)

    def _missing_permissive(self) -> str:
        return next((name for name, each in self.permissives.items() if not each.holds()), "")

    # Commands.

    def set_command(self, command: bool) -> None:
        by_block = self.context.user.is_block
        if command != self.drive.safe and not self.drive.is_active:
            self._require_that_it_may_start(by_block)
            if not by_block:
                self._end_trip()
        self.interrupted = ""
        self.drive.ask(command)
        self.was_active = self.drive.is_active
        self.update_mode()

    def reset(self) -> None:
        """End a fault or a trip, and start nothing. If a cause is still there, it comes again."""
        if self._fault.text:
            self._fault.clear()
            self.confirmation.begin_anew()
        self.interlocks.reset()
        self._end_trip()
        self.interrupted = ""
        self.update_mode()

    def _end_trip(self) -> None:
        self._trip.clear()
        self.first_out = ""

    def _require_that_it_may_start(self, by_block: bool) -> None:
        # Its owner runs before it, and may have seen this scan's inputs already.
        for channel in self.wiring.derived:
            channel.refresh()
        self.interlocks.update()
        self.drive.output.update(0.0)
        self.update_mode()
        if self.modes.decision.action is not Action.MANUAL:
            if by_block:
                self._latch()
            why = self.modes.decision.reason
        elif by_block and self._trip.text:
            why = self._trip.text
        elif name := self._missing_permissive():
            why = f"it needs permissive {name}"
            if by_block:
                self._deny(name)
        else:
            return
        self.update_mode()
        raise Refusal(Why.INVALID_STATE, why)

    def _deny(self, name: str) -> None:
        """Note a denied start. The process may grant it later, but a mended sensor must not."""
        permissive = self.permissives[name]
        self._denial = _Denial(self.context.now, name, self.settings.permissives[name])
        if permissive.holds() is None and not permissive.waiting:
            self._note_trip(name, permissive.problem().about(f"permissive {name}"))

    # Toward an owner.

    def rest_values(self) -> dict[str, Value | None]:
        return {"Command": self.drive.safe}

    def commanded(self, tag: str) -> Value | None:
        return self.drive.command if tag == "Command" else super().commanded(tag)

    def status(self) -> Status:
        if self._status[0] != self.changes.count:
            self._status = self.changes.count, self._make_status()
        return self._status[1]

    def _make_status(self) -> Status:
        if (motion := self.motion) is Motion.FAULT or self._trip.text:
            return Status(self.modes.decision.fault or self.failure or self._trip.problem)
        if not self.modes.settled:
            return Status(NOT_HEARD)
        if motion in (Motion.ON, Motion.OFF) and not self.claims.owed:
            return READY
        return Status(moving=True, delayed=self.drive.is_starting)

    def has_yet_to_move(self) -> bool:
        return self.drive.is_active and self.drive.accepted == self.drive.safe

    def is_running_down(self) -> bool:
        is_stopping = self.motion is Motion.TURNING_OFF and self.is_heard
        return is_stopping and not self.comes_to_rest_last

    # Starts, reloads and stops.

    def restore(self, state: State, cause: Cause) -> None:
        super().restore(state, cause)
        if self.was_active and not self.drive.recognises(state.get("drive", {})):
            self._note_trip("", Problem("a reload that changed its output"))
        if cause.resting_mode is Mode.OFF:
            self._fault.set(Problem("another block had left its output tripped or Off"), _RESET)
        denial, permissives = self._denial, self.settings.permissives
        if (
            denial
            and denial.at == self.context.now
            and permissives.get(denial.name) != denial.permissive
        ):
            self._note_trip(denial.name, Problem("a reload that changed a permissive"))
        if cause.is_restart and self.was_active:
            # The alarm does not last, but awaits acknowledgement, so the operator hears of it.
            self.interrupted = "made safe when the service stopped"
            self.fault_alarm.update(Problem(self.interrupted), math.inf)
            self.fault_alarm.update(None, 0.0)

    def _on_stored_state_lost(self, why: str) -> None:
        """Wait for Reset. It is safe already, but any latch that it had is lost."""
        self._fault.set(Problem(f"it began anew after {why}"), _RESET)

    def shut_down(self, clean: bool) -> None:
        if self.failure:
            self._fault.set(self.failure, _RESET)
        self.drive.make_safe()
        super().shut_down(clean)
