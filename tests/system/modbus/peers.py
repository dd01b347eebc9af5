"""Other people's Modbus programs: a libmodbus server, and socat for a serial line."""

import shutil
import subprocess
import time
from pathlib import Path

from tests.system.harness import PATIENCE, require


def program(name):
    require(path := shutil.which(name), f"the program {name}")
    return path


def build_server(folder):
    command = [
        program("cc"),
        Path(__file__).with_name("server.c"),
        "-lmodbus",
        "-o",
        folder / "server",
    ]
    require(subprocess.run(command, capture_output=True).returncode == 0, "libmodbus-dev")
    return folder / "server"


def serial_pair(site):
    """Returns the process. The two ends are `near` and `far` in the site's folder."""
    ends = [site.folder / name for name in ("near", "far")]
    socat = site.start(program("socat"), *(f"pty,raw,echo=0,link={end}" for end in ends))
    deadline = time.monotonic() + PATIENCE
    while not all(end.exists() for end in ends):
        assert time.monotonic() < deadline, socat.output
        time.sleep(0.01)
    return socat
