"""From the command to the output: a start delay, and the minimum times on and off."""

from plcsvc.blocks.equipment.settings import EquipmentSettings
from plcsvc.core.duration import INSTANT
from plcsvc.engine.image import Problem
from plcsvc.engine.part import Part, carried, published
from plcsvc.engine.wiring import Wiring
from plcsvc.parts.modes import Action
from plcsvc.parts.output import ControlOutput
from plcsvc.parts.signals import switched


class Drive(Part):
    """The command, and what is sent. A restart finds both safe, with a whole rest to come."""

    command: bool = published(False)
    sent: bool = published(False)
    delay: Problem | None = published(None)  # why the command has not been sent yet.
    _sent_for: float = carried(0.0)
    _asked_for: float | None = carried(None)

    def __init__(self, settings: EquipmentSettings, wiring: Wiring) -> None:
        super().__init__()
        self._settings = settings
        self.command = self.sent = self.safe = settings.safe_is_on
        node = switched(settings.out, settings.out.invert)
        self.output = ControlOutput.on_node(node, wiring, float(self.safe))
        self.node = self.output.stage.actuators[0].output
        self.node.prompt_values = 0.0, 1.0  # The minimum times are kept here instead.

    def parts(self) -> dict[str, Part]:
        return {"stage": self.output.stage, "output": self.output}

    def state_identity(self) -> object:
        return [self._settings.out.place, self._settings.out.invert]

    @property
    def is_active(self) -> bool:
        """Whether the equipment is wanted out of its safe state."""
        return self.command != self.safe

    @property
    def is_starting(self) -> bool:
        """Whether a start is wanted, and the device has yet to be told."""
        return self.command != self.safe == self.sent

    @property
    def accepted(self) -> bool | None:
        """The state that the device has last taken, if it has taken one."""
        value = self.node.accepted
        if value not in (0, 1) or self.node.is_ignored:
            return None
        return bool(value) != self._settings.out.invert

    def ask(self, command: bool) -> None:
        if command != self.command:
            self.command, self._asked_for, self.delay = command, None, None

    def make_safe(self) -> None:
        """Go to the safe state at once, whatever the minimum times say."""
        if self.sent != self.safe:
            self._sent_for = 0.0
        self.command = self.sent = self.safe
        self.delay = None

    def step(self, dt: float) -> bool:
        """Send the output. Returns whether it has changed, or waits to."""
        self._sent_for += dt
        command, sent = self.command, self.sent
        if has_news := command != sent:
            self._asked_for = 0.0 if self._asked_for is None else self._asked_for + dt
            self.delay = self._reason_to_wait(self._asked_for)
            may_start = self.output.decision.action is Action.MANUAL
            has_news = bool(self.delay) or may_start or command == self.safe
            if has_news and not self.delay:
                self.sent, sent, self._sent_for = command, command, 0.0
        self.output.send(float(sent))
        return has_news

    def out_of_contact(self) -> None:
        """Begin the minimum time anew, since the device may only now get its last output."""
        self._sent_for = 0.0

    def _reason_to_wait(self, asked_for: float) -> Problem | None:
        key = "min_on" if self.sent else "min_off"
        if self._sent_for < getattr(self._settings, key) - INSTANT:
            return Problem(f"waits for its {key}")
        if self.is_active and asked_for < self._settings.start_delay - INSTANT:
            return Problem("waits for its start_delay")
        return None
