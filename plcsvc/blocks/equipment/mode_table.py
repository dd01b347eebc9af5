"""The mode table of a valve or a motor: the only place that says when it is made safe."""

from typing import Annotated, NamedTuple

from plcsvc.engine.image import Problem
from plcsvc.engine.mode import Mode
from plcsvc.parts.interlocks import InterlockFacts
from plcsvc.parts.modes import Action, Row
from plcsvc.parts.stage import Link


class Facts(NamedTuple):
    owned: bool
    failure: Annotated[Problem | None, "Its own code has raised an exception"]
    link: Link
    interlock: InterlockFacts
    bad_contact: Annotated[Problem | None, "A contact is bad"]
    contact_not_heard: Annotated[Problem | None, "A contact's device has yet to answer"]
    fault: Annotated[
        Problem | None, "A missing confirmation, or a fault that stopped it, is latched"
    ]
    trip: Annotated[Problem | None, "It was tripped, and has not been reset"]
    unattended: Annotated[Problem | None, "A program asked to start it after a restart"]
    delay: Annotated[Problem | None, "It waits for a minimum time or its `start_delay`"]
    interrupted: Annotated[Problem | None, "A restart or its owner's failure has made it safe"]

    def is_in(self, situation: str) -> bool:
        interlocked = self.interlock.tripped is not None
        return {"any": True, "owned": self.owned, "interlocked": interlocked}[situation]


# fmt: off
EQUIPMENT_TABLE = (
    #   The fact               Situation      Actual mode        The output        Alarm
    Row("failure",             "any",         Mode.FAULT,        Action.SAFE,      "Fault"),
    Row("link.lost",           "any",         Mode.FAULT,        Action.SAFE,      "Fault"),
    Row("link.refused",        "any",         Mode.FAULT,        Action.SAFE,      "Fault"),
    Row("link.clamped",        "any",         Mode.FAULT,        Action.SAFE,      "Fault"),
    Row("bad_contact",         "any",         Mode.FAULT,        Action.SAFE,      "Fault"),
    Row("fault",               "any",         Mode.FAULT,        Action.SAFE,      "Fault"),
    Row("trip",                "interlocked", Mode.TRACK,        Action.INTERLOCK, "Interlock"),
    Row("interlock.tripped",   "any",         Mode.TRACK,        Action.INTERLOCK),
    Row("interlock.bad",       "any",         None,              Action.SAFE,      "Fault"),
    Row("link.not_heard",      "any",         Mode.INITIALISING, Action.WAIT),
    Row("contact_not_heard",   "any",         Mode.INITIALISING, Action.WAIT),
    Row("interlock.not_heard", "any",         Mode.INITIALISING, Action.WAIT),
    Row(None,                  "owned",       Mode.AUTO,         Action.MANUAL),
    Row(None,                  "any",         Mode.MANUAL,       Action.MANUAL),
    # The rest change neither the mode nor the output, but the operator must know of them.
    Row("trip",                "any"),
    Row("unattended",          "any",         alarm="Fault"),
    Row("interrupted",         "any"),
    Row("delay",               "any"),
    Row("link.slow",           "any"),
)
# fmt: on
