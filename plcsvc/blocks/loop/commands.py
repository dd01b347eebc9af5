"""What a write to a loop's tags does. Each takes effect at once, so one may follow another."""

from plcsvc.blocks.loop.loop import Loop
from plcsvc.core.settings import Span
from plcsvc.core.tags import Refusal, Why, require_within
from plcsvc.engine.context import BEING_REPLACED
from plcsvc.engine.mode import MODE_NAMES, Mode
from plcsvc.parts.port_stage import Override


def set_mode(loop: Loop, code: int) -> None:
    mode, modes, output, test = Mode(code), loop.modes, loop.output, loop.relay_test
    if mode is Mode.CASCADE and not (modes.primaries or loop.inputs.ratio):
        raise Refusal(Why.INVALID_STATE, "this loop has no primary to take its setpoint from")
    test.abort("the mode was set")
    if mode is not modes.wanted:
        output.take_over(by_operator=mode is Mode.MANUAL)
        if mode is Mode.MANUAL and test.start_value is not None:
            output.manual = test.start_value
    modes.want(mode)
    output.try_again()
    loop.laws.selected.try_again()
    modes.update()


def set_sp(loop: Loop, sp: float) -> None:
    modes = loop.modes
    if loop.settings.sp_tracking and modes.wanted is Mode.MANUAL:
        raise Refusal(Why.INVALID_STATE, "follows PV while the loop is in Manual")
    if loop.actual_mode is Mode.CASCADE:
        raise Refusal(Why.INVALID_STATE, "comes from outside in Cascade; go to Auto to set it")
    loop.sp.set(sp, after_takeover=modes.controlling and not loop.laws.selected.in_control)
    end_relay_test(loop, "SP was set")


def set_out(loop: Loop, out: float) -> None:
    if loop.modes.wanted is not Mode.MANUAL or not loop.modes.would_be_manual():
        raise _only_in_manual(loop)
    require_within(out, loop.output.limiter.limits)
    loop.relay_test.abort("OUT was set")
    loop.relay_test.start_value = None
    loop.output.set_manual(out)
    loop.modes.want(Mode.MANUAL)
    loop.modes.update()


def select_law(loop: Loop, name: str) -> None:
    runner = loop.laws.called(name)
    loop.relay_test.abort("the law was set")
    loop.laws.select(runner)
    runner.try_again()
    loop.laws.fell_back = ""
    if loop.branch_switch:
        loop.branch_switch.active.law = name
    loop.modes.update()


def set_branch(loop: Loop, name: str) -> None:
    assert loop.branch_switch
    branch = loop.branch_switch.branch_called(name)
    if loop.actual_mode is not Mode.MANUAL:
        raise _only_in_manual(loop)
    if branch is not loop.branch_switch.active:
        loop.hand_over(branch)
        loop.relay_test.start_value = None
        loop.output.set_manual(loop.output.value)


def obey_limits(loop: Loop, before: Span) -> None:
    loop.output.obey_limits(before)
    end_relay_test(loop, "a limit was set")


def start_relay_test(loop: Loop) -> None:
    mode, obstacle = loop.actual_mode, ""
    if loop.name in loop.context.replacing:
        obstacle = BEING_REPLACED
    elif mode not in (Mode.MANUAL, Mode.AUTO, Mode.CASCADE) or loop.pv.problem:
        obstacle = "needs a good PV, and the loop in Manual, Auto or Cascade"
    elif not loop.output.known:
        obstacle = "the output has no value yet; set OUT first"
    elif isinstance(loop.stage, Override):
        obstacle = "an override has no output of its own to test with"
    elif loop.automatic.overrides and loop.modes.controlling:
        obstacle = "its overrides would not act during the test; go to Manual first"
    if obstacle:
        raise Refusal(Why.INVALID_STATE, obstacle)
    loop.relay_test.start()
    if mode is Mode.MANUAL:
        loop.output.manual = loop.relay_test.start_value
    loop.modes.update()


def end_relay_test(loop: Loop, why: str) -> None:
    if loop.relay_test.running:
        loop.relay_test.abort(why)
        loop.modes.update()


def _only_in_manual(loop: Loop) -> Refusal:
    actual = MODE_NAMES[loop.actual_mode]
    return Refusal(Why.INVALID_STATE, f"can be set only in Manual; the loop is in {actual}")
