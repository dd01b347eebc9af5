"""The ultimate gain and period, from a relay test's oscillation.

A relay with hysteresis oscillates short of the point where the process lags by half a turn. But its
square wave also probes the process at three times that frequency, and the ultimate point lies
between the two.
"""

import cmath
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from plcsvc.control.rules import ultimate_gain

Areas = tuple[tuple[float, float], ...]  # Each is a time, and the integral of PV up to it.

_MOST_AREAS = 128  # per cycle, however long the cycle and however fast the scan
_MOST_CORRECTION = 3.0


class Cycle(NamedTuple):
    period: float
    swing: float  # half of PV's peak to peak
    duty: float  # the share of the period with OUT high
    responses: tuple[complex, ...]  # PV over OUT, at the first and the third harmonic.


def extended(areas: Areas, time: float, area: float) -> Areas:
    """Return `areas` with the present as the last entry. The others stay few and evenly spaced."""
    if len(areas) > 2 and areas[-1][0] - areas[-2][0] < areas[1][0] - areas[0][0] - 1e-9:
        areas = areas[:-1]
    elif len(areas) > _MOST_AREAS:
        areas = areas[::2]
    return (*areas, (time, area))


def measure(areas: Areas, fell: float, swing: float, amplitude: float) -> Cycle:
    """Return the cycle that `areas` span, in which OUT was high until the time `fell`."""
    began, period = areas[0][0], areas[-1][0] - areas[0][0]
    responses = []
    for omega in (2 * math.pi / period, 6 * math.pi / period):
        turns = [(t, area, cmath.exp(-1j * omega * (t - began))) for t, area in areas]
        pv = sum((b[1] - a[1]) / (b[0] - a[0]) * (a[2] - b[2]) for a, b in pairwise(turns))
        out = 2 * amplitude * (1 - cmath.exp(-1j * omega * (fell - began)))
        responses.append(pv / out if out else 0j)
    return Cycle(period, swing, (fell - began) / period, tuple(responses))


def ultimate_point(cycles: Sequence[Cycle], amplitude: float) -> tuple[float, float]:
    """Return the ultimate gain and the ultimate period."""
    period = sum(cycle.period for cycle in cycles) / len(cycles)
    plain = ultimate_gain(amplitude, sum(cycle.swing for cycle in cycles) / len(cycles))
    first, third = (sum(cycle.responses[n] for cycle in cycles) / len(cycles) for n in (0, 1))
    if not (first and third):
        return plain, period
    lag = -cmath.phase(first) % math.tau
    further = -cmath.phase(third / first) % math.tau or math.tau
    # Noise can spoil the third harmonic. An integrator with dead time bounds what it may claim.
    bound = math.pi / 2 / max(lag - math.pi / 2, math.pi / 2 / _MOST_CORRECTION)
    faster = min(max(1 + 2 * (math.pi - lag) / further, 0.8), max(bound, 1))
    slope = min(max(math.log(abs(first / third), 3), 0), 2)
    return min(faster**slope / abs(first), _MOST_CORRECTION * plain), period / faster
