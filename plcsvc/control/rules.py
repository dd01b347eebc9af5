"""Tuning rules for `pid` that need only the ultimate gain and period."""

import math
from typing import NamedTuple


class Gains(NamedTuple):
    kp: float
    ti: float = 0.0
    td: float = 0.0


def from_ultimate(gain: float, period: float) -> dict[str, Gains]:
    """Ziegler and Nichols as in Lee (2015), Table 3.2; and Tyreus and Luyben's cautious PI."""
    return {
        "Tyreus-Luyben PI": Gains(gain / 3.2, 2.2 * period),
        "Z-N closed PI": Gains(gain / 2.2, period / 1.2),
        "Z-N closed PID": Gains(gain / 1.7, period / 2, period / 8),
        "Z-N closed P": Gains(gain / 2),
    }


def ultimate_gain(relay: float, swing: float) -> float:
    """From the amplitudes of a relay and of its oscillation. Lee (2015), equation 3.3."""
    return 4 * relay / (math.pi * swing)
