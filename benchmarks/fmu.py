"""An FMU beside the same Python model, and someone else's controller on a busy machine."""

import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from benchmarks.costs import best_of
from benchmarks.figures import Figure
from benchmarks.site import new_site, seconds, write_files
from tests.fmu.build import build_fmu
from tests.system.harness import run
from tests.system.hil_page import write_tank

ROOT = Path(__file__).parents[1]
SCENARIO = 'plc = "plc.toml"\nplant = "{}.toml"\nduration = "1h"\n'
PLANTS = {
    "python": 'model = "fopdt"',
    "fmu": 'model = "fmu"\nfile = "lag.fmu"\nstep_size = "100ms"',
}
RUNS, HOGS = 10, 4


async def measure() -> list[Figure]:
    return [*beside_python(), *on_a_busy_machine()]


def beside_python() -> list[Figure]:
    """The whole command, so that starting the FMU counts too. Noise moves OUT in every scan."""
    with new_site() as site:
        write_files(site, loops=1, scan=0.1)
        plc = site.folder / "plc.toml"
        plc.write_text(plc.read_text().replace("benchmarks.peers.probe:Probe", "pid"))
        build_fmu(site.folder / "lag.fmu")
        for name, keys in PLANTS.items():
            site.write(f"{name}.toml", f"[unit.R1]\n{keys}\nsensors.y.noise = 0.1\n")
            site.write(f"on_{name}.toml", SCENARIO.format(name))

        def simulate(name: str) -> None:
            assert run("plcsvc", "simulate", site.folder / f"on_{name}.toml").returncode == 0

        python, fmu = best_of(3, *(lambda n=name: seconds(lambda: simulate(n)) for name in PLANTS))
    return [
        Figure("an hour at 100 ms on the Python model, s", python),
        Figure("on the FMU, over that", fmu / python, most=3),
    ]


def on_a_busy_machine() -> list[Figure]:
    with new_site() as site, ExitStack() as stack:
        for _ in range(HOGS):
            hog = subprocess.Popen([sys.executable, "-c", "while True: pass"])
            stack.callback(hog.wait)
            stack.callback(hog.kill)
        write_tank(site)
        command = f"{shlex.quote(sys.executable)} pi.py {{url}} 100"
        options = "--speed", "lockstep", "--controller-command", command
        for number in range(RUNS):
            done = run(
                "plcsvc", "hil", "hold.toml", *options, "--csv", f"{number}.csv", cwd=site.folder
            )
            assert done.returncode == 0, done.stdout
        traces = {path.read_text() for path in site.folder.glob("*.csv")}
        program = f"{shlex.quote(sys.executable)} -m "
        lines = re.findall(r"^plcsvc hil .*", (ROOT / "README.md").read_text(), re.M)
        results = [
            subprocess.run(program + line, shell=True, cwd=ROOT, capture_output=True)
            for line in lines
        ]
    return [
        Figure(
            f"different traces in {RUNS} runs beside {HOGS} busy processes", len(traces), most=1
        ),
        Figure(
            "the README's hil commands that fail there",
            sum(bool(r.returncode) for r in results),
            most=0,
        ),
    ]
