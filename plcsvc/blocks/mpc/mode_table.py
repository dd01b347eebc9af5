"""A predictive block's mode table: the only place that says who has its outputs."""

from typing import Annotated, NamedTuple

from plcsvc.engine.image import Problem
from plcsvc.engine.mode import Mode
from plcsvc.parts.interlocks import InterlockFacts
from plcsvc.parts.modes import Action, Row


class Outputs(NamedTuple):
    """How things stand with one manipulated variable, or with the first that has each trouble."""

    unreachable: Annotated[Problem | None, "An output's device is lost, or refuses it"] = None
    rejected: Annotated[Problem | None, "A device keeps refusing a value"] = None
    overdue: Annotated[Problem | None, "An output's node has had no value for `timeout`"] = None
    not_heard: Annotated[Problem | None, "An output's device has yet to answer"] = None
    left_out: Annotated[Problem | None, "An output is not available"] = None
    unsafe: Annotated[Problem | None, "A device limits a safety action's value"] = None
    overruled_by_fault: Annotated[Problem | None, "A fault replaced the operator's value"] = None
    overruled: Annotated[Problem | None, "A safety action replaced the operator's value"] = None
    clamped: Annotated[Problem | None, "A device limits what it is sent"] = None


ALL_WELL = Outputs()


class Facts(NamedTuple):
    wanted: Mode
    failure: Annotated[Problem | None, "The block's own code has raised an exception"]
    out: Outputs
    all_faulty: Annotated[Problem | None, "Every output has a fault"]
    none_free: Annotated[Problem | None, "No output is both available and enabled"]
    interlock: InterlockFacts
    bad_input: Annotated[Problem | None, "A measurement is bad, or a signal of `enabled`"]
    input_not_heard: Annotated[Problem | None, "A measurement's device has yet to answer"]
    slow_input: Annotated[Problem | None, "A measurement's device is slow"]
    no_plan: Annotated[Problem | None, "The solve has failed, or is overdue"]
    needs_person: Annotated[Problem | None, "After a fault, `resume` says to wait"]
    set_by_itself: Annotated[Problem | None, "A profile or an earlier block has set the mode"]
    profile_gave_up: Annotated[Problem | None, "A profile reached its `holdback_limit`"]
    abandoned: Annotated[Problem | None, "Its owner has failed, and `Mode` was not set since"]

    def is_in(self, situation: str) -> bool:
        """Whether the operator wants what a row is for."""
        if situation == "not Off":
            return self.wanted is not Mode.OFF
        return situation == "any" or self.wanted is Mode[situation.upper()]


# fmt: off
MPC_TABLE = (
    #   The fact               Wanted     Actual mode        The outputs       Alarm
    Row("failure",             "any",     Mode.FAULT,        Action.FAULT,     "Fault"),
    Row("interlock.tripped",   "any",     Mode.TRACK,        Action.INTERLOCK, "Interlock"),
    Row("interlock.bad",       "any",     None,              Action.FAULT,     "Fault"),
    Row(None,                  "Off",     Mode.OFF,          Action.OFF),
    Row("all_faulty",          "not Off", Mode.FAULT,        Action.FAULT,     "Fault"),
    Row("abandoned",           "not Off", Mode.FAULT,        Action.FAULT,     "Fault"),
    Row("bad_input",           "Auto",    Mode.FAULT,        Action.FAULT,     "Fault"),
    Row("no_plan",             "Auto",    Mode.FAULT,        Action.FAULT,     "Fault"),
    Row("interlock.not_heard", "not Off", Mode.INITIALISING, Action.WAIT),
    Row("needs_person",        "not Off", Mode.MANUAL,       Action.MANUAL,    "Fault"),
    Row(None,                  "Manual",  Mode.MANUAL,       Action.MANUAL),
    Row("input_not_heard",     "Auto",    Mode.INITIALISING, Action.WAIT),
    Row("out.not_heard",       "Auto",    Mode.INITIALISING, Action.WAIT),
    Row("none_free",           "Auto",    Mode.INITIALISING, Action.IDLE),
    Row(None,                  "Auto",    Mode.AUTO,         Action.LAW),
    # The rest change neither the mode nor the other outputs, but the operator must know of them.
    Row("out.unreachable",     "any",     alarm="Fault"),
    Row("out.rejected",        "not Off", alarm="Fault"),
    Row("out.overdue",         "Auto",    alarm="Fault"),
    Row("profile_gave_up",     "Off",     alarm="Fault"),
    Row("out.unsafe",          "any",     alarm="Fault"),
    Row("out.overruled_by_fault", "Manual", alarm="Fault"),
    Row("out.overruled",       "Manual"),
    Row("set_by_itself",       "any"),
    Row("out.left_out",        "not Off"),
    Row("out.clamped",         "any"),
    Row("slow_input",          "Auto"),
)
# fmt: on
