"""What a loop keeps across a restart, and what more it keeps across a reload.

The keys of `state_of` are a stored format: add to them, but never rename one.
"""

from typing import TYPE_CHECKING, Any

from plcsvc.control.law import Learner
from plcsvc.loop.modes import Mode
from plcsvc.loop.procedure import State

if TYPE_CHECKING:
    from plcsvc.loop.loop import Loop


def state_of(loop: "Loop") -> dict[str, Any]:
    """An automatic output is not in it: that continues from the device."""
    state: dict[str, Any] = {
        "mode": loop.mode.value,
        "shed_by": loop.shed_by,
        "sp": loop.sp.target if loop.sp.given else None,
        "controller": loop.controller.name,
        "manual": loop.manual if loop.mode is Mode.MANUAL else None,
        "outputs": loop.stage.addresses,
        "tripped": [i.name for i in loop.interlocks if i.tripped and i.settings.latch],
        "alarms": {
            alarm.key: [alarm.active, alarm.acknowledged]
            for alarm in loop.alarms.all
            if alarm.active or not alarm.acknowledged
        },
        "duties": loop.stage.duties(),
        "learned": {
            name: controller.law.knowledge()
            for name, controller in loop.controllers.items()
            if isinstance(controller.law, Learner)
        },
    }
    if profile := loop.sp.profile:
        state["profile"] = [profile.state.value, profile.origin, profile.elapsed]
    if selector := loop.selector:
        state["branch"] = selector.active.name
        state["branches"] = {branch.name: branch.controller for branch in selector.branches}
    return state


def restore(loop: "Loop", state: dict[str, Any]) -> None:
    """Whatever the file no longer has a place for is left out."""
    loop.mode, loop.shed_by = Mode(state["mode"]), str(state["shed_by"])
    if state["sp"] is not None:
        loop.sp.follow(float(state["sp"]))
        loop.sp.working = loop.sp.target
    loop.controller = loop.controllers.get(state["controller"], loop.controller)
    if state["manual"] is not None and state.get("outputs") == loop.stage.addresses:
        loop.manual = loop.limiter.scale.clamp(float(state["manual"]))
    for interlock in loop.interlocks:
        interlock.tripped = interlock.settings.latch and interlock.name in state["tripped"]
    for alarm in loop.alarms.all:
        alarm.active, alarm.acknowledged = state["alarms"].get(alarm.key, (False, True))
    loop.stage.recall_duties(state["duties"])
    for name, knowledge in state["learned"].items():
        if (controller := loop.controllers.get(name)) and isinstance(controller.law, Learner):
            controller.law.retune(controller.parameters)
            controller.law.recall(knowledge)
    if (profile := loop.sp.profile) and "profile" in state:
        code, profile.origin, profile.elapsed = state["profile"]
        profile.state = State(code)
    if (selector := loop.selector) and "branch" in state:
        for branch in selector.branches:
            if state["branches"].get(branch.name) in loop.controllers:
                branch.controller = state["branches"][branch.name]
            if branch.name == state["branch"]:
                selector.active = branch
        loop.controller = loop.controllers[selector.active.controller]


def inherit(loop: "Loop", before: "Loop") -> None:
    """So that a reload shows in nothing but what the file changed."""
    loop.time = before.time
    if _same_signal(loop, before):
        loop.pv.value, loop.pv.quality = before.pv.value, before.pv.quality
        loop.pv.problem = before.pv.problem
    if before.out_known:  # for show, until the next scan has asked the device
        loop.out, loop.out_inherited = loop.limiter.scale.clamp(before.out), True
    if loop.stage.channels == before.stage.channels and loop.feeds == before.feeds:
        # Still in its mode, so that HMIs, its primary and its overrides carry on undisturbed.
        loop.actual_mode, loop.reason = before.actual_mode, before.reason
        if before.controlling:
            loop.controlling = True
            loop.sp.working = loop.sp.limiter.limits.clamp(before.sp.working)


def _same_signal(loop: "Loop", before: "Loop") -> bool:
    keys = {"device", "node", "index", "range", "raw"}
    return all(getattr(loop.settings.pv, key) == getattr(before.settings.pv, key) for key in keys)


def tuning(loop: "Loop") -> dict[tuple[str, ...], object]:
    """What can be changed live, by its key in the loop's table."""
    values: dict[tuple[str, ...], object] = {
        ("mode",): loop.mode.name.lower(),
        ("sp",): loop.sp.target,
        ("controller",): loop.controller.name,
        ("sp_limits",): list(loop.sp.limiter.limits),
        ("sp_rate",): loop.sp.limiter.rate,
        ("out", "limits"): list(loop.limiter.limits),
        ("out", "rate"): loop.limiter.rate,
    }
    for name, controller in loop.controllers.items():
        for key, value in controller.parameters.model_dump(by_alias=True).items():
            values["controllers", name, key] = value
    values |= {("alarms", alarm.key, "limit"): alarm.limit for alarm in loop.alarms.all}
    if loop.ratio:
        values["ratio", "ratio"] = loop.ratio.ratio
    for key in ("gain", "lead", "lag") if loop.feedforward else ():
        values["feedforward", key] = getattr(loop.feedforward, key)
    return values
