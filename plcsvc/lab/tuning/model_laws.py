"""Tables for the laws that take a model, each as fast as is robust on that model."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from plcsvc.control.catalogue import LAWS
from plcsvc.control.law import Learner
from plcsvc.control.process import Process
from plcsvc.core.errors import BadInput
from plcsvc.core.plugins import find_class
from plcsvc.core.settings import Span
from plcsvc.lab.scenarios.metrics import integral, step_response
from plcsvc.lab.scenarios.trace import Series
from plcsvc.lab.tuning.compare import FIGURES, ROBUST, Response
from plcsvc.lab.tuning.fit import Fit
from plcsvc.lab.tuning.rules import pace

_SLOWER = (1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32)  # These multiples of the fastest are tried.
_SAMPLES = 400  # in a trial
_WIDE = Span(-1e30, 1e30)
_LEAST_DOUBT = 0.3  # A plant differs from its step test by more than the fit's own intervals.
MOST_OVERSHOOT = 2.0  # An adaptive law's first step, in per cent, is made before it has learned.

Table = dict[str, float]


class Doubt(NamedTuple):
    """What a log says beside the model."""

    noise: float = 0.0
    gain: float = 0.0  # This is a share of the gain.

    @classmethod
    def of(cls, fit: Fit) -> "Doubt":
        return cls(fit.rms_error, abs(fit.margins.gain / fit.process.gain))


class Proposal(NamedTuple):
    law: str
    table: Table
    peak_sensitivity: float
    response: Response

    def as_data(self) -> dict[str, Any]:
        figures = {name: getattr(self.response, name) for name in FIGURES}
        about = {"type": self.law, "parameters": self.table}
        return about | {"peak_sensitivity": self.peak_sensitivity} | figures


def propose(law: str, process: Process, closed_loop: float | None, doubt: Doubt) -> Proposal:
    """With no `closed_loop`, the fastest that is robust; or else the most robust."""
    if law == "adaptive_pid" and closed_loop:
        raise BadInput("--closed-loop-time does not apply to adaptive_pid; leave it out")
    fastest = _fastest(process)
    tried = []
    for speed in [closed_loop] if closed_loop else [fastest * each for each in _SLOWER]:
        table = {
            key: float(f"{x:.4g}") for key, x in _TABLES[law](process, speed, doubt).items() if x
        }
        if not (proposal := _assess(law, table, process)):
            continue
        is_calm = law == "predictive" or proposal.response.overshoot <= MOST_OVERSHOOT
        if proposal.peak_sensitivity <= ROBUST and is_calm:
            return proposal
        tried.append(proposal)
    if not tried:
        remedy = "lengthen --closed-loop-time" if closed_loop else "choose another law"
        raise BadInput(f"--law {law}: it would not be stable on this process; {remedy}")
    # A little more robustness is not worth a much slower loop.
    best = min(each.peak_sensitivity for each in tried)
    return next(each for each in tried if each.peak_sensitivity <= 1.1 * best)


def _fastest(process: Process) -> float:
    """The dead time, unless that is so short that the gain would be absurd."""
    return max(process.dead_time, sum(process.time_constants[:1]) / 20)


def _predictive(process: Process, speed: float, _: Doubt) -> Table:
    first, second, *_rest = *process.time_constants, 0.0, 0.0
    oscillates = process.damping < 1
    return {
        "gain_per_second" if process.integrates else "gain": abs(process.gain),
        "time_constant": first,
        "damping" if oscillates else "second_time_constant": process.damping
        if oscillates
        else second,
        "dead_time": process.dead_time,
        "sample_period": float(f"{min(speed, first if oscillates else math.inf) / 5:.2g}"),
        "closed_loop_time": speed,
    }


def _prior(process: Process, doubt: Doubt) -> Table:
    """Their model has no dead time. At the samples, an inverse response looks just the same."""
    if process.damping < 1:  # It cannot oscillate either, so that is left to be learned.
        process = replace(process, damping=1.0)
    if sum(process.time_constants[not process.integrates :]) < process.dead_time:
        process = process.first_order()
    period = float(f"{max(1.1 * process.dead_time, _fastest(process) / 2):.2g}")
    # An integrator is a lag that is far longer than anything the law looks at.
    lags = [1000 * period] * process.integrates + [*process.time_constants, 0.0]
    slow, second = max(lags[0], process.dead_time / 10), lags[1]
    fast = second or min(period, slow) / 10
    return {
        "sample_period": period,
        "gain": abs(process.gain) * (slow if process.integrates else 1),
        "time_constant": slow,
        "second_time_constant": fast,
        "lead": slow - (slow - fast + second) * math.exp(process.dead_time / slow),
        "uncertainty": min(max(doubt.gain, _LEAST_DOUBT), 1.0),
        "noise": doubt.noise,
    }


def _adaptive_pid(process: Process, speed: float, doubt: Doubt) -> Table:
    return _prior(process, doubt) | {"detuning": speed / _fastest(process)}


def _pole_placement(process: Process, speed: float, doubt: Doubt) -> Table:
    poles = {"damping": 1.0, "natural_frequency": 2 / speed, "observer_time": speed / 2}
    return _prior(process, doubt) | poles


_TABLES: dict[str, Callable[[Process, float, Doubt], Table]] = {
    "predictive": _predictive,
    "adaptive_pid": _adaptive_pid,
    "pole_placement": _pole_placement,
}


def _assess(law: str, table: Table, process: Process) -> Proposal | None:
    """Without limits or learning the loop is linear. None is for one that does not settle."""
    kind, period = find_class((), law, LAWS, Learner), table["sample_period"]
    frozen = {} if law == "predictive" else {"learning": False}
    parameters = kind.Parameters.model_validate(table | frozen)
    time = np.arange(_SAMPLES, dtype=np.float64) * period
    step = process.step_response(time) * math.copysign(1, process.gain)
    try:
        tracking, load, upset = (
            _closed_loop(kind(parameters, _WIDE, _WIDE), period, step, sp, disturbance)
            for sp, disturbance in ((1, 0 * time), (0, step), (0, 1 + 0 * time))
        )
    except ValueError:  # The prior allows no design.
        return None
    if not abs(upset[-_SAMPLES // 10 :]).max() < 0.05:
        return None
    # This is the load that would move PV by 1, as for the rules.
    load /= abs(process.gain) * (pace(process, None) if process.integrates else 1)
    sensitivity = float(abs(np.fft.rfft(np.diff(upset, prepend=0), 16 * _SAMPLES)).max())
    figures = step_response(time, tracking, 0.0, 1.0)
    iae = integral(time, abs(load))
    response = Response(
        time, tracking, load, round(figures.overshoot, 1), figures.settling_time, iae
    )
    return Proposal(law, table, sensitivity, response)


def _closed_loop(law: Learner, period: float, step: Series, sp: float, upset: Series) -> Series:
    """PV at each sample, where `step` is the plant's step response."""
    pv, out = upset.copy(), 0.0
    law.observe(0.0, out, period)
    law.start(0.0, 0.0, out)
    for sample in range(len(pv)):
        law.observe(float(pv[sample]), out, period)
        law.applied(demand := _WIDE.clamp(law.compute(sp, float(pv[sample]), period)))
        pv[sample:] += (demand - out) * step[: len(pv) - sample]
        out = demand
    return pv
