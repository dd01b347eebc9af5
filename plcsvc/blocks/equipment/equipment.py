"""A valve or a motor. Whatever makes it safe also sets its command, so nothing restarts it."""

import math
from enum import IntEnum
from typing import Any, NamedTuple

from plcsvc.blocks.equipment.confirmation import Confirmation
from plcsvc.blocks.equipment.drive import Drive
from plcsvc.blocks.equipment.mode_table import EQUIPMENT_TABLE, Facts
from plcsvc.blocks.equipment.settings import EquipmentSettings
from plcsvc.core.tags import Refusal, Value, Why
from plcsvc.engine.block import Block
from plcsvc.engine.condition import Condition, ConditionSettings
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.mode import Mode
from plcsvc.engine.ownership import READY, Status
from plcsvc.engine.part import Part, State, carried, published, retained, retained_periodically
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.control_alarms import ControlAlarms
from plcsvc.parts.interlocks import Interlocks
from plcsvc.parts.latch import Latch
from plcsvc.parts.modes import Action, Decision, decide

_OBEY = Action.MANUAL  # Python 3.11 is slow to look a member up.
_RESET = "write Reset"
_UNATTENDED = "a program may not start it after a restart or a reload, until someone writes Reset"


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


class Equipment(Block):
    first_out: str = retained("")
    was_active: bool = retained(False)
    interrupted: str = retained("")
    unattended: bool = retained(False)  # No person has acted since a restart or a reload.
    start_was_refused: bool = retained(False)  # That was because it is unattended.
    seconds_on: float = retained_periodically(0.0)
    starts: int = retained(0)
    decision: Decision = published(Decision(Mode.INITIALISING, Action.WAIT, NOT_HEARD.text))
    motion: Motion = published(Motion.TURNING_OFF)
    _situation: tuple[Any, ...] = published(())  # the source of the decision and the motion
    _denial: _Denial | None = carried(None)

    can_be_owned = True

    def __init__(self, settings: EquipmentSettings, words: tuple[str, ...], wiring: Wiring) -> None:
        super().__init__(wiring, settings.alarms.fault)
        self.settings, self.words = settings, words
        self.drive = Drive(settings, wiring)
        self.confirmation = Confirmation(settings, self.drive, words, wiring)
        self.interlocks = Interlocks(settings.interlocks, wiring)
        self.permissives = {
            name: Condition(each, wiring.input(each)) for name, each in settings.permissives.items()
        }
        self._fault, self._trip = Latch(wiring), Latch(wiring)
        self._control_alarms = ControlAlarms(self.fault_alarm, settings.alarms.interlock, wiring)
        self._has_interlocks, self.alarms = bool(settings.interlocks), self._control_alarms.all

    def parts(self) -> dict[str, Part]:
        return {
            "drive": self.drive,
            "confirmation": self.confirmation,
            "interlocks": self.interlocks,
            "fault": self._fault,
            "trip": self._trip,
            "control_alarms": self._control_alarms,
        }

    # The scan.

    def execute(self, now: float, dt: float) -> None:
        drive, confirmation = self.drive, self.confirmation
        if self._has_interlocks:
            self.interlocks.update(dt)
        confirmation.update(dt)
        if confirmation.missing:
            self._fault.set(confirmation.missing, _RESET)
        if self.permissives and drive.is_starting:
            self._keep_permissives()
        self._decide()
        sent, decision = drive.sent, self.decision
        drive.step(dt, may_start=decision.action is _OBEY)
        if drive.sent is not sent or drive.delay:
            self.starts += drive.sent and not sent
            self._decide()
        if confirmation.position:
            self.seconds_on += dt
        if decision.causes or not self._control_alarms.quiet:
            self._control_alarms.update(decision.causes, self.is_settled, dt)

    @property
    def is_settled(self) -> bool:
        """Every device that it depends on has been heard from, for better or worse."""
        return bool(self._situation) and self.is_heard and not self.interlocks.facts.not_heard

    @property
    def is_heard(self) -> bool:
        """It knows its own state. That never waits for an interlock, which may wait for it."""
        return not self.drive.link().not_heard and self.confirmation.problem is not NOT_HEARD

    def _decide(self) -> None:
        """The table is a pure function, so it is consulted only when something has changed."""
        situation = self._gather()
        if situation == self._situation:
            return
        before = self.motion, self.decision.reason
        while situation != self._situation:  # Making it safe changes the facts.
            self._situation = situation
            self._adopt(decide(EQUIPMENT_TABLE, facts := self._facts()), facts)
            situation = self._gather()
        self.was_active = self.drive.is_active
        if (self.motion, self.decision.reason) != before:
            text = f"{self.words[self.motion]}: {self.decision.reason}".removesuffix(": ")
            self.context.log(self.name, text, bool(self.decision.causes or self._trip.text))

    def _gather(self) -> tuple[Any, ...]:
        """All that the facts and the motion follow from. A plain tuple is quick to make."""
        drive, confirmation, fault, trip = self.drive, self.confirmation, self._fault, self._trip
        return (
            drive.link(),
            drive.safe,
            drive.command,
            drive.sent,
            drive.delay,
            confirmation.confirms(drive.command),
            confirmation.problem,
            self.interlocks.facts,
            fault.text and fault.problem,
            trip.text and trip.problem,
            self.owner,
            self.failure,
            self.interrupted,
            self.start_was_refused,
        )

    def _facts(self) -> Facts:
        contact = self.confirmation.problem
        return Facts(
            bool(self.owner),
            self.failure,
            self.drive.link(),
            self.interlocks.facts,
            None if contact is NOT_HEARD else contact,
            contact if contact is NOT_HEARD else None,
            self._fault.problem,
            self._trip.problem,
            Problem(_UNATTENDED) if self.start_was_refused else None,
            self.drive.delay,
            Problem(self.interrupted) if self.interrupted else None,
        )

    def _adopt(self, decision: Decision, facts: Facts) -> None:
        self.decision, drive = decision, self.drive
        if decision.action in (Action.SAFE, Action.INTERLOCK):
            if drive.is_active:
                self._latch()
            drive.make_safe()
        if facts.link.lost or facts.link.refused or facts.link.not_heard:
            drive.out_of_contact()
            self.confirmation.begin_anew()
        if decision.mode is Mode.FAULT:
            self.motion = Motion.FAULT
        elif self.confirmation.confirms(drive.command) and drive.sent == drive.command:
            self.motion = Motion.ON if drive.command else Motion.OFF
        else:
            self.motion = Motion.TURNING_ON if drive.command else Motion.TURNING_OFF

    def _latch(self) -> None:
        """Latch what has stopped it, so that it does not start by itself when the cause goes."""
        if tripped := self.interlocks.facts.tripped:
            self._note_trip(self.interlocks.first_tripped, tripped)
        if self.decision.mode is Mode.FAULT and self.decision.fault:
            self._fault.set(self.decision.fault, _RESET)

    def _note_trip(self, name: str, why: Problem) -> None:
        self.first_out = self.first_out or name
        self._trip.set(Problem(f"tripped by {why.text}", why.lost_device), _RESET)

    def _keep_permissives(self) -> None:
        """A start that has had to wait needs them until it is sent."""
        if name := self._missing_permissive():
            self._note_trip(name, Problem(f"permissive {name}, which was lost before the start"))
            self.drive.make_safe()

    def _missing_permissive(self) -> str:
        return next((name for name, each in self.permissives.items() if not each.holds()), "")

    # Commands.

    def set_command(self, command: bool) -> None:
        by_block = self.context.user_is_block
        if command != self.drive.safe and not self.drive.is_active:
            self._require_that_it_may_start(by_block)
            if not by_block:
                self._end_trip()
        self.interrupted = ""
        self.drive.ask(command)
        self._decide()

    def reset(self) -> None:
        """It stays in its safe state. If a cause is still there, the fault comes again."""
        if self._fault.text:
            self._fault.clear()
            self.confirmation.begin_anew()
        self.interlocks.reset()
        self._end_trip()
        self.interrupted = ""
        self._decide()

    def _end_trip(self) -> None:
        self._trip.clear()
        self.first_out, self.unattended, self.start_was_refused = "", False, False

    def _require_that_it_may_start(self, by_block: bool) -> None:
        # Its owner runs before it, and may have seen this scan's inputs already.
        for channel in self.wiring.derived:
            channel.refresh()
        self.interlocks.update(0.0)
        self._decide()
        if self.decision.action is not Action.MANUAL:
            if by_block:
                self._latch()
            why = self.decision.reason
        elif by_block and (self._trip.text or self.unattended):
            self.start_was_refused = self.unattended
            why = self._trip.text or _UNATTENDED
        elif name := self._missing_permissive():
            why = f"it needs permissive {name}"
            if by_block:
                self._deny(name)
        else:
            return
        self._decide()
        raise Refusal(Why.INVALID_STATE, why)

    def _deny(self, name: str) -> None:
        """A program asks again. The process may grant its start, but a mended sensor must not."""
        permissive = self.permissives[name]
        self._denial = _Denial(self.context.now, name, self.settings.permissives[name])
        if permissive.holds() is None and not permissive.waiting:
            self._note_trip(name, permissive.problem().about(f"permissive {name}"))

    # Toward a sequence or a program that owns it.

    def status(self) -> Status:
        if self.motion is Motion.FAULT or self._trip.text:
            return Status(self.decision.fault or self._trip.problem)
        if not self.is_settled:
            return Status(NOT_HEARD)
        return READY if self.motion in (Motion.ON, Motion.OFF) else Status(moving=True)

    def commanded(self) -> dict[str, Value | None]:
        return {"Command": self.drive.command}

    def resting_values(self, for_a_hold: bool) -> dict[str, Value]:
        return {"Command": self.drive.safe}

    def owner_failed(self, why: str) -> None:
        if self.drive.is_active:
            self.interrupted = f"made safe: {why}"
        self.drive.make_safe()
        self._decide()

    def owner_resumed(self) -> None:
        self.unattended = self.start_was_refused = False

    def owner_restarted(self) -> None:
        self.unattended = not self.drive.is_active

    # Failures, starts, reloads and stops.

    def fail(self, error: Exception) -> Problem:
        self._fault.set(failure := super().fail(error), _RESET)
        self.motion = Motion.FAULT
        return failure

    def recover(self) -> None:
        """The alarm stands, because the fault is latched."""
        self.failure = None

    def restore(self, state: State) -> None:
        super().restore(state)
        if self.was_active and not self.drive.recognises(state.get("drive", {})):
            self._note_trip("", Problem("a reload that changed its output"))
        if (denial := self._denial) and denial.at == self.context.now:
            self.unattended |= self.settings.permissives.get(denial.name) != denial.permissive

    def restarted(self) -> None:
        """The alarm does not last, but awaits acknowledgement, so the operator hears of it."""
        if self.was_active:
            self.interrupted = "made safe when the service stopped"
            self.fault_alarm.update(Problem(self.interrupted), math.inf)
            self.fault_alarm.update(None, 0.0)

    def distrust(self, why: str) -> None:
        """It is safe already, but any latch that it had is lost."""
        self._fault.set(Problem(f"it began anew after {why}"), _RESET)

    def shut_down(self, clean: bool) -> None:
        self.drive.leave()
