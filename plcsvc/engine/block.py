"""A block: something that the engine runs once in each scan, such as a loop or a batch unit."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import NamedTuple, final

from plcsvc.core.errors import describe
from plcsvc.core.quality import GOOD
from plcsvc.core.settings import Key
from plcsvc.core.table import Point
from plcsvc.core.tags import Tag, Value
from plcsvc.engine.alarms import Alarm, AlarmSettings
from plcsvc.engine.context import Changes
from plcsvc.engine.image import Problem
from plcsvc.engine.mode import Mode
from plcsvc.engine.part import Part, State, carried, published
from plcsvc.engine.ports import Inlet
from plcsvc.engine.tag_channel import NO_SOURCES
from plcsvc.engine.wiring import Wiring

_INSTANT = 1e-9  # Scans closer together than this are the same scan.


class Cause(NamedTuple):
    """The circumstances in which a block is given its state. With none, a reload hands it on."""

    is_restart: bool = False  # The state comes from the disk.
    state_lost: str = ""  # why the stored state is unusable; the block must then start nothing
    resting_mode: Mode | None = None  # Its outputs were last Off or in Manual, under another block.


class Block(Part, ABC):
    """The root of a tree of parts, which the engine saves, restores and hands on as one.

    A kind of block implements `execute`, and fills `points`, `alarms` and `inlets`. A kind that
    writes to a device derives from `OutputBlock` instead.
    """

    failure: Problem | None = published(None)  # set from an exception until a scan succeeds
    last_refusal: str = published("")
    _scanned_at: float | None = carried(None)

    # Python reads attributes fastest while an object has at most 30 outside its slots.
    __slots__ = (
        "alarms",
        "changes",
        "context",
        "fault_alarm",
        "inlets",
        "name",
        "points",
        "report",
        "wiring",
    )

    rank = 2  # Among blocks that do not depend on each other, a lower rank runs first.
    runs_procedures = False  # True if it may begin work by itself that a reload must not interrupt.
    bad_quality_sources = NO_SOURCES  # A calculated signal passes on its channel's.
    defect = ""  # a mistake in its table that shows only once it is built, as "key: message"

    def __init__(self, wiring: Wiring, fault: AlarmSettings) -> None:
        super().__init__()
        self.name, self.wiring, self.context = wiring.name, wiring, wiring.context
        self.changes = Changes(self.name, self.context)
        self.fault_alarm = Alarm(wiring, "Fault", fault, "high")
        self.alarms = [self.fault_alarm]
        self.points: Iterable[Point] = ()  # A kind that comes in numbers makes them OnDemand.
        self.inlets: Mapping[str, Inlet] = {}
        # A kind with REPORTED tags sets this, to put their changes in the context.
        self.report: Callable[[], None] | None = None
        self._supervises_alarms = True  # An alarm may be shelved, or have a suppression.

    # A kind gives these.

    @abstractmethod
    def execute(self, now: float, dt: float) -> None:
        """Do one scan's work. Both times are in process seconds."""

    def shut_down(self, clean: bool) -> None:
        """Leave things as they should be with nobody in control.

        The stop is not `clean` if the service has died, or if this block has raised an exception.
        """

    def restore(self, state: State, cause: Cause) -> None:
        """Take over from a predecessor or from the disk. The state is empty if there is neither."""
        if state:
            self.load(state)
        for alarm in self.alarms if cause.is_restart else ():
            alarm.count_outage(self.context.outage)
        if cause.state_lost:
            self._on_stored_state_lost(cause.state_lost)

    def write(self, tag: Tag, value: object, apply: Callable[[], Value]) -> Value:
        """Let `apply` write the value to one of this block's tags. Raises Refusal."""
        self._supervises_alarms = True
        return apply()

    def live_settings(self) -> Mapping[Key, object]:
        """Return what can be changed while it runs, by key in its table, for `plcsvc export`."""
        return {}

    def obstacle_to_replacing(self) -> str:
        """Return why a reload must not change this block just now."""
        return ""

    def parts(self) -> Mapping[str, Part | None]:
        return {alarm.label: alarm for alarm in self.alarms}

    @property
    def places(self) -> list[str]:
        """The signals by which the block is recognised if it is given another name."""
        return [output.address.place for output in self.wiring.outputs]

    def discard(self) -> None:
        """Drop the block's references to itself, so that it is freed without the collector."""
        for inlet in self.inlets.values():
            inlet.ports.clear()
        self.points, self.inlets = (), {}

    # The engine calls these.

    @final
    def scan(self, now: float) -> None:
        context = self.context
        dt = context.period if self._scanned_at is None else now - self._scanned_at
        if dt < _INSTANT:
            return
        self._scanned_at = now
        try:
            if self._supervises_alarms:
                self._supervise_alarms(dt)
            for channel in self.wiring.derived:
                channel.refresh()
            self.execute(now, dt)
            if self.failure:
                self.save()  # If this is what raised, the failure must not end and come again.
                self._recover()
            if context.is_watched and self.report:
                self.report()
        except Exception as error:
            self.fail(error)
        if self.changes.save_periodically:
            self.changes.save_if_due()

    @final
    @contextmanager
    def contained(self) -> Iterator[None]:
        """Run some of the block's code outside its scan, so that an exception harms no other."""
        try:
            yield
        except Exception as error:
            self.fail(error)

    @final
    def fail(self, error: Exception) -> Problem:
        """Take the fault action after an exception. Scans go on, so that interlocks still act."""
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

    def _recover(self) -> None:
        """End a failure. A kind that sets its Fault alarm in `execute` leaves the alarm alone."""
        self.failure = None
        self.fault_alarm.update(None, 0.0)

    def _on_stored_state_lost(self, why: str) -> None:
        """Tell the operator. A kind that can start anything must wait for a person instead."""
        self.fault_alarm.update(Problem(f"it began anew after {why}"), math.inf)
        self.fault_alarm.update(None, 0.0)

    def _supervise_alarms(self, dt: float) -> None:
        for channel in self.wiring.observed:
            channel.refresh()
        self._supervises_alarms = bool([alarm for alarm in self.alarms if alarm.supervise(dt)])
        if any(alarm.shelved_for for alarm in self.alarms):
            self.context.shelving.add(self.name)
        else:
            self.context.shelving.discard(self.name)
