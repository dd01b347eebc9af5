import sqlite3
from contextlib import closing

import pytest

from plcsvc.core.errors import Failure
from plcsvc.storage.store import Store, read_changes, reading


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
    with closing(opened(tmp_path)) as store, reading(store.path) as database:
        assert store.values == {"tag/L.Ratio": {"value": 2.0, "file": 1.0}}
        assert read_changes(database) == [(1.5, "ann", "L.Ratio", 1.0, 2.0)]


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
        assert "was damaged" in store.problem
    assert [path.read_bytes() for path in tmp_path.glob("damaged-*.db")] == [damaged]
    with closing(opened(tmp_path)) as store:
        assert (store.values, store.problem) == ({"b": 2}, "")


def test_what_a_full_disk_refused_is_saved_once_there_is_room(tmp_path):
    with closing(opened(tmp_path)) as store:
        store._database.execute("PRAGMA max_page_count = 1")
        store.write({"a": "x" * 100_000})
        assert "disk is full" in store.problem
        store.write({})  # the limit went with the connection
        assert store.problem == ""
    with closing(opened(tmp_path)) as store:
        assert len(store.values["a"]) == 100_000


def test_a_folder_that_cannot_be_made_is_only_an_alarm(tmp_path):
    (tmp_path / "file").touch()
    with closing(opened(tmp_path / "file" / "state")) as store:
        store.write({"a": 1})
        assert "will not be retained" in store.problem
