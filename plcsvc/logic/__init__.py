"""All that a user's own program needs. It is pure: time is an argument."""

from plcsvc.core.duration import Duration
from plcsvc.core.parameters import parameter
from plcsvc.logic.program import Program, Tags
from plcsvc.logic.standard import CTD, CTU, F_TRIG, R_TRIG, RS, SR, TOF, TON, TP

__all__ = [
    "CTD",
    "CTU",
    "F_TRIG",
    "RS",
    "R_TRIG",
    "SR",
    "TOF",
    "TON",
    "TP",
    "Duration",
    "Program",
    "Tags",
    "parameter",
]
