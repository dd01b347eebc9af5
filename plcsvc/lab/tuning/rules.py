"""Tuning rules on a model, and how robust each loop would be."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from plcsvc.control.process import Process
from plcsvc.control.rules import Gains, from_ultimate

_FILTER = 10  # pid's default `n`


class Margins(NamedTuple):
    """A margin is None where the loop is unstable, or has no such crossover."""

    stable: bool
    gain_margin: float | None
    phase_margin: float | None  # degrees
    peak_sensitivity: float


def usual_closed_loop_time(process: Process) -> float:
    """The dead time, unless that is so short that the gain would be absurd."""
    lag = sum(process.time_constants[:1])
    return max(process.dead_time, lag / (2 if process.integrates or process.damping < 1 else 20))


def by_rule(process: Process, closed_loop: float | None) -> dict[str, Gains]:
    """For the size of the gain. Those that have no answer without dead time are left out."""
    if process.integrates:
        rules = _for_an_integrator(process, closed_loop)
    elif process.damping < 1:
        rules = _for_an_oscillation(process, closed_loop)
    else:
        rules = _for_lags(process, closed_loop)
    return rules | (from_ultimate(*ultimate(process)) if process.dead_time else {})


def pace(process: Process, closed_loop: float | None) -> float:
    """The closed-loop time plus the dead time, which is about how long the loop takes to act."""
    reduced = process if process.damping < 1 else process.first_order()
    return (closed_loop or usual_closed_loop_time(reduced)) + reduced.dead_time


def _for_an_integrator(process: Process, closed_loop: float | None) -> dict[str, Gains]:
    """Skogestad (2003), Table 1. The PI takes the whole lag as dead time, to keep its margins."""
    k, lag = abs(process.gain), sum(process.time_constants)
    slowness = pace(process, closed_loop)
    rules = {"SIMC PI": Gains(1 / (k * slowness), 4 * slowness)}
    if lag:
        slowness = (closed_loop or usual_closed_loop_time(process)) + process.dead_time
        factor = 1 + lag / (4 * slowness)
        rules["SIMC PID"] = Gains(factor / (k * slowness), 4 * slowness * factor, lag / factor)
    return rules


def _for_an_oscillation(process: Process, closed_loop: float | None) -> dict[str, Gains]:
    """The PID cancels both poles (Rivera, Morari and Skogestad, 1986). A PI cannot, so it stays
    slow enough to keep the loop's gain at the resonance near a third."""
    k, tau, damping = abs(process.gain), process.time_constants[0], process.damping
    ti, td, slowness = 2 * damping * tau, tau / (2 * damping), pace(process, closed_loop)
    calm = max(slowness + process.dead_time, 3 * td)
    return {
        "IMC PID": Gains(ti / (k * (slowness + td / _FILTER)), ti, td),
        "IMC PI": Gains(ti / 2 / (k * calm), ti / 2),
    }


def _for_lags(process: Process, closed_loop: float | None) -> dict[str, Gains]:
    reduced, k = process.first_order(), abs(process.gain)
    (tau,), theta = reduced.time_constants, reduced.dead_time
    wanted = closed_loop or usual_closed_loop_time(reduced)
    rules = {"SIMC PI": Gains(tau / (k * (wanted + theta)), min(tau, 4 * (wanted + theta)))}
    if len(process.time_constants) == 2:
        rules["SIMC PID"] = _simc_pid(process, closed_loop or usual_closed_loop_time(process))
    rules["IMC PID"] = Gains(
        (2 * tau + theta) / (k * (2 * wanted + theta)),
        tau + theta / 2,
        tau * theta / (2 * tau + theta),
    )
    if theta:  # Lee (2015), Table 3.1
        base = tau / (k * theta)
        rules["Z-N open PI"] = Gains(0.9 * base, 3.3 * theta)
        rules["Z-N open PID"] = Gains(1.2 * base, 2 * theta, theta / 2)
        rules["Z-N open P"] = Gains(base)
    return rules


def _simc_pid(process: Process, closed_loop: float) -> Gains:
    """The rule is for the series form, and `pid` is the standard form."""
    (tau, td), slowness = process.time_constants, closed_loop + process.dead_time
    ti = min(tau, 4 * slowness)
    factor = 1 + td / ti
    return Gains(factor * tau / (abs(process.gain) * slowness), ti * factor, td / factor)


def ultimate(process: Process) -> tuple[float, float]:
    """The gain and period at which a P controller oscillates. Needs some dead time."""

    def beyond_half_a_turn(delay_phase: float) -> float:
        return float(-process.phase(delay_phase / process.dead_time) - math.pi)

    omega = brentq(beyond_half_a_turn, 0, math.pi) / process.dead_time
    return float(1 / abs(process.at_frequency(omega))), 2 * math.pi / omega


def with_ultimate(gain: float, ultimate_gain: float, period: float) -> Process:
    """The first-order process of that steady gain with that ultimate point."""
    omega, tangent = 2 * math.pi / period, math.sqrt((gain * ultimate_gain) ** 2 - 1)
    return Process(gain, (tangent / omega,), (math.pi - math.atan(tangent)) / omega)


def margins(process: Process, gains: Gains) -> Margins:
    kp, ti, td = gains
    times = [t for t in (*process.time_constants, process.dead_time, ti, td) if t]
    omega = np.geomspace(1e-4 / max(times), 1e3 / min(times), 40_000)
    s = 1j * omega
    law = kp * (1 + (1 / (ti * s) if ti else 0) + td * s / (1 + td * s / _FILTER))
    loop = law * process.at_frequency(omega) * np.sign(process.gain)
    size = abs(loop)
    phase = np.angle(law) + process.phase(omega)

    def crossings(values: np.ndarray, of: np.ndarray) -> list[float]:
        before = np.flatnonzero(np.diff(np.sign(values)))
        share = values[before] / (values[before] - values[before + 1])
        return list((of[before] + share * (of[before + 1] - of[before])).tolist())

    # By Nyquist's criterion, the passes round −1 must cancel out, as they may beyond a resonance.
    turns = np.floor((phase + math.pi) / (2 * math.pi))
    peak = float(1 / abs(1 + loop).min())
    if np.diff(turns, prepend=0)[size > 1].sum():
        return Margins(False, None, None, peak)
    reversed_sizes = [x for x in crossings(np.cos(phase / 2), size) if x < 1]
    phases = [abs(math.remainder(x, 360)) for x in crossings(size - 1, np.degrees(phase) + 180)]
    gain_margin = 1 / max(reversed_sizes) if reversed_sizes else None
    return Margins(True, gain_margin, min(phases, default=None), peak)
