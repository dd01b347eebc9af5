"""A predictive block's tags."""

from collections.abc import Iterator
from functools import partial

from plcsvc.blocks.mpc.controlled import Controlled
from plcsvc.blocks.mpc.manipulated import Manipulated
from plcsvc.blocks.mpc.mpc import Mpc
from plcsvc.blocks.mpc.settings import NOT_ENABLED, WEIGHTS
from plcsvc.core.table import Point, attribute, steady, under
from plcsvc.core.tags import Kind, Refusal, Role, Tag, Why, require_within
from plcsvc.engine.mode import Mode

_tuned = partial(Tag, kind=Kind.DOUBLE, writer=Role.ENGINEER, retained=True)


def mpc_points(mpc: Mpc) -> Iterator[Point]:
    yield from steady(mpc.operating_points(Mode.AUTO, mpc.set_mode))
    tag = Tag("Description", Kind.STRING, "What the block controls")
    yield from steady([attribute(tag, mpc.settings, "description")])
    for each in mpc.controlled:
        yield from under(f"Controlled.{each.name}", _controlled_points(mpc, each))
    for output in mpc.manipulated:
        yield from under(f"Manipulated.{output.name}", _manipulated_points(mpc, output))
    for name, disturbance in mpc.disturbances.items():
        yield disturbance.point(f"Disturbances.{name}.PV", "Measured disturbance", history=True)
    yield from mpc.interlocks.points_with_first_out()


def _controlled_points(mpc: Mpc, each: Controlled) -> Iterator[Point]:
    yield each.pv.point("PV", "Process value, with the input's quality", history=True)
    yield each.prediction.point("Prediction", "Where PV is expected to go")
    yield from steady([_weight("Weight", "Weight on the square of its error", each, "weight")])
    if each.limits:
        yield from steady(under("Limits", _limit_points(each)))
    if not (sp := each.sp):
        return

    def set_sp(value: float) -> None:
        if each.settings.sp_tracking and mpc.modes.wanted is Mode.MANUAL:
            raise Refusal(Why.INVALID_STATE, "follows PV while the block is in Manual")
        sp.set(value)

    yield from sp.points(set_sp)
    yield each.future_sp.point("FutureSP", "The setpoint to come")
    yield from steady(under("Limits", sp.limiter.points("SP", each.settings.unit, sp.obey_limits)))
    if sp.profile:
        yield from under("Profile", sp.profile.points())


def _limit_points(each: Controlled) -> Iterator[Point]:
    def read(end: str) -> float:
        return float(getattr(each.limits, end))

    def move(end: str, value: float) -> None:
        assert each.limits
        if (moved := each.limits._replace(**{end: value})).width < 0:
            raise Refusal(Why.OUT_OF_RANGE, "the low limit must not be above the high limit")
        each.limits = moved

    for name, end, side in (("PVLow", "low", "above"), ("PVHigh", "high", "below")):
        about = f"The plan keeps PV {side} this, if it can"
        tag = _tuned(name, description=about, unit=each.settings.unit, range=each.settings.range)
        yield Point(tag, partial(read, end), partial(move, end))


def _manipulated_points(mpc: Mpc, each: Manipulated) -> Iterator[Point]:
    unit, span, output = each.settings.unit, each.settings.range, each.output
    about = "Output; writable in Manual. Uncertain while the device may not have it"
    tag = Tag("OUT", Kind.DOUBLE, about, unit, span, writer=Role.OPERATOR, history=True)
    yield output.point(tag, partial(mpc.set_out, output))
    yield each.plan.point("Plan", "Where OUT is planned to go")

    def reason() -> str:
        if problem := each.left_out:
            return problem.text
        return "" if each.is_enabled else NOT_ENABLED

    yield Point(Tag("Reason", Kind.STRING, "Why the plan leaves it out"), reason)
    about = "Weight on the square of each move; more is calmer"
    yield from steady([_weight("MoveWeight", about, each, "move_weight")])
    yield from steady(under("Limits", output.limiter.points("OUT", unit, output.obey_limits)))


def _weight(name: str, about: str, owner: object, key: str) -> Point:
    point = attribute(_tuned(name, description=about), owner, key)
    return point._replace(write=lambda value: setattr(owner, key, require_within(value, WEIGHTS)))
