"""The tank of docs/how-to/test-in-the-loop.md, whose files the tests take from that page."""

import re
from pathlib import Path

from tests.system.harness import run

PAGE = (Path(__file__).parents[2] / "docs/how-to/test-in-the-loop.md").read_text()
LOCKSTEP = ("--speed", "lockstep")


def write_tank(site):
    for name, text in re.findall(r"```\w+\n# (\S+)\n(.*?)```", PAGE, re.DOTALL):
        site.write(name, text)
    site.write("plc.toml", f'opcua.endpoint = "{site.url}"\n{read(site, "plc.toml")}')
    site.write("plant.toml", f'emulator.endpoint = "{site.plant_url}"\n{read(site, "plant.toml")}')
    return site


def read(site, name):
    return (site.folder / name).read_text()


def tuned(site):
    return read(site, "plc.toml").replace('kp = 20, ti = "15s"', 'kp = 100, ti = "80s"')


def hil(site, *arguments):
    return run("plcsvc", "hil", *arguments, cwd=site.folder)
