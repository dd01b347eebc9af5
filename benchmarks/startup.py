"""How soon the commands start."""

import subprocess
import sys
import time
from statistics import median

from benchmarks.figures import Figure
from benchmarks.site import empty_start, new_site, seconds
from tests.system.harness import BIN, free_port, hmi_at


async def measure() -> list[Figure]:
    def ran(*command: object) -> float:
        return seconds(lambda: subprocess.run(command, stdout=subprocess.DEVNULL, check=True))

    pairs = [
        (ran(BIN / "plcsvc", "--help"), ran(sys.executable, "-c", "import typer"))
        for _ in range(15)
    ]
    helped, imported = (median(column) for column in zip(*pairs, strict=True))
    pairs = [await starts() for _ in range(5)]
    demo, empty = (median(column) for column in zip(*pairs, strict=True))
    return [
        Figure("plcsvc --help, s", helped),
        Figure("that over `import typer`", helped / imported, most=3),
        Figure("plcsvc demo to its first scan in Auto, s", demo),
        Figure("that over an empty asyncua server's start", demo / empty, most=1.5),
    ]


async def starts() -> tuple[float, float]:
    with new_site() as site:
        empty, port = empty_start(site), free_port()
        ports = "--port", port, "--plant-port", free_port(), "--web-port", free_port()
        launched = time.time()
        site.start("plcsvc", "demo", *ports).wait_for("Ctrl-C")
        async with hmi_at(f"opc.tcp://127.0.0.1:{port}") as hmi:
            await hmi.wait("TIC101.ModeText", "Auto")
            return (await hmi.data("TIC101.ModeText")).SourceTimestamp.timestamp() - launched, empty
