import json
import socket

import pytest

from tests.system.harness import run


def test_write_then_read(heater):
    url = ("--url", heater.url)
    done = run("plcsvc", "write", "tic101.mode=Manual", "TIC101.OUT", "12.5", *url)
    assert (done.returncode, done.stdout) == (0, "TIC101.Mode  1 (Manual)\nTIC101.OUT  12.5 %\n")
    tags = json.loads(run("plcsvc", "read", "--json", "TIC101.Limits", "*.OUT", *url).stdout)
    assert tags["TIC101.OUT"]["value"] == 12.5
    assert tags["TIC101.Limits.SPHigh"]["unit"] == "°C"


def test_a_command_that_reads_false_again_is_said_to_be_accepted(heater):
    done = run("plcsvc", "write", "PLC.Reload=true", "PLC.Reload=false", "--url", heater.url)
    assert done.stdout == "PLC.Reload  false  (true was accepted)\nPLC.Reload  false\n"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("write", "TIC101.SP", "-5"), "(BadOutOfRange): -5 is outside 0 to 150"),
        (("write", "TIC101.SP=2,5"), "'2,5' is not a number"),
        (("write", "TIC101.Mode=atuo"), "did you mean 'Auto'?"),
        (("write", "TIC101=1"), "is not one tag"),
        (("write", "TIC101.OP=1"), "did you mean 'TIC101.OUT'?"),
        (("read", "TIC101.SPP"), "did you mean 'TIC101.SP'?"),
    ],
)
def test_bad_input_exits_2(heater, words, message):
    done = run("plcsvc", *words, "--url", heater.url)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_browse_leaves_out_the_emulators_settings_unless_asked(heater):
    *signals, note = run("plcsvc", "browse", heater.plant_url).stdout.splitlines()
    assert [line.split('"')[1].rpartition("=")[2] for line in signals] == ["R1.u", "R1.y"]
    everything = run("plcsvc", "browse", heater.plant_url, "--all").stdout.splitlines()
    assert f"has {len(everything) - 2} more nodes" in note


def test_watch(heater):
    done = run("plcsvc", "watch", "--count", 3, "--every", "10ms", "--url", heater.url)
    assert [line.count("TIC101.PV=") for line in done.stdout.splitlines()] == [1, 1, 1]


def test_no_service(site):
    done = run("plcsvc", "read", "--url", site.url)
    assert done.returncode == 1
    assert "refused the connection; start the service" in done.stderr


def test_init_and_check(tmp_path):
    assert run("plcsvc", "init", "mine", "--from", "fopdt", cwd=tmp_path).returncode == 0
    plc = tmp_path / "mine/plc.toml"
    assert run("plcsvc", "check", *plc.parent.glob("*.toml")).returncode == 0
    plc.write_text(edited := plc.read_text().replace("sp =", "spp ="))
    assert run("plcsvc", "init", plc.parent).returncode == 2
    assert plc.read_text() == edited
    for command in ("check", "run"):
        done = run("plcsvc", command, plc)
        assert done.returncode == 2
        assert done.stderr == f"error: {plc}: loop.TIC101.spp: unknown key; did you mean 'sp'?\n"


def test_check_says_how_to_check_an_fmu(tmp_path):
    (tmp_path / "Tank.fmu").write_bytes(b"PK\x03\x04\x99")
    done = run("plcsvc", "check", "Tank.fmu", cwd=tmp_path)
    assert (done.returncode, 'model = "fmu" and file = "Tank.fmu"' in done.stderr) == (2, True)


@pytest.mark.parametrize("command", ["plcsvc run plc.toml", "plcsvc demo ./"])
def test_port_in_use(site, command):
    site.copy_demo("fopdt")
    port = int(site.url.rpartition(":")[2])
    with socket.create_server(("127.0.0.1", port)):
        done = run(*command.split(), cwd=site.folder)
    assert done.returncode == 1
    assert done.stderr.startswith(f"error: cannot listen on {site.url}: port {port} is already in")
    assert done.stderr.count("\n") == 1


LOGGING_LAW = """
from plcsvc.control import Law

class Noting(Law):
    def start(self, sp, pv, out):
        self.file, self.out, self.cycle = open("notes.txt", "a"), out, self
        self.file.write("started")

    def compute(self, sp, pv, dt):
        return self.out
"""


def test_a_file_that_a_law_leaves_open_is_written_by_the_end(site):
    site.copy_demo("fopdt")
    site.write("noting.py", LOGGING_LAW)
    head, _, _ = (site.folder / "plc.toml").read_text().partition("[loop.TIC101.controllers")
    site.write("plc.toml", f'{head}[loop.TIC101.controllers.main]\ntype = "noting:Noting"\n')
    site.write("brief.toml", 'plc = "plc.toml"\nplant = "plant.toml"\nduration = 5\n')
    done = run("plcsvc", "simulate", "brief.toml", cwd=site.folder)
    assert done.returncode == 0, done.stderr
    assert (site.folder / "notes.txt").read_text().endswith("started")
