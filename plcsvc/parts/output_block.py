"""The core of every block that drives an output: one mode machine, and one way to be made safe."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar, final

from plcsvc.core.table import Point
from plcsvc.core.tags import Kind, Tag
from plcsvc.engine.alarms import AlarmSettings
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.mode import MODE_NAMES, Mode
from plcsvc.engine.part import Part, carried, published, retained
from plcsvc.engine.wiring import Wiring
from plcsvc.parts import modes as m
from plcsvc.parts.claims import READY, Ownable, Status
from plcsvc.parts.control_alarms import ControlAlarms
from plcsvc.parts.interlocks import Interlocks
from plcsvc.parts.modes import Action, Decision, Facts, Row
from plcsvc.parts.output import UNDECIDED, ControlOutput


class Modes(Part):
    """The state of a block's mode machine."""

    wanted: Mode = retained(Mode.MANUAL)
    decision: Decision = published(UNDECIDED)
    settled: bool = published(False)  # Every device has been heard from, for better or worse.
    logged: str = carried("")


class OutputBlock(Ownable):
    """A block with outputs. In each scan it senses, looks up its mode, acts, and raises its alarms.

    A kind gives `table`, `rest_values`, `sense`, `facts` and `act`, and lists its outputs and its
    interlocks among its `parts`. Interlocks, faults, rest and stops then work as for all others.
    """

    table: ClassVar[Sequence[Row]]
    unheard: ClassVar[
        tuple[str, ...]
    ] = ()  # its own facts that say that a device has yet to answer
    harmless: ClassVar[tuple[str, ...]] = ()  # These raise its Fault alarm, but stop no owner.

    def __init__(
        self,
        wiring: Wiring,
        alarms: tuple[AlarmSettings, AlarmSettings | None],
        outputs: Mapping[str, ControlOutput],
        interlocks: Interlocks,
        modes: Modes | None = None,
    ) -> None:
        """Take the settings of Fault and Interlock, and each output by the tag that sets it."""
        super().__init__(wiring, alarms[0])
        self.outputs, self.interlocks, self.modes = outputs, interlocks, modes or Modes()
        self._outputs = tuple(outputs.values())
        self._control_alarms = ControlAlarms(self.fault_alarm, alarms[1], wiring)
        self.alarms = list(self._control_alarms.all)
        self._changes_seen, self._own_facts = -1, dict[str, Problem | None]()
        self._decided_on: object = None

    # A kind gives these.

    @abstractmethod
    def sense(self, dt: float) -> None:
        """Read the block's own inputs."""

    @abstractmethod
    def facts(self) -> dict[str, Problem | None]:
        """Return those of the kind's facts that must be looked at in every scan."""

    @abstractmethod
    def act(self, now: float, dt: float) -> None:
        """Drive the outputs, apart from those that are `protected`."""

    def monitor(self, dt: float) -> None:
        """Do what is left of the scan once the outputs are set, such as raising its own alarms."""

    def on_decision(self, before: Decision, facts: Facts) -> None:
        """Follow a new decision. If that changes a fact, the table is consulted again."""

    def announced_facts(self) -> dict[str, Problem | None]:
        """Return the facts that follow from retained or published state, such as the outputs'."""
        of_outputs = {k: v for output in reversed(self._outputs) for k, v in output.facts.items()}
        return {**of_outputs, **self.interlocks.facts}

    def state_text(self) -> str:
        return MODE_NAMES[self.modes.decision.mode]

    # The scan.

    @final
    def execute(self, now: float, dt: float) -> None:
        # Interlocks come first, so that they act even if something after them raises.
        if self.interlocks.exist:
            self.interlocks.update()
        self.sense(dt)
        for output in self._outputs:
            output.update(dt)
        if self.claims.owner:
            self.claims.judge()
        self.update_mode()
        self.act(now, dt)
        for output in self._outputs:
            if output.protected:
                self._protect(output, output.decision.action)
        self.monitor(dt)
        if (alarms := self._control_alarms).causes or not alarms.quiet:
            alarms.update(self.modes.settled, dt)

    @final
    def update_mode(self) -> None:
        """Consult the table. It is a pure function, so that is done only after a change."""
        own = self.facts()
        if self.changes.count == self._changes_seen and own == self._own_facts:
            return
        modes = self.modes
        while True:
            facts = self._all_facts(own)
            of_outputs = [each.facts for each in self._outputs]
            if (
                state := (modes.wanted, facts, of_outputs, self.claims.at_rest)
            ) == self._decided_on:
                break
            self._decided_on = state
            self._decide(facts)
            own = self.facts()
        self._changes_seen, self._own_facts = self.changes.count, own
        if (text := f"{self.state_text()}: {modes.decision.reason}") != modes.logged:
            if modes.logged or modes.decision.mode is not Mode.INITIALISING:
                self.context.log(self.name, text.removesuffix(": "), bool(modes.decision.causes))
            modes.logged = text

    def _all_facts(self, own: Facts) -> Facts:
        claims = self.claims
        facts = {m.FAILED: self.failure, **self.announced_facts()}
        facts[m.OWNER_STOPPED] = claims.stopped if claims.at_rest and not claims.is_ending else None
        facts[m.AT_REST] = m.TRUE if claims.at_rest >= self.outputs.keys() else None
        return m.present(facts) | m.present(own)

    def _decide(self, facts: Facts) -> None:
        modes, before = self.modes, self.modes.decision
        modes.decision = decision = m.decide(self.table, modes.wanted, facts)
        modes.settled = facts.keys().isdisjoint(
            (m.OUTPUT_UNHEARD, m.INTERLOCK_UNHEARD, *self.unheard)
        )
        self._control_alarms.causes = decision.causes
        for tag, output in self.outputs.items():
            own = {**facts, **output.facts} | (
                {m.AT_REST: m.TRUE} if tag in self.claims.at_rest else {}
            )
            output.decide(decision if own == facts else m.decide(self.table, modes.wanted, own))
            if m.AT_REST in own and modes.wanted is Mode.MANUAL:
                output.rest()  # This waits neither for a scan nor for the device.
        self.on_decision(before, facts)

    def _protect(self, output: ControlOutput, action: Action, last: bool = False) -> bool:
        """Take the safety action, if `action` is one. `last` says that no scan follows."""
        interlocks, by_hand = self.interlocks, self.modes.wanted is Mode.MANUAL
        return output.protect(action, by_hand, interlocks.first_tripped, interlocks.value, last)

    # Toward an owner and an HMI.

    def status(self) -> Status:
        causes = [each for each in self.modes.decision.causes if each.row.fact not in self.harmless]
        if not causes:
            return READY if self.modes.settled else Status(NOT_HEARD)
        first = {each.row.alarm: each.problem for each in reversed(causes)}
        fault = first.get("Fault") or (None if self.modes.settled else NOT_HEARD)
        return Status(fault, first.get("Interlock") if self._is_wanted() else None)

    def _is_wanted(self) -> bool:
        """Say whether the block is meant to act, so that an interlock concerns its owner."""
        return self.modes.wanted is not Mode.OFF

    def mode_points(self, reason: str, history: bool = False) -> Iterator[Point]:
        modes = self.modes
        tag = Tag("ActualMode", Kind.INT, "Actual mode", states=MODE_NAMES, history=history)
        yield Point(tag, lambda: modes.decision.mode.value)
        yield Point(Tag("Reason", Kind.STRING, reason), lambda: modes.decision.reason)
        yield self.owner_point()

    # State and stops.

    def parts(self) -> dict[str, Part | None]:
        return {"claims": self.claims, "modes": self.modes, "control_alarms": self._control_alarms}

    def shut_down(self, clean: bool) -> None:
        for output in self._outputs:
            action = output.decision.action
            if self.interlocks.first_tripped:  # A retained latch counts before the first scan.
                safety = self._protect(output, Action.INTERLOCK, last=True)
            elif safety := output.stops_safe(clean):
                why = "by a fault" if self.failure else "when the service stopped"
                output.force(None, why, by_fault=not clean, last=True)
            elif action is not Action.INTERLOCK:  # A reload may just have removed the interlock.
                safety = self._protect(output, action, last=True)
            output.leave(None, safety)

    def _recover(self) -> None:
        self.failure = None
