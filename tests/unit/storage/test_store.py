import asyncio
import random
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from plcsvc.core.errors import Failure
from plcsvc.engine.context import STATE_LOST
from plcsvc.service import state_writer as state_writer
from plcsvc.storage import lock
from plcsvc.storage.backup import back_up
from plcsvc.storage.state_file import read, read_changes
from plcsvc.storage.store import Store
from tests.system.harness import until


def opened(folder, **options):
    store = Store(folder)
    store.open(**options)
    return store


def test_version_1_opens_whole(tmp_path):
    with closing(sqlite3.connect(tmp_path / "state.db")) as database:
        database.executescript("""
            PRAGMA user_version = 1;
            CREATE TABLE retained (key TEXT PRIMARY KEY, value TEXT);
            CREATE TABLE changes (time REAL, user TEXT, tag TEXT, before, after);
            INSERT INTO retained VALUES ('tag/L.Ratio', '{"value": 2.0, "file": 1.0}');
            INSERT INTO changes VALUES (1.5, 'ann', 'L.Ratio', 1.0, 2.0);
        """)
    with closing(opened(tmp_path)) as store:
        assert store.values == {"tag/L.Ratio": {"value": 2.0, "file": 1.0}}
        assert list(read_changes(store.path)) == [(1.5, "ann", "L.Ratio", 1.0, 2.0)]
        assert read(store.path) == (store.values, "", True)


def test_version_2_opens_whole_and_is_then_marked_as_version_3(tmp_path):
    release = Path(__file__).parents[2] / "releases/9f13a49"
    path = shutil.copytree(release / "stored", tmp_path / "state") / "state.db"
    before, changes = read(path), list(read_changes(path))
    assert ("sequence/Make" in before.values, before.damage) == (True, "")
    with closing(opened(path.parent)) as store:
        assert (store.values, list(store.health.losses)) == (before.values, [])
    assert (read(path), list(read_changes(path))) == (before, changes)
    with closing(sqlite3.connect(path)) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (3,)


def test_a_later_version_is_refused_and_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "state.db")) as database:
        database.execute("PRAGMA user_version = 99")
    before = (tmp_path / "state.db").read_bytes()
    with closing(Store(tmp_path)) as store, pytest.raises(Failure, match="upgrade plcsvc"):
        store.open()
    assert (tmp_path / "state.db").read_bytes() == before


@pytest.mark.parametrize(
    "damage", [lambda b: b[:5000], lambda b: b"rubbish" * 999, lambda b: b[:4096] + b"x" * 8192]
)
def test_a_damaged_file_is_kept_and_a_new_one_begun(tmp_path, damage):
    with closing(opened(tmp_path)) as store:
        store.write({"a": 1})
    store.path.write_bytes(damaged := damage(store.path.read_bytes()))
    with closing(opened(tmp_path)) as store:
        store.write({"b": 2})
        assert "was damaged" in store.values[STATE_LOST]
        reason = "; ".join(store.health.losses)
        assert (reason.count("was damaged"), "is kept as damaged-" in reason) == (1, True)
        store.write({STATE_LOST: None})
    assert [path.read_bytes() for path in tmp_path.glob("damaged-*.db")] == [damaged]
    with closing(opened(tmp_path)) as store:
        assert (store.values["b"], list(store.health.losses)) == (2, [])


def test_what_a_full_disk_refused_is_saved_once_there_is_room(tmp_path):
    with closing(opened(tmp_path)) as store:
        store._database.execute("PRAGMA max_page_count = 1")
        store.write({"a": "x" * 100_000})
        assert "disk is full" in store.health.problem
        store.write({})  # the limit went with the connection
        assert store.health.problem == ""
    with closing(opened(tmp_path)) as store:
        assert len(store.values["a"]) == 100_000


def test_a_folder_that_cannot_be_made_is_only_an_alarm(tmp_path):
    (tmp_path / "file").touch()
    with closing(opened(tmp_path / "file" / "state")) as store:
        store.write({"a": 1})
        assert "will not be retained" in store.health.problem


STATE = {"loop/L": {"wanted": 0, "sp": 41.5}, "tag/L.kp": {"value": 2.0, "file": 1.0}}


def stored(folder):
    with closing(opened(folder)) as store:
        store.write(STATE, [(1.5, "ann", "L.SP", 1.0, 41.5)])
    return store.path


def test_no_flipped_bit_is_believed_or_keeps_state_from_being_saved(tmp_path):
    whole = stored(tmp_path / "whole").read_bytes()
    places = [place for place, byte in enumerate(whole) if byte]
    chance = random.Random(1)
    for number in range(150):
        shutil.copytree(tmp_path / "whole", folder := tmp_path / str(number))
        flipped = bytearray(whole)
        flipped[chance.choice(places)] ^= 1 << chance.randrange(1, 8)
        (folder / "state.db").write_bytes(flipped)
        with closing(opened(folder)) as store:
            assert store.values == STATE or store.values.pop(STATE_LOST)
            assert all(STATE[key] == value for key, value in store.values.items())
            store.write({"new": 1}, [(2.0, "ann", "L.SP", 1.0, 2.0)])
            store.write({})
            assert (store.health.problem, read(store.path).values["new"]) == ("", 1)


def test_a_state_that_has_gone_is_not_taken_for_a_first_start_unless_cold(tmp_path):
    for cold in (False, True):
        stored(tmp_path).unlink()
        with closing(opened(tmp_path, cold=cold)) as store:
            assert (STATE_LOST in store.values, bool(store.health.losses)) == (not cold, not cold)


@pytest.mark.parametrize("harm", [Path.unlink, lambda path: path.write_bytes(b"x" * 9000)])
def test_a_file_that_is_harmed_while_in_use_is_written_anew(tmp_path, harm):
    stored(tmp_path)
    with closing(opened(tmp_path)) as store:
        harm(store.path)
        store.write({})
        assert (read(store.path)[:2], len(store.health.losses)) == ((STATE, ""), 1)


def test_a_change_that_could_not_be_saved_makes_the_next_start_wary(tmp_path):
    stored(tmp_path)
    with closing(opened(tmp_path)) as store:
        store._database.execute("PRAGMA max_page_count = 1")
        store.write({"loop/L": "x" * 100_000}, vital=True)
    with closing(opened(tmp_path)) as store:
        assert "could not be saved" in store.values.pop(STATE_LOST)
        assert store.values == STATE


def test_a_link_to_a_card_that_is_not_there_is_not_an_empty_folder(tmp_path):
    stored(tmp_path / "card")
    (tmp_path / "state").symlink_to(tmp_path / "mounted")
    with closing(opened(tmp_path / "state")) as store:
        assert "cannot be read" in store.values[STATE_LOST]
        store.write({"loop/L": {"wanted": 1}, STATE_LOST: None})
        (tmp_path / "card").rename(tmp_path / "mounted")
        store.write({})
        assert read(store.path).values == STATE | {"loop/L": {"wanted": 1}}
        assert len(list(read_changes(store.path))) == 1


def is_trusted(folder):
    with closing(opened(folder)) as store:
        return STATE_LOST not in store.values


async def test_a_write_that_was_answered_while_the_file_was_stuck_is_noted(tmp_path, monkeypatch):
    monkeypatch.setattr(state_writer, "_PATIENCE", 0.2)
    path = stored(folder := tmp_path / "state")
    with closing(opened(folder)) as store, closing(sqlite3.connect(path)) as reader:
        reader.execute("BEGIN").execute("SELECT * FROM retained").fetchall()
        saving = asyncio.create_task((feeder := state_writer.StateWriter(store)).run())
        feeder.put("loop/L", "off")
        await feeder.saved()
        await until(lambda: lock.is_behind(folder))
        reader.rollback()
        await until(lambda: not lock.is_behind(folder))
        saving.cancel()
    assert read(path).values["loop/L"] == "off"


def test_a_backup_of_state_that_is_behind_says_so_and_is_not_trusted(tmp_path):
    stored(folder := tmp_path / "state")
    (tmp_path / "stick" / "lost+found").mkdir(parents=True)
    assert back_up(folder, tmp_path / "stick") == (["lock", "state.db"], [])
    assert not lock.is_behind(tmp_path / "stick")
    lock.write_note(folder, behind=True)
    (folder / "history.db").write_text("rubbish" * 999)
    _, (behind, history) = back_up(folder, tmp_path / "later")
    assert ("could not be saved" in behind, "no history" in history) == (True, True)
    with closing(opened(tmp_path / "later", trust_backup=True)) as store:
        assert "could not be saved" in store.values[STATE_LOST]
    with pytest.raises(Failure, match="inside the state folder"):
        back_up(folder, folder / "pki" / "copy")


def test_a_lock_that_took_no_note_is_a_doubt(tmp_path):
    stored(tmp_path)
    (tmp_path / "lock").write_text("")
    assert not is_trusted(tmp_path)


def test_a_history_alone_shows_that_the_state_is_missing(tmp_path):
    (tmp_path / "history.db").touch()
    assert not is_trusted(tmp_path)


def test_a_disk_that_is_mounted_late_keeps_its_state_and_alarms(tmp_path):
    stored(tmp_path / "card")
    with closing(opened(folder := tmp_path / "state")) as store:
        store.write({"loop/L": {"wanted": (2, 3)}})
        store.path.touch()
        store.write({})
        assert not store.health.losses
        folder.rename(tmp_path / "underneath")
        (tmp_path / "card").rename(folder)
        store.write({})
        assert "not the file that this service wrote" in store.health.losses[0]
    assert [read(path).values for path in folder.glob("damaged-*.db")] == [STATE]
