"""The check that a valve or a motor has reached the state that it was sent to, in time."""

from collections.abc import Iterator

from plcsvc.blocks.equipment.drive import Drive
from plcsvc.blocks.equipment.settings import EquipmentSettings
from plcsvc.core.duration import INSTANT
from plcsvc.core.table import Point
from plcsvc.engine.condition import Condition
from plcsvc.engine.image import NOT_HEARD, Problem
from plcsvc.engine.part import Part, carried, published
from plcsvc.engine.wiring import Wiring


class Confirmation(Part):
    """The feedback of the contacts. One contact is enough to confirm both states.

    With no contact, a state is confirmed when the device accepts the output.
    """

    position: bool | None = carried(None)  # None between the two states, or if the state is unknown
    confirmed: bool = published(False)
    problem: Problem | None = carried(NOT_HEARD)  # why a contact cannot be read
    missing: Problem | None = carried(None)
    _expected: bool | None = published(None)
    _travelling_for: float = carried(0.0)
    _may_overshoot: bool = carried(True)  # True if it was reversed before it had arrived.
    _lost_for: float | None = carried(None)

    def __init__(
        self, settings: EquipmentSettings, drive: Drive, words: tuple[str, ...], wiring: Wiring
    ) -> None:
        """Wire the contacts. `words` name the states, in the order of the `State` tag."""
        super().__init__()
        self._settings, self._drive = settings, drive
        self._words = {False: words[0].lower(), True: words[2].lower()}
        given = settings.contacts.items()
        self._contacts = {name: Condition(each, wiring.input(each)) for name, each in given if each}
        self._on, self._off = map(self._contacts.get, settings.contacts)
        self._devices = [drive.node.device, *(c.channel.device for c in self._contacts.values())]

    def state_identity(self) -> object:
        contacts = (each and each.place for each in self._settings.contacts.values())
        return [self._drive.state_identity(), *contacts]

    def confirms(self, state: bool) -> bool:
        return self.confirmed and self._expected is state

    def begin_anew(self) -> None:
        """Start the time for a confirmation again."""
        self._expected, self.confirmed, self.missing = None, False, None

    def update(self, dt: float) -> None:
        self._read()
        if (sent := self._drive.sent) is not self._expected:
            self._may_overshoot, self._expected = not self.confirmed, sent
            self.confirmed, self.missing, self._travelling_for = False, None, 0.0
        if self.position is sent and self.confirmed and not self._may_overshoot:
            self._lost_for = self.missing = None
        elif self.problem:
            self.begin_anew()
        elif not any(device.late for device in self._devices):
            self._judge(sent, dt)

    def points(self) -> Iterator[Point]:
        for name, contact in self._contacts.items():
            yield contact.point(name, f"The contact says that it is {name.lower()}")

    def _read(self) -> None:
        on, off = self._on, self._off
        if on:
            is_on = on.holds()
            is_off = off.holds() if off else not is_on
        elif off:
            is_on = not (is_off := off.holds())
        else:
            self.position, self.problem = self._drive.accepted, None
            return
        if is_on is None or is_off is None:
            self.position, self.problem = None, self._unreadable()
        else:
            self.position, self.problem = None if is_on is is_off else is_on, None

    def _unreadable(self) -> Problem:
        for name, contact in self._contacts.items():
            if contact.holds() is None and not contact.waiting:
                return contact.problem().about(f"its contact `{name.lower()}` is bad")
        return NOT_HEARD

    def _judge(self, sent: bool, dt: float) -> None:
        settings, word = self._settings, self._words[sent]
        allowed = (settings.return_time if sent is self._drive.safe else 0) or settings.confirm_time
        self._travelling_for += dt
        overdue = self._travelling_for >= allowed - INSTANT
        if self.position is sent:
            self.confirmed, self._lost_for, self.missing = True, None, None
        elif self.confirmed and not self._may_overshoot:
            self._lost_for = 0.0 if self._lost_for is None else self._lost_for + dt
            if self._lost_for >= settings.trip_delay - INSTANT:
                self.missing = Problem(f"it is no longer {word}")
        else:
            self.confirmed = False
            self.missing = Problem(f"it was not {word} within {allowed:g} s") if overdue else None
        # An overshoot is allowed only on the way to the safe state, and until the time is up.
        self._may_overshoot &= sent is self._drive.safe and not overdue
