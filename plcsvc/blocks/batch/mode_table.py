"""A batch unit's mode table: the only place that says who has its inputs."""

from typing import Annotated, NamedTuple

from plcsvc.engine.image import Problem
from plcsvc.engine.mode import Mode
from plcsvc.parts.interlocks import InterlockFacts
from plcsvc.parts.modes import Action, Row
from plcsvc.parts.procedure import AT_REST, State
from plcsvc.parts.stage import Link


class Facts(NamedTuple):
    wanted: Mode
    state: State
    link: Link
    interlock: InterlockFacts
    lost_its_plant: Annotated[Problem | None, "Inputs went undelivered for more than a sample"]
    bad_tracked: Annotated[Problem | None, "A tracked output is bad"]
    bad_monitored: Annotated[Problem | None, "A monitored output is bad"]
    held_by: Annotated[Problem | None, "An interlock or a failed owner has held the batch"]
    cut_short: Annotated[Problem | None, "A crash ended the last batch"]
    no_design: Annotated[Problem | None, "The next batch cannot be computed"]
    waiting: Annotated[Problem | None, "The next batch waits for something"]

    def is_in(self, situation: str) -> bool:
        return {
            "any": True,
            "Held": self.state is State.HELD,
            "Manual": self.wanted is Mode.MANUAL,
            "no batch": self.state in AT_REST,
            "Auto, no batch": self.state in AT_REST and self.wanted is Mode.AUTO,
            "a batch": self.state not in AT_REST,
        }[situation]


# fmt: off
BATCH_TABLE = (
    #   The fact               Situation         Actual mode        The inputs     Alarm
    Row("link.lost",           "any",            Mode.FAULT,        Action.FAULT,  "Fault"),
    Row("link.refused",        "any",            Mode.FAULT,        Action.FAULT,  "Fault"),
    Row("link.not_heard",      "any",            Mode.INITIALISING),
    Row("interlock.tripped",   "any",            Mode.TRACK,        Action.INTERLOCK, "Interlock"),
    Row("interlock.bad",       "any",            None,              Action.FAULT,  "Fault"),
    Row("interlock.not_heard", "any",            Mode.INITIALISING),
    Row(None,                  "Held",           None,              Action.HOLD),
    Row(None,                  "Manual",         Mode.MANUAL,       Action.MANUAL),
    Row(None,                  "Auto, no batch", Mode.AUTO,         Action.IDLE),
    Row("lost_its_plant",      "a batch",        Mode.AUTO,         Action.PLAN,   "Fault"),
    Row(None,                  "a batch",        Mode.AUTO,         Action.LAW),
    # The rest change neither the mode nor the inputs, but the operator must know of them.
    Row("bad_tracked",         "a batch",        alarm="Fault"),
    Row("cut_short",           "no batch",       alarm="Fault"),
    Row("no_design",           "no batch",       alarm="Fault"),
    Row("held_by",             "Held"),
    Row("bad_monitored",       "a batch"),
    Row("link.clamped",        "any"),
    Row("link.slow",           "any"),
    Row("waiting",             "no batch"),
)
# fmt: on
