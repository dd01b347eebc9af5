"""Scenarios made in memory."""

from pathlib import Path

from plcsvc.files.document import Document
from plcsvc.lab.scenarios.scenario import Scenario
from plcsvc.lab.scenarios.simulation import simulate
from tests.rig import loop_table, plc_table


def scenario_of(units, plc=None, steps=None, **keys):
    table = {"plant": "plant.toml", **({"plc": "plc.toml"} if plc else {}), **keys}
    table["step"] = [{"at": at, "set": writes} for at, writes in (steps or {}).items()]
    return Scenario(
        Document(Path("scenario.toml"), table),
        Document(Path("plant.toml"), {"unit": units}),
        plc and Document(Path("plc.toml"), plc),
    )


def fopdt_loop(law, **keys):
    loop = loop_table(law, **keys)
    loop["pv"] |= {"node": "ns=2;s=R1.y", "valid": [-1000, 1000]}
    loop["out"]["node"] = "ns=2;s=R1.u"
    return loop


def on_fopdt(law, duration, steps=None, scan=0.5, **parameters):
    units = {"R1": {"model": "fopdt", "parameters": parameters}}
    plc = plc_table(scan, L=fopdt_loop(law))
    return simulate(scenario_of(units, plc, steps, duration=duration)).trace
