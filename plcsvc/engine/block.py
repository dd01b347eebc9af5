"""A block: something that the engine runs once in each scan, such as a loop or a batch unit."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress

from plcsvc.core.errors import describe
from plcsvc.core.quality import DEVICE_FAILURE, GOOD
from plcsvc.core.settings import Key
from plcsvc.core.table import Point, attribute, steady
from plcsvc.core.tags import Kind, Tag
from plcsvc.engine.alarms import Alarm, AlarmSettings, alarm_points
from plcsvc.engine.context import Changes
from plcsvc.engine.image import Problem
from plcsvc.engine.mode import Mode
from plcsvc.engine.ownership import Ownable
from plcsvc.engine.part import Part, State, carried, published
from plcsvc.engine.ports import Feedback, Inlet, Port
from plcsvc.engine.tag_channel import NO_SOURCES
from plcsvc.engine.wiring import Wiring

LAST_REFUSAL = Tag("LastRefusal", Kind.STRING, "The last refused write, and why")
_OWNER = Tag("Owner", Kind.STRING, "The sequence or program that has it")
_NO_REASON = Point(Tag("Reason", Kind.STRING, "Why it is not doing what was asked"), str)
_INSTANT = 1e-9  # Scans closer together than this are the same scan.


class Block(Ownable, ABC):
    """The root of a tree of parts, which the engine saves, restores and hands on as one.

    A kind of block implements `execute` and `shut_down`, and fills `points`, `alarms` and `inlets`.
    Every block has the alarm Fault, and the tags Reason and LastRefusal.
    """

    failure: Problem | None = published(None)  # It is set from an exception until a scan succeeds.
    last_refusal: str = published("")
    _scanned_at: float | None = carried(None)

    rank = 2  # Among blocks that do not depend on each other, a lower rank runs first.
    runs_procedures = False  # It may begin by itself something that a reload must not interrupt.
    bad_quality_sources = NO_SOURCES  # A calculated signal passes on its channel's.

    def __init__(self, wiring: Wiring, fault: AlarmSettings) -> None:
        super().__init__()
        self.name, self.wiring, self.context = wiring.name, wiring, wiring.context
        self.fault_alarm = Alarm(wiring, "Fault", fault, "high")
        self.alarms = [self.fault_alarm]
        self.points: Iterable[Point] = ()  # A kind that comes in numbers makes them OnDemand.
        self.inlets: Mapping[str, Inlet] = {}
        # A kind with REPORTED tags sets this. It puts in the context what has changed of them.
        self.report: Callable[[], None] | None = None
        self.changes = Changes(self.name, self.context)
        self.supervises_alarms = True  # One of them may be shelved, or have a suppression.

    @abstractmethod
    def execute(self, now: float, dt: float) -> None:
        """Do one scan's work. Both times are in process seconds."""

    @abstractmethod
    def shut_down(self, clean: bool) -> None:
        """Leave the outputs as they should be with nobody in control, through `Actuator.leave`.

        If it is not `clean`, take the fault action: the service has died, or this block has raised.
        """

    def scan(self, now: float) -> None:
        context = self.context
        dt = context.period if self._scanned_at is None else now - self._scanned_at
        if dt < _INSTANT:
            return
        self._scanned_at = now
        try:
            if self.supervises_alarms:
                self._supervise_alarms(dt)
            for channel in self.wiring.derived:
                channel.refresh()
            self.execute(now, dt)
            if self.failure:
                self.save()  # If this is what raised, the failure must not end and come again.
                self.recover()
            if context.is_watched and self.report:
                self.report()
        except Exception as error:
            self.fail(error)
        if self.changes.save_periodically:
            self.changes.save_if_due()

    def _supervise_alarms(self, dt: float) -> None:
        for channel in self.wiring.observed:
            channel.refresh()
        self.supervises_alarms = bool([alarm for alarm in self.alarms if alarm.supervise(dt)])
        if any(alarm.shelved_for for alarm in self.alarms):
            self.context.shelving.add(self.name)
        else:
            self.context.shelving.discard(self.name)

    def stop(self, clean: bool) -> None:
        """No more scans will follow."""
        try:
            self.shut_down(clean)
        except Exception as error:
            self.fail(error)
            with suppress(Exception):
                self.shut_down(clean=False)

    def connect(self, port: Port) -> Inlet:
        """The inlet as that sender sees it. An exception behind it is this block's failure."""
        inlet = self.inlets[port.target.inlet]
        inlet.ports.append(port)

        def feedback() -> Feedback:
            try:
                return inlet.feedback()
            except Exception as error:
                return Feedback(None, self.fail(error).about(self.name), interrupted=True)

        def receive(value: float) -> None:
            try:
                inlet.receive(value)
            except Exception as error:
                self.fail(error)

        return Inlet(inlet.ports, feedback, receive)

    @contextmanager
    def contained(self) -> Iterator[None]:
        """Around a call of its code outside a scan, so that an exception harms no other block."""
        try:
            yield
        except Exception as error:
            self.fail(error)

    def fail(self, error: Exception) -> Problem:
        """Its own code has raised. It is scanned again, so that its interlocks go on acting."""
        failure = Problem(f"an error in its code: {describe(error)}")
        if not self.failure:
            self.context.log(self.name, failure.text, abnormal=True)
            self.context.failures.setdefault(self.name, failure.text)
        self.failure = failure
        self.fault_alarm.update(failure, self.context.period)
        owed = {output: output.final_value for output in self.wiring.outputs}
        with suppress(Exception):
            self.shut_down(clean=False)
        # The fault action replaces whatever the broken scan asked for. It holds for this scan
        # alone, so that it never stands in the way of an interlock that trips later.
        for output, before in owed.items():
            output.demand, output.final_value, output.urgent = output.final_value, before, True
        for port in self.wiring.ports:
            port.quality = GOOD  # Its receiver must not wait for it any longer.
        return failure

    def recover(self) -> None:
        self.failure = None
        self.fault_alarm.update(None, 0.0)

    def all_points(self) -> list[Point]:
        """Its own and those that every block has, by their names within it."""
        named = {point.tag.name: point for point in (*self.points, *alarm_points(self.alarms))}
        reason = named.get("Reason", _NO_REASON)
        own_reason = reason.read
        named["Reason"] = reason._replace(
            read=lambda: self.failure.text if self.failure else own_reason()
        )
        for name, point in named.items():
            if point.quality:
                named[name] = point._replace(quality=self._bad_after_a_failure(point.quality))
        common = [attribute(LAST_REFUSAL, self, "last_refusal")]
        common += [attribute(_OWNER, self, "owner")] if self.can_be_owned else []
        return [*named.values(), *steady(common)]

    def _bad_after_a_failure(self, quality: Callable[[], int]) -> Callable[[], int]:
        return lambda: DEVICE_FAILURE if self.failure else quality()

    def parts(self) -> Mapping[str, Part | None]:
        return {alarm.label: alarm for alarm in self.alarms}

    def discard(self) -> None:
        """Drop its references to itself, so that it is freed without the garbage collector."""
        for inlet in self.inlets.values():
            inlet.ports.clear()
        self.points, self.inlets = (), {}

    def live_settings(self) -> Mapping[Key, object]:
        """What can be changed while it runs, by key in its table. `plcsvc export` writes these."""
        return {}

    def defect(self) -> str:
        """A mistake in its table that shows only once it is built, as "key: message"."""
        return ""

    def obstacle_to_replacing(self) -> str:
        """Why a reload must not change it just now."""
        return ""

    # The rest concern retained state that may not be quite what this block would have saved.

    @property
    def places(self) -> list[str]:
        """The signals by which it is recognised if it is given another name."""
        return [output.address.place for output in self.wiring.outputs]

    def upgrade(self, state: State) -> State:
        """What an earlier release stored, as `save` would give it now."""
        return state

    def continues(self, state: State) -> bool:
        """Whether that state is this block's, and not that of another which had its name."""
        return True

    def start_afresh(self, state: State) -> None:
        """Called instead of `restore` if it does not continue that state."""

    def restarted(self) -> None:
        """Called after `restore` if the state came from disk."""

    def distrust(self, why: str) -> None:
        """Its stored state exists but cannot be used, so it must not act by itself.

        A kind that has outputs overrides this, to wait for a person. Any other raises its alarm.
        """
        self.fault_alarm.update(Problem(f"it began anew after {why}"), math.inf)
        self.fault_alarm.update(None, 0.0)

    def wait_in(self, mode: Mode) -> None:
        """One of its outputs is new to it, and was last Off or in Manual under another block."""
