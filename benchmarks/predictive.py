"""A step of a predictive block beside its bare solve, and the largest block beside a fast loop."""

import asyncio
import time
from functools import partial
from random import Random
from unittest.mock import patch

import daqp
import tomlkit

from benchmarks.costs import best_of
from benchmarks.figures import Figure
from benchmarks.site import new_site, seconds
from plcsvc.engine.context import perform
from plcsvc.files.demos import demo_folder
from plcsvc.files.document import Document
from plcsvc.lab.scenarios.scenario import Scenario
from plcsvc.lab.scenarios.simulation import Simulation
from tests.system.harness import hmi_at
from tests.system.test_reliability import loop

MINUTES = 400
LIMITS = {"manipulated": {"rate": 0.05 / 60}, "controlled": {"limits": [-0.5, 1.5]}}


async def measure() -> list[Figure]:
    figures = []
    for name, keys, most in (("with rates and limits", LIMITS, 10), ("without", {}, None)):
        problems: list[partial[object]] = []
        step_time(keys, problems)

        def bare_time(problems: list[partial[object]] = problems) -> float:
            return seconds(lambda: [solve() for solve in problems]) / len(problems)

        step, bare = best_of(7, partial(step_time, keys), bare_time)
        figures += [
            Figure(f"the bare solve of Wood-Berry {name}, µs", bare * 1e6),
            Figure("a whole step, over that", step / bare, most=most),
        ]
    return figures + await beside_a_loop()


def step_time(
    keys: dict[str, dict[str, object]], problems: list[partial[object]] | None = None
) -> float:
    """The block's scan and its job, with a sample in every scan, while the setpoints move."""
    folder = demo_folder("column")
    plc = Document.read(folder / "plc.toml").override("plc", "scan", value=60).without("loop")
    for kind, added in keys.items():
        for name, table in plc.table["mpc"]["Column"][kind].items():
            plc = plc.override("mpc", "Column", kind, name, value=table | added)
    ends = "top", "bottom"
    steps = [
        {"at": 60 * at, "set": {f"Column.Controlled.{ends[n % 2]}.SP": 1 - n // 2 % 2}}
        for n, at in enumerate(range(0, MINUTES, 20))
    ]
    table = {"plc": "", "plant": "", "duration": 60 * MINUTES, "step": steps}
    plant = Document.read(folder / "plant.toml").override("unit", "C2", value={"model": "fopdt"})
    simulation = Simulation(Scenario(Document(folder, table), plant, plc))
    block, taken = simulation.engine.named["Column"], []
    scan, solve = block.scan, daqp.solve

    def timed(now: float) -> None:
        began = time.perf_counter()
        scan(now)
        for job in block.context.take_jobs():
            job.finish(perform(job.work))
        taken.append(time.perf_counter() - began)

    def recorded(*arguments: object, **settings: object) -> object:
        problems.append(partial(solve, *arguments, **settings))
        return solve(*arguments, **settings)

    with (
        patch.object(block, "scan", timed),
        patch("daqp.solve", solve if problems is None else recorded),
    ):
        simulation.run()
    assert block.modes.controlling
    return sum(taken) / len(taken)


async def beside_a_loop() -> list[Figure]:
    """Ten by ten, with 300 samples and ten ranks of limits that cannot all be kept."""
    chance, inputs, outputs = Random(1), *([f"{x}{n}" for n in range(10)] for x in "uy")
    paths = {
        y: {
            u: {"gain": chance.uniform(-1, 1), "time_constant": 5, "dead_time": chance.random()}
            for u in inputs
        }
        for y in outputs
    }

    def signal(name: str, **keys: object) -> dict[str, object]:
        return {"device": "plant", "node": f"ns=2;s=M.{name}", "range": [-100, 100], **keys}

    block = {
        "mode": "auto",
        "sample_period": 0.2,
        "horizon": 60,
        "solve_timeout": 5,
        "manipulated": {u: signal(u, limits=[-5, 5], rate=1) for u in inputs},
        "controlled": {
            y: signal(y, sp=0, limits=[5, 10], rank=rank) for rank, y in enumerate(outputs, 1)
        },
        "model": paths,
    }
    units = {
        "M": {"model": "transfer_matrix", "parameters": {"paths": paths}},
        "R1": {"model": "fopdt"},
    }
    head = {"plc": {"scan": 0.02}, "opcua": {"endpoint": "opc.tcp://127.0.0.1:4840"}}
    emulator = {"endpoint": "opc.tcp://127.0.0.1:4841"}
    with new_site() as site:
        site.write("plant.toml", tomlkit.dumps({"emulator": emulator, "unit": units}))
        text = tomlkit.dumps(head | {"device": {"plant": emulator}, "mpc": {"Big": block}})
        site.write("plc.toml", text + loop("A", "R1"))
        site.start_both()
        async with hmi_at(site.url) as hmi:
            await hmi.wait("Big.Manipulated.u0.Plan", bool)
            await hmi.set("PLC.ResetStatistics", True)
            await asyncio.sleep(30)
            assert await hmi.get("Big.Alarms.Unacknowledged") == 0, await hmi.get("Big.Reason")
            missed = await hmi.get("PLC.MissedScans")
    return [Figure("scans of 20 ms missed in 30 s beside the largest block", missed, most=0)]
