"""A loop's tags."""

from collections.abc import Iterator
from functools import partial

from plcsvc.blocks.loop import commands
from plcsvc.blocks.loop.loop import Loop
from plcsvc.core.table import MOVING, REPORTED, Point, attribute, paced, steady, under
from plcsvc.core.tags import Kind, Role, Tag
from plcsvc.engine.mode import Mode

_operated = partial(Tag, writer=Role.OPERATOR, history=True)
_LIMITED = Tag("Limited", Kind.INT, "1 if OUT can go no higher, −1 if no lower, and otherwise 0")
_OVERRIDE = Tag("Override", Kind.STRING, "The loop whose demand is selected instead of this one's")


def loop_points(loop: Loop) -> Iterator[Point]:
    pv, out, sp, output = loop.settings.pv, loop.settings.out, loop.sp, loop.output
    automatic, pace = loop.automatic, MOVING if loop.report is None else REPORTED
    yield from paced(pace, _signal_points(loop))
    yield from steady(_mode_points(loop))
    yield from paced(pace, [attribute(_LIMITED, automatic, "limited")])
    yield from paced(pace, [attribute(_OVERRIDE, automatic, "override")])
    yield from loop.interlocks.points_with_first_out()
    if no_response := loop.no_response:
        yield from under("NoResponse", no_response.points())
    if ratio := loop.inputs.ratio:
        yield from ratio.points()
    if feedforward := automatic.feedforward:
        yield from under("Feedforward", feedforward.points(out.unit))
    yield from steady(under("Limits", sp.limiter.points("SP", pv.unit, sp.obey_limits)))
    limits = output.limiter.points("OUT", out.unit, partial(commands.obey_limits, loop))
    yield from steady(under("Limits", limits))
    if switch := loop.branch_switch:
        tag = _operated("Branch", Kind.STRING, "The active branch; writable in Manual")
        write = partial(commands.set_branch, loop)
        yield Point(tag, lambda: switch.active_name, write, check=switch.branch_called)
    yield from output.stage.points()
    if sp.profile:
        yield from under("Profile", sp.profile.points())
    start = partial(commands.start_relay_test, loop)
    stop = partial(commands.end_relay_test, loop, "stopped by hand")
    yield from steady(under("Relay", loop.relay_test.points(start, stop)))
    for name, runner in loop.laws.all.items():
        yield from under(f"Controllers.{name}", runner.points(pv.unit, out.unit))


def _signal_points(loop: Loop) -> Iterator[Point]:
    out = loop.settings.out
    yield loop.pv.point("PV", "Process value, with the input's quality", history=True)
    yield from loop.sp.points(partial(commands.set_sp, loop))
    about = "Output; writable in Manual. Uncertain while the device may not have it"
    tag = _operated("OUT", Kind.DOUBLE, about, out.unit, out.range)
    yield loop.output.point(tag, partial(commands.set_out, loop))


def _mode_points(loop: Loop) -> Iterator[Point]:
    yield from loop.operating_points(Mode.CASCADE, partial(commands.set_mode, loop))
    tag = _operated("Controller", Kind.STRING, "Name of the selected law", writer=Role.ENGINEER)
    yield Point(tag, lambda: loop.laws.selected.name, partial(commands.select_law, loop))
    tag = Tag("Description", Kind.STRING, "What the loop controls")
    yield attribute(tag, loop.settings, "description")
