"""The two reactors under the law `predictive`, and the adaptive laws with a prior from a log."""

from dataclasses import replace

import numpy as np

from plcsvc.lab.logs.signal import Signal
from plcsvc.lab.scenarios.simulation import simulate
from plcsvc.lab.studies import cstr, sludge
from plcsvc.lab.studies.study import Check, Section, at_most, below, on_demo
from plcsvc.lab.tuning.fit import fit
from plcsvc.lab.tuning.model_laws import Doubt, propose

_TRANSFERS = 160, 200, 240  # The middle one is nominal.
_PREDICTIVE = "predictive/plc.toml"


def sections() -> list[Section]:
    return [_sludge(), _priors(), _cstr()]


def _sludge() -> Section:
    paper, ours = (sludge.batch(sludge.Case(law)) for law in ("fixed", "predictive"))
    checks = [
        Check("Fixed PID: peak, K", sludge.peak(paper)),
        Check("Fixed PID: full at, s", sludge.full_at(paper)),
        at_most("Peak, K", sludge.peak(ours), 370.2),
        at_most("Full at, s", sludge.full_at(ours), 3100),
    ]
    for name, seed in (("Heat transfer ±20 %", None), ("The same with 0.05 K of noise", 1)):
        traces = (sludge.batch(sludge.Case("predictive", each, seed)) for each in _TRANSFERS)
        checks.append(below(f"{name}: peak, K", max(map(sludge.peak, traces)), 371))
    plot = sludge.plot("The batch", {"Fixed PID": paper, "Predictive": ours})
    return Section("Sludge reactor", checks, plots=[plot])


def _priors() -> Section:
    quiet = {"TIC101.Mode": "manual", "plant.R1.Sensors.temperature.noise": 0.05}
    log = simulate(on_demo("sludge", 700, {0: quiet, 100: {"TIC101.OUT": 0.5}}).seeded(1)).trace
    feed, temperature = (Signal(tag, log.time, log[f"TIC101.{tag}"]) for tag in ("OUT", "PV"))
    found = fit(feed, temperature, 0.0, None)
    checks = []
    for name, law in (("Adaptive PID", "adaptive_pid"), ("Pole placement", "pole_placement")):
        table = {"type": law, **propose(law, found.process, None, Doubt.of(found)).table}
        traces = []
        for transfer in _TRANSFERS:
            scenario = sludge.scenario(sludge.Case("fixed", transfer, seed=1), duration=12_000)
            assert scenario.plc
            plc = scenario.plc.override("loop", "TIC101", "controllers", "fixed", value=table)
            traces.append(simulate(replace(scenario, plc=plc)).trace)
        checks += [
            below(f"{name}: peak, K", max(map(sludge.peak, traces)), sludge.LIMIT),
            Check(f"{name}: full at, s", sludge.full_at(traces[1])),
        ]
    note = (
        "Each law has the table that `plcsvc tune` derives from 600 s of feed at 0.5 kg/s. "
        "Peaks are the worst with 0.05 K of noise and heat transfer ±20 %."
    )
    return Section("Sludge reactor: adaptive laws with no hand-made prior", checks, note)


def _cstr() -> Section:
    steps = cstr.four_steps({}, plc=_PREDICTIVE)
    load = {5.0: {"plant.R1.d1": -0.2, "plant.R1.d2": 0.2}}
    loaded = simulate(cstr.from_rest(cstr.UNSTABLE, {}, load, plc=_PREDICTIVE)).trace
    offset = np.abs(loaded["TIC101.PV"][-100:] - cstr.UNSTABLE).max()
    checks = [
        at_most("Total IAE of the four steps", sum(step.iae for step in steps), 3.85, 4.08),
        Check("Worst overshoot, %", max(step.overshoot for step in steps), 6.04),
        below("Offset 9 s after the load of Table 5.4", float(offset), 0.001),
    ]
    traces = {
        "Proposed": cstr.two_steps(cstr.COLD, cstr.HOT, {}),
        "Predictive": cstr.two_steps(cstr.COLD, cstr.HOT, {}, plc=_PREDICTIVE),
    }
    return Section("Stirred tank reactor", checks, plots=[cstr.plot("Two steps", traces)])
