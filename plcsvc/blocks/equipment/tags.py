"""The tags of a valve or a motor."""

from collections.abc import Iterator

from plcsvc.blocks.equipment.equipment import Equipment
from plcsvc.core.quality import GOOD, WAITING
from plcsvc.core.settings import Span
from plcsvc.core.table import Point, attribute, button, personal, steady
from plcsvc.core.tags import Kind, Role, Tag


def equipment_points(block: Equipment, command: str) -> Iterator[Point]:
    """Yield the points that valves and motors share. `command` describes the Command tag."""
    yield from steady(_state_points(block, command))
    yield from block.confirmation.points()
    yield from block.interlocks.points()
    for name, permissive in block.permissives.items():
        yield permissive.point(f"Permissives.{name}.Met", "It allows a start")


def motor_points(block: Equipment) -> Iterator[Point]:
    def set_hours(hours: float) -> None:
        block.seconds_on = hours * 3600

    about = "How long it has run; an engineer sets it after a service"
    tag = Tag("RunHours", Kind.DOUBLE, about, "h", Span(0.0, 1e7), writer=Role.ENGINEER)
    yield Point(tag, lambda: block.seconds_on / 3600, set_hours)
    tag = Tag("Starts", Kind.INT, "How often it was started", range=Span(0, 2**31 - 1))
    yield from steady([attribute(tag._replace(writer=Role.ENGINEER), block, "starts")])


def _state_points(block: Equipment, command: str) -> Iterator[Point]:
    def quality() -> int:
        return GOOD if block.is_heard else WAITING

    tag = Tag("Command", Kind.BOOLEAN, command, writer=Role.OPERATOR, history=True)
    yield Point(tag, lambda: block.drive.command, block.set_command)
    tag = Tag("State", Kind.INT, "State", states=block.words, history=True)
    yield Point(tag, lambda: block.motion.value, quality=quality)
    tag = Tag("StateText", Kind.STRING, "State, as a word")
    yield Point(tag, block.state_text, quality=quality)
    yield from block.mode_points("Why it is not doing what was asked")
    tag = Tag("FirstOut", Kind.STRING, "The interlock that tripped it first, until Reset")
    yield attribute(tag, block, "first_out")
    yield personal(button("Reset", "end a fault or a trip", block.reset))
    yield attribute(Tag("Description", Kind.STRING, "What it is"), block.settings, "description")
