"""A loop's tags."""

from collections.abc import Iterator
from functools import partial

from plcsvc.blocks.loop import commands
from plcsvc.blocks.loop.loop import Loop
from plcsvc.core.table import Point, steady, under
from plcsvc.core.tags import Kind, Role, Tag
from plcsvc.engine.mode import MODE_NAMES, Mode

_WANTED_MODE_NAMES = MODE_NAMES[: Mode.CASCADE + 1]


def loop_points(loop: Loop) -> Iterator[Point]:
    pv, out = loop.settings.pv, loop.settings.out
    operator = Role.OPERATOR

    yield loop.pv.point("PV", "Process value, with the input's quality", history=True)
    yield Point(
        Tag("SP", Kind.DOUBLE, "Setpoint", pv.unit, pv.range, writer=operator, history=True),
        lambda: loop.sp.target,
        partial(commands.set_sp, loop),
    )
    yield Point(
        Tag("WorkingSP", Kind.DOUBLE, "Setpoint after its rate limit", pv.unit, pv.range),
        lambda: loop.sp.working,
    )
    yield Point(
        Tag(
            "OUT",
            Kind.DOUBLE,
            "Output; writable in Manual. Uncertain while the device may not have it",
            out.unit,
            out.range,
            writer=operator,
            history=True,
        ),
        loop.output.read,
        partial(commands.set_out, loop),
        loop.output.quality,
    )
    yield from steady(_mode_points(loop))
    yield Point(
        Tag("Limited", Kind.INT, "1 if OUT can go no higher, −1 if no lower, and otherwise 0"),
        lambda: loop.automatic.limited,
    )
    yield Point(
        Tag("Override", Kind.STRING, "The loop whose demand is selected instead of this one's"),
        lambda: loop.automatic.override,
    )
    yield from loop.inputs.interlocks.points()
    if no_response := loop.modes.no_response:
        yield from under("NoResponse", no_response.points())
    if ratio := loop.inputs.ratio:
        yield from ratio.points()
    if feedforward := loop.automatic.feedforward:
        yield from under("Feedforward", feedforward.points(out.unit))
    yield from steady(under("Limits", loop.sp.limiter.points("SP", pv.unit, loop.sp.obey_limits)))
    limits = loop.output.limiter.points("OUT", out.unit, partial(commands.obey_limits, loop))
    yield from steady(under("Limits", limits))
    if branch_switch := loop.branch_switch:
        yield Point(
            Tag(
                "Branch",
                Kind.STRING,
                "The active branch; writable in Manual",
                writer=operator,
                history=True,
            ),
            lambda: branch_switch.active.name,
            partial(commands.set_branch, loop),
        )
    yield from loop.stage.points()
    if loop.sp.profile:
        yield from under("Profile", loop.sp.profile.points())
    stop = partial(commands.end_relay_test, loop, "stopped by hand")
    yield from steady(
        under("Relay", loop.relay_test.points(partial(commands.start_relay_test, loop), stop))
    )
    for name, runner in loop.laws.all.items():
        yield from under(f"Controllers.{name}", runner.points(pv.unit, out.unit))


def _mode_points(loop: Loop) -> Iterator[Point]:
    operator = Role.OPERATOR
    yield Point(
        Tag(
            "Mode",
            Kind.INT,
            "Wanted mode",
            states=_WANTED_MODE_NAMES,
            writer=operator,
            history=True,
        ),
        lambda: loop.modes.wanted.value,
        partial(commands.set_mode, loop),
    )
    yield Point(
        Tag("ActualMode", Kind.INT, "Actual mode", states=MODE_NAMES, history=True),
        lambda: loop.actual_mode.value,
    )
    yield Point(
        Tag("ModeText", Kind.STRING, "Actual mode, as a word"),
        lambda: MODE_NAMES[loop.actual_mode],
    )
    yield Point(
        Tag("Reason", Kind.STRING, "Why the loop is not doing what was asked"),
        lambda: loop.modes.decision.reason,
    )
    yield Point(
        Tag(
            "Controller",
            Kind.STRING,
            "Name of the selected law",
            writer=Role.ENGINEER,
            history=True,
        ),
        lambda: loop.laws.selected.name,
        partial(commands.select_law, loop),
    )
    yield Point(
        Tag("Description", Kind.STRING, "What the loop controls"),
        lambda: loop.settings.description,
    )
