"""Follows each tutorial as its reader does: saves its files, and types its commands.

What a ```console block shows must be what the command prints, to the last digit. Only this may
differ:

- Ports, since free ones replace the usual three. Spaces at the ends of lines, and empty lines.
- What only a slow machine prints: the progress of `hil`, and a notice from Matplotlib.
- What a server logs. A line `...` stands for any lines.
- When a value arrives: `plcsvc read` is repeated until it prints what the page shows.
"""

import os
import re
import shlex
import subprocess
import time

import pytest

from tests.manual import PAGES
from tests.system.harness import BIN, PATIENCE

TUTORIALS = [page for page in PAGES if page.path.parent.name == "tutorials"]
SERVERS = "plcsvc demo", "plcsvc run", "plant-emulator run"
WHEN_SLOW = re.compile(r"\S+: \d+%|Matplotlib is building the font cache.*")


def commands_of(block):
    """Each command, with the output that is shown below it."""
    return re.findall(r"(?m)^\$ (.*)\n((?:(?!\$ ).*\n)*)", block.text)


def tidy(output):
    lines = (line.rstrip() for line in output.splitlines())
    return "".join(f"{line}\n" for line in lines if line and not WHEN_SLOW.fullmatch(line))


def matches(shown, printed):
    pattern = r"(?:.*\n)*".join(map(re.escape, re.split(r"(?m)^\.\.\.\n", tidy(shown))))
    return re.fullmatch(pattern, tidy(printed)) is not None


class Reader:
    def __init__(self, site):
        self.site, self.status = site, 0
        self.addresses = {
            "opc.tcp://127.0.0.1:4840": site.url,
            "opc.tcp://127.0.0.1:4841": site.plant_url,
            "127.0.0.1:8080": site.page,
        }
        path = f"{BIN}{os.pathsep}{os.environ['PATH']}"
        environment = os.environ | {"PATH": path, "PLCSVC_URL": site.url}
        for name in ("COLUMNS", "FORCE_COLOR"):  # These would change how tables are drawn.
            environment.pop(name, None)
        self.options = {"cwd": site.folder, "env": environment}

    def moved(self, text):
        """To this test's own ports."""
        for usual, free in self.addresses.items():
            text = text.replace(usual, free)
        return text

    def save(self, block):
        saved = block._replace(text=self.moved(block.text)).write_into(self.site.folder)
        assert saved or block.language == "sh", f"line {block.line} does not name its file"

    def type(self, command, shown):
        command, shown = self.moved(command), self.moved(shown)
        if command.startswith(SERVERS):
            server = self.start(command)
            self.expect(command, shown, lambda: server.output, patience=PATIENCE)
        else:
            patience = PATIENCE if command.startswith("plcsvc read") else 0
            self.expect(command, shown, lambda: self.run(command), patience)

    def start(self, command):
        site = self.site
        port, plant_port, web_port = (each.rpartition(":")[2] for each in self.addresses.values())
        ports = {
            "plcsvc demo": f"--port {port} --plant-port {plant_port} --web-port {web_port}",
            "plcsvc run": f"--endpoint {site.url}",
            "plant-emulator run": f"--endpoint {site.plant_url}",
        }[" ".join(command.split()[:2])]
        return site.start(*shlex.split(f"{command} {ports}"), **self.options)

    def run(self, command):
        """In a shell whose `$?` is the status of the command before."""
        done = subprocess.run(
            ["sh", "-c", f"(exit {self.status}); {command}"],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            **self.options,
        )
        self.status = done.returncode
        complains = re.search(r"(?m)^error: |^ +FAIL ", done.stdout)
        assert bool(self.status) == bool(complains), f"$ {command}\n{done.stdout}"
        return done.stdout

    def expect(self, command, shown, output, patience):
        deadline = time.monotonic() + patience
        while not matches(shown, printed := output()):
            if time.monotonic() >= deadline:
                pytest.fail(f"$ {command}\nThe page shows:\n{shown}\nIt printed:\n{printed}")
            time.sleep(0.05)


@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.path.stem)
def test_every_command_prints_what_the_page_shows(page, site):
    reader = Reader(site)
    for block in page.blocks:
        if block.language == "console":
            assert block.text.startswith("$ ")
            for command, shown in commands_of(block):
                reader.type(command, shown)
        else:
            reader.save(block)
    pictures = {path.name for path, _ in page.links if path.suffix == ".png"}
    assert pictures <= {path.name for path in site.folder.iterdir()}


def test_only_what_may_vary_is_forgiven():
    assert matches("gain 1.2\n...\ndone\n", "a.toml: 40%\ngain 1.2  \n\nlog\nlog\ndone\n")
    assert not matches("gain 1.2\n", "gain 1.3\n")
    assert not matches("gain 1.2\n", "gain 1.2\nwarning\n")
    assert not matches("gain 1.2\n...\ndone\n", "gain 1.2\nlog\n")
