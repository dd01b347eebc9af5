import os
import re
import shutil
import signal
import subprocess
import sys
import zipfile
from importlib.metadata import packages_distributions, requires
from pathlib import Path
from urllib.request import urlopen

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.system.harness import alive, free_port, hmi_at, require, run, until

ROOT = Path(__file__).parents[2]


def start_demo(site, *command, **options):
    port = site.url.rpartition(":")[2]
    demo = site.start(
        *command,
        "--port",
        port,
        "--plant-port",
        free_port(),
        "--web-port",
        site.page.rpartition(":")[2],
        **options,
    )
    return demo.wait_for("TIC101.PV=")


async def settles_quietly(hmi, setpoint):
    """For 50 looks in a row, PV is on the setpoint and OUT is far from either limit."""
    streak = 0

    async def steady():
        nonlocal streak
        pv, out = await hmi.get("TIC101.PV"), await hmi.get("TIC101.OUT")
        streak = streak + 1 if abs(pv - setpoint) < 0.01 and abs(out) < 0.5 else 0
        return streak >= 50

    await until(steady, f"for the reactor to rest at {setpoint}")


async def test_the_reactor_is_held_at_its_unstable_point_while_a_client_works_on_it(site):
    demo = start_demo(site, "plcsvc", "demo")
    assert f"Controller  {site.url}" in demo.output
    async with hmi_at(site.url) as hmi:
        await settles_quietly(hmi, 2.75)
        await hmi.set("TIC101.Controller", "pid")
        await hmi.set("TIC101.Controllers.pid.kp", 40.0)
        await hmi.set("TIC101.SP", 4.705)
        await settles_quietly(hmi, 4.705)
        await hmi.set("TIC101.Mode", 1)
        await hmi.set("TIC101.OUT", -5.0)
        await hmi.wait("TIC101.PV", lambda pv: pv < 3)
        await hmi.set("TIC101.Controller", "main")
        await hmi.set("TIC101.SP", 2.75)
        await hmi.set("TIC101.Mode", 2)
        await settles_quietly(hmi, 2.75)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
async def test_no_process_is_left_behind(site, number):
    demo = start_demo(site, "plcsvc", "demo", "fopdt")
    children = demo.descendants()
    assert len(children) == 3
    os.killpg(demo.popen.pid, number)
    if number != signal.SIGKILL:
        assert demo.stop(number) == 0
        assert not any(map(alive, children))
    await until(lambda: not any(map(alive, children)))


def git_url_of_this_tree(folder):
    """Of a new repository, so that changes which are not yet committed are tested too."""
    subprocess.run(["git", "init", "--quiet", "--bare", folder], check=True)
    git = "git", f"--git-dir={folder}", "--work-tree=.", "-c", "commit.gpgsign=false"
    author = "-c", "user.name=test", "-c", "user.email=test@example.com"
    subprocess.run([*git, "add", "--all"], cwd=ROOT, check=True)
    subprocess.run([*git, *author, "commit", "--quiet", "-m", "Test"], cwd=ROOT, check=True)
    return f"git+{folder.as_uri()}"


def test_a_git_url_installs_what_the_wheel_has_and_that_runs_the_demo(site, tmp_path):
    require(shutil.which("git"), "git")
    installed, url = tmp_path / "installed", git_url_of_this_tree(tmp_path / "repository")
    offline = "--no-index", "--no-deps", "--no-build-isolation", "--no-compile"
    for command in (
        ("pip", "install", *offline, "--target", installed, url),
        ("build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT),
    ):
        done = run("python", "-m", *command)
        assert done.returncode == 0, done.stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        for name in (name for name in wheel.namelist() if not name.endswith("/RECORD")):
            assert (installed / name).read_bytes() == wheel.read(name)

    outside = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(installed)}}
    where = "from plcsvc.files.demos import ROOT; print(ROOT)"
    root = subprocess.check_output([sys.executable, "-c", where], text=True, **outside)
    assert Path(root.strip()) == installed / "plcsvc/demos"
    demo = start_demo(site, installed / "bin/plcsvc", "demo", **outside)
    with urlopen(f"http://{site.page}/static/uplot/LICENSE") as response:
        assert response.read().startswith(b"The MIT License")
    assert demo.stop() == 0


def test_an_install_brings_every_library_that_the_source_imports():
    """The other tests cannot tell, because they run beside the developers' tools."""
    needed, pending = set(), ["plcsvc"]
    while pending:
        needed.add(name := canonicalize_name(pending.pop()))
        for each in map(Requirement, requires(name) or ()):
            if not each.marker or each.marker.evaluate({"extra": ""}):
                pending += {canonicalize_name(each.name)} - needed
    brought = {
        module
        for module, distributions in packages_distributions().items()
        if needed & set(map(canonicalize_name, distributions))
    }
    imported = {
        module
        for path in (*ROOT.glob("plcsvc/**/*.py"), *ROOT.glob("plant_emulator/**/*.py"))
        for module in re.findall(r"(?m)^ *(?:import|from(?= \S+ import)) (\w+)", path.read_text())
    }
    ours = {"plcsvc", "plant_emulator"}
    optional = {"fmpy", "pytest"}  # These are for FMUs, and for the fixture `hil`.
    assert imported - brought - sys.stdlib_module_names - ours == optional
