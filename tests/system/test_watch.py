"""`plcsvc run --watch`, judged by what the device receives."""

import itertools
import os
import shutil
from pathlib import Path
from urllib.request import urlopen

from plcsvc.files.demos import demo_folder
from tests.system.harness import hmi_at, until
from tests.system.test_outputs import Bench, changes, loop

HEAD = """
plc.scan = "50ms"
opcua.endpoint = "opc.tcp://127.0.0.1:4840"
web.listen = "127.0.0.1:8080"
device.io = { endpoint = "opc.tcp://127.0.0.1:4841", timeout = "30s" }
"""
LAWS = (Path(__file__).parent.parent / "own_laws.py").read_text()


def constant(name, node, value):
    """An output that shows at the device which file is in force."""
    keys = f'on_fault = "safe"\ninterlocks.always = {{ expression = "1 > 0", value = {value} }}'
    return loop(keys, out=", safe = 1", name=name, nodes=("T", node))


def metrics(site):
    with urlopen(f"http://{site.page}/metrics") as answer:
        return answer.read().decode()


def metric(site, name):
    lines = metrics(site).splitlines()
    return next(float(line.split()[1]) for line in lines if line.startswith(f"plcsvc_{name} "))


class ConfigMap:
    """A folder that is updated in the kubelet's steps."""

    def __init__(self, site):
        self.site, self.folder, self.numbers = site, site.folder / "config", itertools.count()

    def update(self, files):
        data, new = self.folder / "..data", self.folder / f"..version{next(self.numbers)}"
        old = data.resolve() if data.exists() else None
        new.mkdir(parents=True)
        for name, text in files.items():
            self.site.write(new / name, text)
        (self.folder / "..data_tmp").symlink_to(new.name)
        (self.folder / "..data_tmp").replace(data)
        for name in files.keys() - set(os.listdir(self.folder)):  # noqa: PTH208
            (self.folder / name).symlink_to(f"..data/{name}")
        if old:
            shutil.rmtree(old)

    def serve(self):
        state = self.site.folder / "state"
        plc = self.site.start_plc("--watch", "--state-dir", state, file="config/plc.toml")
        return plc.wait_for("the page is at")


async def test_a_config_map_is_followed_through_a_bad_file_and_a_new_law(site):
    bench, volume = Bench(site), ConfigMap(site)
    own = loop(nodes=("T3", "U3"), law='controllers.main.type = "own:Integrator"')
    volume.update({"plc.toml": HEAD + constant("A", "U", 10)})
    plc = volume.serve()
    bench.device.wait_for("is serving")
    await bench.last_sent(10)

    volume.update({"plc.toml": HEAD + constant("A", "U", 20) + "[oops"})
    await until(lambda: metric(site, "reload_failed"))
    assert "nothing was changed" in plc.output

    # The scan process must find this law, though the folder that it started with is gone.
    volume.update({"plc.toml": HEAD + constant("A", "U", 30) + own, "own.py": LAWS})
    await until(lambda: max(bench.sent("U3"), default=0) > 0)
    await until(lambda: not metric(site, "reload_failed"))
    assert changes(bench.sent()) == [10, 30]
    assert metric(site, "scan_restarts_total") == 0


async def test_a_save_that_stalls_half_way_removes_nothing(site):
    bench, second = Bench(site), constant("B", "U2", 50)
    site.write("plc.toml", HEAD + constant("A", "U", 10) + second)
    plc = site.start_plc("--watch")
    bench.device.wait_for("is serving")
    await bench.last_sent(50, "U2")

    file = site.write("plc.toml", HEAD + constant("A", "U", 20))
    plc.wait_for("loop.B: is gone")
    assert changes(bench.sent()) == [10]
    with file.open("a") as rest:
        rest.write(second)
    await bench.last_sent(20)
    assert changes(bench.sent("U2")) == [50]

    site.write("plc.toml", HEAD + constant("A", "U", 30) + "# end\n")
    plc.wait_for("A loaded, B removed")
    await bench.last_sent(30)
    site.write("plc.toml", HEAD + constant("A", "U", 40))
    plc.wait_for('no longer ends with "# end"')
    assert changes(bench.sent()) == [10, 20, 30]
    plc.stop()
    again = site.start_plc("--watch").wait_for('no longer ends with "# end"')
    assert (again.popen.wait(), changes(bench.sent())) == (2, [10, 20, 30])


async def test_a_named_file_is_reloaded_or_else_reported(site):
    demo, volume = demo_folder("semibatch"), ConfigMap(site)
    files = {name: (demo / name).read_text() for name in ("plc.toml", "model.json")}
    files["plc.toml"] += '[device.other]\nendpoint = "opc.tcp://127.0.0.1:4841"\n'
    files["plc.toml"] += 'user = "plc"\npassword_file = "secret"\n'
    files["plc.toml"] = files["plc.toml"].replace("autostart = true", "")
    volume.update(files | {"secret": "old"})
    plc = volume.serve()
    async with hmi_at(site.url) as hmi:
        files["model.json"] = files["model.json"].replace("[[10.35072]", "[[11]")
        volume.update(files | {"secret": "old"})
        await hmi.wait("PLC.LastReload", lambda text: text.endswith(" loaded"))
        assert metric(site, "outdated_files") == 0

        (volume.folder / "secret").write_text("new")
        (volume.folder / "model.json").write_text("{")  # The controller file is not touched.
        await hmi.wait("PLC.LastReload", lambda text: "model.json" in text)
    assert (metric(site, "outdated_files"), metric(site, "reload_failed")) == (1, 1)
    assert "secret has changed, and only a restart" in plc.output


async def test_a_reload_waits_for_a_relay_test_and_is_applied_when_that_ends(site):
    bench = Bench(site)
    site.write("plc.toml", HEAD + loop(mode="manual"))
    plc = site.start_plc("--watch").wait_for("the page is at")
    bench.device.wait_for("is serving")
    async with hmi_at(site.url) as hmi:
        await hmi.wait("L.ModeText", "Manual")
        await hmi.set("L.OUT", 50.0)
        await hmi.set("L.Relay.Start", True)
        site.write("plc.toml", HEAD + loop("alarms.high = 140", mode="manual"))
        await hmi.wait("PLC.LastReload", lambda text: "a relay test is running" in text)
        # A reload by hand is refused at once, and a newer file takes the place of the first.
        assert await hmi.attempt("PLC.Reload", True) == "BadInvalidState"
        await hmi.wait("PLC.LastReload", lambda text: text.startswith("waiting"))
        site.write("plc.toml", HEAD + loop("alarms.high = 140\nalarms.low = 1", mode="manual"))
        await until(lambda: plc.output.count("reload: waiting") == 3)
        await hmi.set("L.Relay.Abort", True)
        await hmi.wait("PLC.LastReload", "L loaded")
        assert await hmi.get("L.Alarms.Low.Active") is False
    assert metric(site, "reload_failed") == 0
