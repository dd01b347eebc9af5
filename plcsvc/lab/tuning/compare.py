"""The rules side by side, each simulated through the real engine."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from plcsvc.control.process import Process
from plcsvc.control.rules import Gains
from plcsvc.files.document import Document
from plcsvc.lab.scenarios.metrics import integral, step_response
from plcsvc.lab.scenarios.scenario import Scenario
from plcsvc.lab.scenarios.simulation import simulate
from plcsvc.lab.scenarios.trace import Series
from plcsvc.lab.tuning.rules import Margins, by_rule, margins, pace

ROBUST = 1.7  # the highest peak sensitivity that is recommended
FIGURES = "overshoot", "settling_time", "load_iae"  # of a response
_ADJUSTABLE = ("SIMC", "IMC")  # the rules that take a closed-loop time
_SCANS = 1500  # in a run, whose time is scaled to make each a second


@dataclass(frozen=True)
class Response:
    """PV after a unit step of SP, and after a load at the input that would move it by 1."""

    time: Series
    tracking: Series
    load: Series
    overshoot: float
    settling_time: float | None
    load_iae: float


@dataclass(frozen=True)
class Candidate:
    rule: str
    gains: Gains
    margins: Margins | None = None
    response: Response | None = None

    def as_data(self) -> dict[str, Any]:
        return {
            "rule": self.rule,
            **self.gains._asdict(),
            **(self.margins._asdict() if self.margins else dict.fromkeys(Margins._fields)),
            **{name: getattr(self.response, name, None) for name in FIGURES},
        }


def compare(process: Process, closed_loop: float | None) -> list[Candidate]:
    candidates = []
    for rule, gains in by_rule(process, closed_loop).items():
        slowness = pace(process, closed_loop if rule.startswith(_ADJUSTABLE) else None)
        duration = min(5 * (sum(process.time_constants) + 2 * slowness), 40 * slowness)
        if process.integrates:
            duration = max(40 * slowness, 4 * gains.ti)
        elif process.damping < 1:
            duration += 10 * process.time_constants[0] / process.damping
        robustness = margins(process, gains)
        response = _respond(process, gains, duration / _SCANS) if robustness.stable else None
        if response and response.overshoot > 100 and response.settling_time is None:
            response = None  # It is so nearly unstable that the simulation's own scan tips it over.
        candidates.append(Candidate(rule, gains, robustness, response))
    return candidates


def recommended(candidates: list[Candidate], speed_given: bool = False) -> Candidate:
    """Of the robust ones, the best against a load; or else the most robust. Never P alone."""
    if speed_given:
        candidates = [each for each in candidates if each.rule.startswith(_ADJUSTABLE)]

    def rank(each: Candidate) -> tuple[float, float]:
        if not (each.margins and each.response):
            return float("inf"), 0.0
        return max(each.margins.peak_sensitivity, ROBUST), each.response.load_iae

    return min((each for each in candidates if each.gains.ti), key=rank)


def _respond(process: Process, gains: Gains, scan: float) -> Response:
    # An integrator's load is one that would move PV by 1 in the time that the loop takes to act.
    unit_time = pace(process, None) or scan * _SCANS / 40 if process.integrates else 1.0
    kp = gains.kp * abs(process.gain) * unit_time
    law = {"kp": kp, "ti": gains.ti / scan, "td": gains.td / scan}
    wide = {"device": "plant", "range": [-1e9, 1e9]}
    loop = {
        "mode": "auto",
        "sp": 0,
        "pv": wide | {"node": "ns=2;s=R1.y"},
        "out": wide | {"node": "ns=2;s=R1.u1"},
        "controllers": {"main": {"type": "pid", **law}},
    }
    device = {"plant": {"endpoint": "opc.tcp://localhost"}}
    plc = Document(Path(), {"plc": {"scan": 1}, "device": device, "loop": {"L": loop}})
    plant = Document(Path(), {"unit": {"R1": _with_load(process, scan, unit_time)}})

    def after(step: dict[str, float]) -> Series:
        table = {"plc": "", "plant": "", "duration": _SCANS, "step": [{"at": 1, "set": step}]}
        return simulate(Scenario(Document(Path(), table), plant, plc)).trace["L.PV"][1:]

    time = np.arange(_SCANS, dtype=np.float64) * scan
    tracking = after({"L.SP": 1})
    load = after({"plant.R1.u2": 1})
    step = step_response(time, tracking, 0.0, 1.0)
    iae = integral(time, abs(load))
    return Response(time, tracking, load, step.overshoot, step.settling_time, iae)


def _with_load(process: Process, scan: float, unit_time: float) -> dict[str, Any]:
    """Of gain 1, with a second input that adds to the first."""
    lags = [min(scan / tau, 2.0) for tau in process.time_constants]
    rates = np.array(lags + [scan / unit_time] * process.integrates)
    order = len(rates)
    a = np.eye(order, k=-1) - np.eye(order)
    if process.integrates:
        a[-1, -1] = 0
    elif process.damping < 1:
        a = np.array([[-2 * process.damping, -1], [1, 0]])
    parameters = {
        "A": (rates[:, None] * a).tolist(),
        "B": (rates[0] * np.eye(order, 1) * np.ones(2)).tolist(),
        "C": np.eye(1, order, order - 1).tolist(),
        "dead_time": process.dead_time / scan,
    }
    return {"model": "state_space", "parameters": parameters}
