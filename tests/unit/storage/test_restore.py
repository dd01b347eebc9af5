"""A start from a backup, judged by what the heater is sent."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from plcsvc.storage.backup import back_up
from plcsvc.storage.store import Store
from tests.rig import Rig, loop_table, plc_table
from tests.system.harness import run

FIRST_RELEASE = Path(__file__).parents[2] / "releases/36faf40"
TABLE = plc_table(L=loop_table(out={"safe": 0}))


def serve(folder, act=lambda rig: None, **options):
    """Run from the folder for two seconds, with a cold heater that is off."""
    with closing(Store(folder)) as store:
        store.open(**options)
        (folder / "scan.lock").touch()
        rig = Rig(TABLE, y=20, u=0, stored=store.values)
        rig.scan()
        act(rig)
        rig.scan(20)
        store.write(rig.engine.take_unsaved())
        assert (store.health.problem, list(store.health.losses)) == ("", [])
    return rig


def heats(rig):
    return any(value for _, value in rig.received)


def tune(rig):
    rig["SP"], rig["Controllers.main.kp"] = 61, 3


def switch_on(rig):
    rig["Mode"] = 2


def back_up_as_the_second_release_did(folder, target):
    target.mkdir()
    (target / "lock").write_bytes(b"saved  \n")
    source, copy = (sqlite3.connect(each / "state.db") for each in (folder, target))
    with closing(source), closing(copy):
        source.backup(copy)


@pytest.fixture
def state(tmp_path):
    folder = tmp_path / "state"
    assert heats(serve(folder, tune))
    return folder


@pytest.mark.parametrize("make", [back_up, back_up_as_the_second_release_did])
def test_a_restored_loop_keeps_its_settings_and_waits_for_a_person(state, tmp_path, make):
    make(state, restored := tmp_path / "restored")
    for _ in range(2):
        rig = serve(restored)
        assert not heats(rig)
        assert (rig["SP"], rig["Controllers.main.kp"], rig["Alarms.Active"]) == (61, 3, "Fault")
        assert "restored from a backup" in rig["Reason"]
    serve(restored, switch_on)
    assert heats(serve(restored))


def test_a_backup_is_recognised_when_only_its_state_file_is_copied_back(state, tmp_path):
    back_up(state, tmp_path / "backup")
    shutil.copy(tmp_path / "backup/state.db", state)
    assert not heats(serve(state))


def test_a_start_that_is_killed_before_its_first_scan_does_not_end_the_wait(state, tmp_path):
    back_up(state, restored := tmp_path / "restored")
    with closing(Store(restored)) as store:
        store.open()
    assert not heats(serve(restored))


def test_the_folder_that_was_backed_up_resumes_as_usual(state, tmp_path):
    back_up(state, tmp_path / "backup")
    assert heats(serve(state))


@pytest.mark.parametrize("make", [back_up, back_up_as_the_second_release_did])
@pytest.mark.parametrize(("option", "sp"), [("trust_backup", 61), ("cold", 50)])
def test_a_trusted_backup_and_a_cold_start_do_not_wait(state, tmp_path, make, option, sp):
    make(state, restored := tmp_path / "restored")
    for rig in (serve(restored, **{option: True}), serve(restored)):
        assert (heats(rig), rig["SP"]) == (True, sp)


def test_a_backup_of_the_first_releases_folder_keeps_its_version_and_waits(tmp_path):
    shutil.copytree(FIRST_RELEASE / "stored", folder := tmp_path / "state")
    back_up(folder, restored := tmp_path / "restored")
    with closing(sqlite3.connect(restored / "state.db")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (1,)
    assert "restored from a backup" in serve(restored)["Reason"]


def test_export_shows_the_modes_that_a_backup_holds(state, tmp_path):
    (file := tmp_path / "plc.toml").write_text("""
        plc.scan = 0.1
        device.plant.endpoint = "opc.tcp://127.0.0.1:4841"
        [loop.L]
        mode = "off"
        pv = { device = "plant", node = "ns=2;s=y", range = [0, 100] }
        out = { device = "plant", node = "ns=2;s=u", range = [0, 100], safe = 0 }
        controllers.main = { type = "pid", kp = 2 }
    """)
    back_up(state, tmp_path / "backup")
    done = run("plcsvc", "export", file, "--state-dir", tmp_path / "backup")
    assert ('mode = "auto"' in done.stdout, done.stderr) == (True, "")
