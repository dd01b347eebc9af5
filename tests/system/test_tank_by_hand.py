"""An operator interferes with the tank demo in every step, and the service is killed in each."""

import csv

import tomlkit

from plcsvc.files.demos import demo_folder
from plcsvc.files.document import Document
from plcsvc.lab.scenarios.scenario import Scenario
from plcsvc.lab.scenarios.simulation import simulate
from tests.system.harness import run

TANK = demo_folder("tank")
STEPS = "fill", "stir", "heat", "hold", "drain", "close"
# What happens so many seconds after a step has begun. The kill comes in the middle of a Resume.
MEDDLING = {
    1: {"set": {"Cook.Hold": True}},
    6: {"set": {"XV101.Command": True}},
    7: {"set": {"XV101.Command": False}},
    14: {"set": {"Cook.Resume": True}},
    15: {"kill": True},
    24: {"set": {"Cook.Resume": True}},
    25: {"set": {"Cook.Abort": True}},
    32: {"set": {"Cook.Start": True}},
}


def write_scenario(path, events, duration):
    files = {name: str(TANK / f"{name}.toml") for name in ("plc", "plant")}
    path.write_text(tomlkit.dumps(files | {"duration": duration, "step": events}))
    return path


def meddling_in_every_step(path):
    """Each step's beginning is found by simulating all that comes before it."""
    events, now = [], 0
    for number in range(1, len(STEPS) + 1):
        write_scenario(path, events, now + 400)
        trace = simulate(Scenario.of(Document.read(path))).trace
        names = (trace.texts[int(each)] for each in trace.columns["Cook.Step"][now:])
        began = now + [*names].index(STEPS[number - 1])
        events += [{"at": began + after, **event} for after, event in MEDDLING.items()]
        now = began + max(MEDDLING) + 1
    return events, now + 10


def test_no_batch_is_lost(tmp_path):
    events, duration = meddling_in_every_step(path := tmp_path / "scenario.toml")
    write_scenario(path, events, duration)
    done = run(
        "plcsvc", "hil", path, "--speed", "lockstep", "--csv", trace := tmp_path / "trace.csv"
    )
    assert done.returncode == 0, done.stdout + done.stderr
    rows = list(csv.DictReader(trace.read_text().splitlines()))
    by_hand = {event["at"] for event in events if event.get("set") == {"XV101.Command": True}}
    assert [rows[event["at"]]["Cook.Step"] for event in events if "kill" in event] == [*STEPS]
    for time, row in enumerate(rows):
        is_running, drain, heating = (
            row["Cook.State"] == "1",
            *(float(row[f"plant.T1.{name}"]) for name in ("drain", "heating")),
        )
        assert not drain or time in by_hand or (is_running and row["Cook.Step"] == "drain"), time
        assert not heating or (is_running and float(row["plant.T1.agitator_on"])), time
    assert float(rows[-1]["Batches.PV"]) == 1
