"""Start the installed demo, see its loop follow a new setpoint, and stop it.

Usage: PYTHON .ci/try_demo.py PORT, where the three ports from PORT on are free.
"""

import json
import pkgutil
import subprocess
import sys
import time
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any
from urllib.request import ProxyHandler, Request, build_opener

PATIENCE = 180.0  # seconds; the tests keep the machine busy
# The reactor is unstable at the first setpoint, so only a working loop holds it there.
SETPOINTS = 2.75, 4.705
NEED_AN_EXTRA = "plcsvc.testing", "plant_emulator.fmu.worker"


def import_everything() -> None:
    """Import every module, since the demo alone would leave most libraries unused."""
    for package in ("plcsvc", "plant_emulator"):
        for module in pkgutil.walk_packages(import_module(package).__path__, f"{package}."):
            if module.name not in NEED_AN_EXTRA:
                import_module(module.name)


def ask(port: int, tag: str, new_value: float | None = None) -> Any:
    """Return a tag's value from the JSON API, after writing `new_value` if there is one."""
    request = Request(f"http://127.0.0.1:{port}/api/tags/{tag}")
    if new_value is not None:
        request.method, request.data = "PUT", json.dumps({"value": new_value}).encode()
        request.add_header("Content-Type", "application/json")
    with build_opener(ProxyHandler({})).open(request, timeout=PATIENCE) as response:
        return json.load(response)["value"]


def wait_until_held(demo: "subprocess.Popen[bytes]", port: int, setpoint: float) -> None:
    give_up, looks, pv = time.monotonic() + PATIENCE, 0, None
    while looks < 20:
        if demo.poll() is not None or time.monotonic() > give_up:
            sys.exit(f"PV is {pv}, and was not held at {setpoint}")
        time.sleep(0.1)
        with suppress(OSError):  # The page is not served yet.
            pv = ask(port, "TIC101.PV")
            looks = looks + 1 if pv is not None and abs(pv - setpoint) < 0.02 else 0


def try_demo(port: int) -> None:
    ports = f"--web-port={port}", f"--port={port + 1}", f"--plant-port={port + 2}"
    command = Path(sys.executable).with_name("plcsvc"), "demo", "cstr", *ports
    with TemporaryFile("w+") as errors:
        demo = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=errors)
        try:
            wait_until_held(demo, port, SETPOINTS[0])
            ask(port, "TIC101.SP", SETPOINTS[1])
            wait_until_held(demo, port, SETPOINTS[1])
            demo.terminate()
            status = demo.wait(PATIENCE)
        finally:
            demo.kill()
            errors.seek(0)
            print(printed := errors.read(), end="")
    if status or "Traceback" in printed:
        sys.exit(f"the demo did not stop cleanly; its exit status was {status}")


if __name__ == "__main__":
    import_everything()
    try_demo(int(sys.argv[1]))
    print(f"The demo controls on Python {sys.version.split()[0]}, in {sys.prefix}")
