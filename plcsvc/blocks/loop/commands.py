"""The commands behind a loop's tags. Each takes effect at once, so one may follow another."""

from plcsvc.blocks.loop.loop import Loop
from plcsvc.core.settings import Span
from plcsvc.core.tags import Refusal, Why
from plcsvc.engine.context import BEING_REPLACED
from plcsvc.engine.mode import MODE_NAMES, Mode
from plcsvc.parts.port_stage import Override


def set_mode(loop: Loop, code: int) -> None:
    mode, test = Mode(code), loop.relay_test
    if mode is Mode.CASCADE and not (loop.primaries or loop.inputs.ratio):
        raise Refusal(Why.INVALID_STATE, "this loop has no primary to take its setpoint from")
    test.abort("the mode was set")
    goes_back_to = test.start_value if mode is not loop.modes.wanted else None
    if not loop.context.user.is_block:
        loop.laws.selected.try_again()
    loop.set_mode(code)
    if mode is Mode.MANUAL and goes_back_to is not None:
        loop.output.aim_at(goes_back_to)


def set_sp(loop: Loop, sp: float) -> None:
    modes = loop.modes
    if loop.settings.sp_tracking and modes.wanted is Mode.MANUAL:
        raise Refusal(Why.INVALID_STATE, "follows PV while the loop is in Manual")
    if loop.actual_mode is Mode.CASCADE:
        raise Refusal(Why.INVALID_STATE, "comes from outside in Cascade; go to Auto to set it")
    loop.sp.set(sp, after_takeover=modes.controlling and not loop.laws.selected.in_control)
    end_relay_test(loop, "SP was set")


def set_out(loop: Loop, out: float) -> None:
    loop.set_out(loop.output, out)
    loop.relay_test.start_value = None


def select_law(loop: Loop, name: str) -> None:
    runner = loop.laws.called(name)
    loop.relay_test.abort("the law was set")
    loop.laws.select(runner)
    runner.try_again()
    loop.laws.fell_back = ""
    if loop.branch_switch:
        loop.branch_switch.active.law = name
    loop.update_mode()


def set_branch(loop: Loop, name: str) -> None:
    assert loop.branch_switch
    branch = loop.branch_switch.branch_called(name)
    if loop.actual_mode is not Mode.MANUAL:
        actual = MODE_NAMES[loop.actual_mode]
        raise Refusal(Why.INVALID_STATE, f"can be set only in Manual; the loop is in {actual}")
    if branch is not loop.branch_switch.active:
        loop.hand_over(branch)
        loop.relay_test.start_value = None
        loop.output.set_manual(loop.output.value, by_person=not loop.context.user.is_block)
        loop.claims.drop(["OUT"])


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
    elif isinstance(loop.output.stage, Override):
        obstacle = "an override has no output of its own to test with"
    elif loop.automatic.overrides and loop.modes.controlling:
        obstacle = "its overrides would not act during the test; go to Manual first"
    if obstacle:
        raise Refusal(Why.INVALID_STATE, obstacle)
    loop.relay_test.start()
    if mode is Mode.MANUAL:
        loop.output.aim_at(loop.relay_test.start_value)
    loop.update_mode()


def end_relay_test(loop: Loop, why: str) -> None:
    if loop.relay_test.running:
        loop.relay_test.abort(why)
        loop.update_mode()
