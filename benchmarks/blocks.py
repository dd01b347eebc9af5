"""What a signal and a valve cost in a scan, beside a loop."""

import itertools
import timeit
from collections.abc import Callable

from benchmarks.costs import CALLS, best_of
from benchmarks.figures import Figure
from tests.rig import Rig, condition, equipment, loop_table, signal, unit_table

GUARDED = {"hot": {"expression": "L.PV > 90"}}


async def measure() -> list[Figure]:
    """The loop and the analogue signal each have an alarm, and their PV changes in every scan."""
    table = unit_table(
        loop={"L": loop_table(alarms={"high": 80})},
        signal={
            "Analogue": {"input": signal("y"), "alarms": {"high": 80}},
            "Discrete": {"input": condition("on")},
            "Calculated": {"expression": "Analogue.PV + L.PV", "range": [0, 200]},
        },
        valve={"Valve": equipment("v", "on"), "Guarded": equipment("w", "on", interlocks=GUARDED)},
    )
    rig = Rig(table, y=49, u=50, nodes={"v": 0, "w": 0, "on": 0})
    rig.scan(3)
    rig["Valve.Command"] = rig["Guarded.Command"] = True
    rig.scan()
    rig.nodes["on"] = 1
    rig.scan(3)
    channel = rig.engine.named["L"].wiring.channels[0]

    def scans_of(name: str) -> Callable[[], float]:
        names = {"scan": rig.engine.named[name].scan, "y": channel, "t": itertools.count(1, 0.1)}
        timer = timeit.Timer(
            "y.value = 49.0; scan(next(t)); y.value = 51.0; scan(next(t))", globals=names
        )
        return lambda: timer.timeit(CALLS // 2) / CALLS

    blocks = "L", "Analogue", "Discrete", "Calculated", "Valve", "Guarded"
    loop, analogue, discrete, calculated, valve, guarded = best_of(15, *map(scans_of, blocks))
    assert (rig["L.ModeText"], rig["Valve.State"], rig["Guarded.State"]) == ("Auto", 2, 2)
    return [
        Figure("a loop, µs", loop * 1e6),
        Figure("an analogue input, over that", analogue / loop, most=0.333),
        Figure("a discrete input", discrete / loop, most=0.333),
        Figure("the sum of two tags", calculated / loop, most=0.333),
        Figure("a valve with a contact", valve / loop, most=1),
        Figure("the same with an interlock on an expression", guarded / loop, most=1),
    ]
