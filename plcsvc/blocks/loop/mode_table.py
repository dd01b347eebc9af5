"""A loop's mode table: the only place that says which mode a loop is in, and what OUT does."""

from typing import Annotated, NamedTuple

from plcsvc.engine.image import Problem
from plcsvc.engine.mode import Mode
from plcsvc.parts.interlocks import InterlockFacts
from plcsvc.parts.modes import Action, Row
from plcsvc.parts.output import OutputFacts


class Facts(NamedTuple):
    wanted: Mode
    failure: Annotated[Problem | None, "The loop's own code has raised an exception"]
    out: OutputFacts
    interlock: InterlockFacts
    no_response: Annotated[Problem | None, "`no_response` has tripped"]
    tracking: Annotated[Problem | None, "The tracking signal is on"]
    relay_test: Annotated[Problem | None, "A relay test is running"]
    bad_input: Annotated[Problem | None, "PV is bad, or the selector's or tracking signal"]
    input_not_heard: Annotated[Problem | None, "PV's device, or an override's, has yet to answer"]
    slow_input: Annotated[Problem | None, "PV's device is slow"]
    law_failure: Annotated[Problem | None, "The law has failed"]
    fallback: Annotated[Problem | None, "The `fallback` law has taken over"]
    no_setpoint: Annotated[Problem | None, "There is no primary, or the wild flow is bad"]
    needs_person: Annotated[Problem | None, "After a fault, `resume` says to wait"]
    set_by_itself: Annotated[Problem | None, "A profile or an earlier loop has set the mode"]
    profile_gave_up: Annotated[Problem | None, "The profile reached its `holdback_limit`"]
    abandoned: Annotated[Problem | None, "Its owner has failed, and `Mode` was not set since"]

    def is_in(self, situation: str) -> bool:
        """Whether the operator wants what a row is for."""
        match situation:
            case "any":
                return True
            case "not Off":
                return self.wanted is not Mode.OFF
            case "not waiting":  # for a person, after a fault
                waits = self.needs_person or self.out.overruled_by_fault
                return self.wanted is not Mode.OFF and not waits
            case "automatic":  # A tracking signal takes the output from the law.
                tracks = self.tracking and self.is_in("not waiting")
                return self.wanted >= Mode.AUTO and not tracks
        return self.wanted is Mode[situation.upper()]


# fmt: off
LOOP_TABLE = (
    #   The fact               Wanted       Actual mode        OUT                Alarm
    Row("failure",             "any",       Mode.FAULT,        Action.FAULT,      "Fault"),
    Row("out.link.lost",       "any",       Mode.FAULT,        Action.FAULT,      "Fault"),
    Row("out.link.refused",    "any",       Mode.FAULT,        Action.FAULT,      "Fault"),
    Row("out.link.not_heard",  "any",       Mode.INITIALISING, Action.WAIT),
    Row("out.link.not_listening", "any",    Mode.INITIALISING, Action.WAIT),
    Row("interlock.tripped",   "any",       Mode.TRACK,        Action.INTERLOCK,  "Interlock"),
    Row("interlock.bad",       "any",       None,              Action.FAULT,      "Fault"),
    Row(None,                  "Off",       Mode.OFF,          Action.OFF),
    Row("no_response",         "any",       Mode.FAULT,        Action.SAFE,       "Fault"),
    Row("out.rejected",        "not Off",   Mode.FAULT,        Action.FAULT,      "Fault"),
    Row("abandoned",           "not Off",   Mode.FAULT,        Action.FAULT,      "Fault"),
    Row("bad_input",           "automatic", Mode.FAULT,        Action.FAULT,      "Fault"),
    Row("law_failure",         "automatic", Mode.FAULT,        Action.FAULT,      "Fault"),
    Row("interlock.not_heard", "not Off",   Mode.INITIALISING, Action.WAIT),
    Row("tracking",            "not waiting", Mode.TRACK,        Action.TRACK),
    Row("relay_test",          "not Off",   Mode.TRACK,        Action.RELAY_TEST),
    Row("needs_person",        "not Off",   Mode.MANUAL,       Action.MANUAL,     "Fault"),
    Row(None,                  "Manual",    Mode.MANUAL,       Action.MANUAL),
    Row("out.overdue",         "not Off",   Mode.FAULT,        None,              "Fault"),
    Row("input_not_heard",     "automatic", Mode.INITIALISING, Action.WAIT),
    Row("out.no_value",        "automatic", Mode.INITIALISING, Action.WAIT),
    Row("no_setpoint",         "Cascade",   Mode.AUTO,         Action.LAW),
    Row(None,                  "Cascade",   Mode.CASCADE,      Action.LAW),
    Row(None,                  "Auto",      Mode.AUTO,         Action.LAW),
    # The rest change neither the mode nor the output, but the operator must know of them.
    Row("fallback",            "automatic", alarm="Fault"),
    Row("profile_gave_up",     "Off",       alarm="Fault"),
    Row("out.unsafe",          "any",       alarm="Fault"),
    Row("out.overruled_by_fault", "Manual", alarm="Fault"),
    Row("out.overruled",       "Manual"),
    Row("out.no_value",        "Manual"),
    Row("set_by_itself",       "any"),
    Row("out.link.clamped",    "any"),
    Row("out.link.slow",       "any"),
    Row("slow_input",          "automatic"),
)
# fmt: on
