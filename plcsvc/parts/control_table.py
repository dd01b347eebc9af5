"""The mode table of a loop and of a predictive block."""

from plcsvc.engine.mode import Mode
from plcsvc.parts import modes as m
from plcsvc.parts.modes import ANY, AUTO, CASCADE, MANUAL, NOT_OFF, OFF, Action, Facts, Row

BAD_INPUT = "A measurement is bad, or a signal that selects, tracks or enables"
INPUT_UNHEARD = "A measurement's device, or an override's, has yet to answer"
INPUT_SLOW = "A measurement's device is slow"
LAW_FAILED = "The law has failed, or its solve is overdue"
NEEDS_PERSON = "After a fault, `resume` says to wait"
SET_BY_ITSELF = "A profile or an earlier block has set the mode"
PROFILE_GAVE_UP = "A profile reached its `holdback_limit`"
OWNER_FAILED = "Its owner has failed"
NO_RESPONSE = "Loop: `no_response` has tripped"
TRACKING = "Loop: the tracking signal is on"
RELAY_TEST = "Loop: a relay test is running"
NO_SETPOINT = "Loop: there is no primary, or the wild flow is bad"
FALLBACK = "Loop: the `fallback` law has taken over"
ALL_FAULTY = "Predictive block: every output has a fault"
ONE_UNHEARD = "Predictive block: one output's device has yet to answer"
NONE_FREE = "Predictive block: no output is both available and enabled"
ONE_UNREACHABLE = "Predictive block: one output's device is lost, or refuses it"
ONE_REJECTED = "Predictive block: one device keeps refusing a value"
ONE_OVERDUE = "Predictive block: one node has had no value for `timeout`"
LEFT_OUT = "Predictive block: one output is not available"


def _does_not_wait(mode: Mode, facts: Facts) -> bool:
    return mode is not Mode.OFF and not (NEEDS_PERSON in facts or m.OVERRULED_BY_FAULT in facts)


def _is_automatic(mode: Mode, facts: Facts) -> bool:
    return mode >= Mode.AUTO and not (TRACKING in facts and _does_not_wait(mode, facts))


NOT_WAITING = m.Situation("not waiting", _does_not_wait)
AUTOMATIC = m.Situation("automatic", _is_automatic)

# fmt: off
CONTROL_TABLE = m.mode_table(
    Row(None,                 OFF,         Mode.OFF,          Action.OFF),
    Row(NO_RESPONSE,          ANY,         Mode.FAULT,        Action.SAFE,   "Fault"),
    Row(m.REJECTED,           NOT_OFF,     Mode.FAULT,        Action.FAULT,  "Fault"),
    Row(ALL_FAULTY,           NOT_OFF,     Mode.FAULT,        Action.FAULT,  "Fault"),
    Row(OWNER_FAILED,         NOT_OFF,     Mode.FAULT,        Action.FAULT,  "Fault"),
    Row(BAD_INPUT,            AUTOMATIC,   Mode.FAULT,        Action.FAULT,  "Fault"),
    Row(LAW_FAILED,           AUTOMATIC,   Mode.FAULT,        Action.FAULT,  "Fault"),
    Row(TRACKING,             NOT_WAITING, Mode.TRACK,        Action.TRACK),
    Row(RELAY_TEST,           NOT_OFF,     Mode.TRACK,        Action.RELAY_TEST),
    Row(NEEDS_PERSON,         ANY,         Mode.MANUAL,       Action.MANUAL, "Fault"),
    Row(None,                 MANUAL,      Mode.MANUAL,       Action.MANUAL),
    Row(m.VALUE_OVERDUE,      NOT_OFF,     Mode.FAULT,        None,          "Fault"),
    Row(INPUT_UNHEARD,        AUTOMATIC,   Mode.INITIALISING, Action.WAIT),
    Row(m.NO_VALUE,           AUTOMATIC,   Mode.INITIALISING, Action.WAIT),
    Row(ONE_UNHEARD,          AUTOMATIC,   Mode.INITIALISING, Action.WAIT),
    Row(NONE_FREE,            AUTOMATIC,   Mode.INITIALISING, Action.IDLE),
    Row(NO_SETPOINT,          CASCADE,     Mode.AUTO,         Action.LAW),
    Row(None,                 CASCADE,     Mode.CASCADE,      Action.LAW),
    Row(None,                 AUTO,        Mode.AUTO,         Action.LAW),
    # The rest change neither the mode nor the output, but the operator must know of them.
    Row(FALLBACK,             AUTOMATIC,   alarm="Fault"),
    Row(ONE_UNREACHABLE,      ANY,         alarm="Fault"),
    Row(ONE_REJECTED,         NOT_OFF,     alarm="Fault"),
    Row(ONE_OVERDUE,          AUTOMATIC,   alarm="Fault"),
    Row(PROFILE_GAVE_UP,      OFF,         alarm="Fault"),
    Row(m.OVERRULED_BY_FAULT, MANUAL,      alarm="Fault"),
    Row(m.OVERRULED,          MANUAL),
    Row(m.NO_VALUE,           MANUAL),
    Row(SET_BY_ITSELF,        ANY),
    Row(LEFT_OUT,             NOT_OFF),
    Row(INPUT_SLOW,           AUTOMATIC),
)
# fmt: on
