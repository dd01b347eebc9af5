"""The stored form of a loop: its version, whose it is, and how an older one is read.

Version 2 is what the loop's parts save, under a heading. Version 1 was one flat table.
"""

from plcsvc.blocks.loop.settings import LoopSettings
from plcsvc.engine.mode import Mode
from plcsvc.engine.part import State
from plcsvc.parts.interlocks import is_latched
from plcsvc.parts.signal_alarms import LIMIT_ALARMS

VERSION = 2


def heading(settings: LoopSettings) -> State:
    return {
        "version": VERSION,
        "pv": settings.pv.place,
        "pv_scale": settings.pv.scale,
        "outputs": _outputs(settings),
    }


def outputs_and_mode(state: State) -> tuple[list[str], Mode]:
    mode = Mode(state["modes"]["wanted"] if "version" in state else state["mode"])
    if is_latched(state.get("inputs", {})):
        mode = min(mode, Mode.MANUAL)
    return state["outputs"] or [state["pv"]], mode


def upgrade(stored: State, settings: LoopSettings) -> State:
    """Return what release 36faf40 stored, as version 2."""
    outputs = stored.get("outputs", [])
    kinds = {key: kind for key, (kind, *_) in LIMIT_ALARMS.items()} | {"bad_pv": "BadPV"}
    sp: State = {} if stored["sp"] is None else {"target": stored["sp"], "given": True}
    if "profile" in stored:
        sp["profile"] = dict(zip(("state", "origin", "elapsed"), stored["profile"], strict=True))
    latches = {f"interlock {name}": {"latched": True} for name in stored["tripped"]}
    laws = {f"law {name}": {"knowledge": each} for name, each in stored["learned"].items()}
    shed_by = stored["shed_by"] and f"a fault: {stored['shed_by']}"
    return {
        "version": VERSION,
        # Version 1 did not store its PV, so only the outputs can tell which loop it was.
        "pv": "" if outputs else settings.pv.place,
        "outputs": outputs,
        "modes": {
            "wanted": stored["mode"],
            "recovery": {"needs_person": shed_by, "stopped_cleanly": True},
        },
        "sp": sp,
        "inputs": {"interlocks": latches},
        "laws": {"selected_name": stored["controller"], **laws},
        "output": {"manual": stored["manual"] if outputs == _outputs(settings) else None},
        "stage": _stage(stored, settings),
        "pv_alarms": {
            kinds[key]: {"active": active, "acknowledged": acknowledged}
            for key, (active, acknowledged) in stored["alarms"].items()
        },
    }


def _stage(stored: State, settings: LoopSettings) -> State:
    stage: State = {
        f"actuator {key[-1]}": {"duty": stored["duties"][str(address)]}
        for key, address in settings.writes()
        if str(address) in stored["duties"]
    }
    if "branch" in stored:
        stage["active_name"] = stored["branch"]
        stage |= {f"branch {name}": {"law": law} for name, law in stored["branches"].items()}
    return stage


def _outputs(settings: LoopSettings) -> list[str]:
    return [address.place for _, address in settings.writes()]
