"""A loop's end of the ports that lead to it: its setpoint, and the bounds on its output."""

from plcsvc.blocks.loop.loop import Loop
from plcsvc.engine.image import Problem
from plcsvc.engine.mode import MODE_NAMES, Mode
from plcsvc.engine.ports import Feedback, Inlet
from plcsvc.parts.port_stage import SIDES


def loop_inlets(loop: Loop) -> dict[str, Inlet]:
    modes, sp, output, automatic = loop.modes, loop.sp, loop.output, loop.automatic

    def status(*listens_in: Mode) -> tuple[Problem | None, bool, bool]:
        mode, recovery = modes.decision.mode, modes.recovery
        return (
            None if mode in listens_in else Problem(f"{loop.name} is in {MODE_NAMES[mode]}"),
            mode in (Mode.INITIALISING, Mode.FAULT) or recovery.lost_for is not None,
            recovery.riding_through,
        )

    def to_primary() -> Feedback:
        return Feedback(
            sp.target if sp.given else None,
            *status(Mode.CASCADE),
            limits=sp.limiter.limits,
            limited=automatic.limited * automatic.sign,
            is_slow=bool(output.link.slow or loop.pv.device.stall),
            achieved=loop.pv.value if automatic.is_outvoted else None,
        )

    def to_overrides() -> Feedback:
        selected = (each for each in automatic.overrides if each.sender == automatic.override)
        side = sum(SIDES[each.target.inlet] for each in selected)
        out = output.value if output.known else None
        return Feedback(out, *status(Mode.AUTO, Mode.CASCADE), limited=side)

    def take_setpoint(value: float) -> None:
        if modes.decision.mode is Mode.CASCADE:
            sp.follow(value)

    bounds = dict.fromkeys(SIDES, Inlet(automatic.overrides, to_overrides))
    return {"setpoint": Inlet(loop.primaries, to_primary, take_setpoint), **bounds}
