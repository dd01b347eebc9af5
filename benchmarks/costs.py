"""A step of a law, a whole loop and a simulation, beside simple-pid and scipy."""

import itertools
import math
import timeit
from collections.abc import Callable
from functools import partial
from random import Random

from scipy.integrate import solve_ivp
from simple_pid import PID

from benchmarks.figures import Figure
from plant_emulator.integrator import integrate
from plant_emulator.models.cstr import Cstr
from plcsvc.files.demos import demo_folder
from plcsvc.files.document import Document
from plcsvc.lab.scenarios.scenario import Scenario
from plcsvc.lab.scenarios.simulation import simulate
from tests.rig import Rig

CALLS = 20_000
SCANS = 4101
STEPS = {0: 0.886, 100: 2.75, 1100: 4.705, 2100: 2.75, 3100: 0.886}  # of steps.toml, by scan


async def measure() -> list[Figure]:
    rig = Rig(y=49, u=50)
    rig.scan(3)
    loop = rig.loop
    names = {
        "theirs": PID(2, 0.25, 0.6, 50, None, (0, 100)),
        "compute": Rig().loop.laws.selected.law.compute,
        "scan": loop.scan,
        "channel": rig.image.inputs[0],
        "times": itertools.count(1, 0.1),
    }
    names["compute"].__self__.start(50.0, 49.0, 50.0)

    def calls(first: str, second: str) -> Callable[[], float]:
        """PV alternates about SP, so that nothing stays at a limit."""
        timer = timeit.Timer(f"{first}; {second}", globals=names)
        return lambda: timer.timeit(CALLS // 2) / CALLS

    theirs, step, whole = best_of(
        25,
        calls("theirs(49.0)", "theirs(51.0)"),
        calls("compute(50.0, 49.0, 0.1)", "compute(50.0, 51.0, 0.1)"),
        calls(*(f"channel.value = {pv}; scan(next(times))" for pv in (49.0, 51.0))),
    )
    assert (rig["ModeText"], rig["Limited"]) == ("Auto", 0)

    scenario = Scenario.of(Document.read(demo_folder("cstr") / "steps.toml"))
    reactor = Cstr(Cstr.Parameters(), Random(1))
    one_step = partial(integrate, reactor.derivatives, [0.447, 2.75], [0.0, 0.0, 0.0], 0.01)
    by_hand, ours, plant = best_of(
        9,
        lambda: timeit.timeit(simulate_by_hand, number=1),
        lambda: timeit.timeit(lambda: simulate(scenario), number=1),
        lambda: timeit.timeit(one_step, number=SCANS),
    )
    return [
        Figure("a call of simple-pid, µs", theirs * 1e6),
        Figure("a step of pid over that", step / theirs, most=1),
        Figure("a whole loop over that", whole / theirs, most=5),
        Figure("simulate on the CSTR, µs per scan", ours / SCANS * 1e6),
        Figure("times as fast as simple-pid and solve_ivp", by_hand / ours, least=10),
        Figure(
            "the same, were it only the loop and the integration", by_hand / (plant + SCANS * whole)
        ),
    ]


def best_of(rounds: int, *timers: Callable[[], float]) -> list[float]:
    """In turns, so that a slow spell of the machine falls on all alike."""
    taken = [[timer() for timer in timers] for _ in range(rounds)]
    return [min(column) for column in zip(*taken, strict=True)]


def simulate_by_hand() -> None:
    """The same reactor, steps and scan, with solve_ivp's default method and tolerances."""

    def reactor(_: float, x: list[float], coolant: float) -> tuple[float, float]:
        rate = 0.072 * (1 - x[0]) * math.exp(x[1] / (1 + x[1] / 20))
        return rate - x[0], 8 * rate - 1.3 * x[1] + 0.3 * coolant

    pid, state, trace = PID(30, 30, 1.5, 0.886, None, (-5, 5)), [0.144, 0.886], []
    for scan in range(SCANS):
        pid.setpoint = STEPS.get(scan, pid.setpoint)
        coolant = pid(state[1], dt=0.01)
        trace.append((*state, coolant))
        state = solve_ivp(reactor, (0, 0.01), state, args=(coolant,)).y[:, -1]
    assert abs(trace[2000][1] - 4.705) < 0.01
