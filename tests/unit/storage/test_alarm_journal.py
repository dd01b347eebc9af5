import sqlite3
from contextlib import closing

from plcsvc.core.alarm_state import Action
from plcsvc.service.alarm_statistics import statistics
from plcsvc.storage import alarm_journal
from plcsvc.storage.state_file import read_alarms
from plcsvc.storage.store import Store
from tests.rig import Rig

EXAMPLE = Rig().loop.fault_alarm.report(Action.CAME)._replace(acknowledged=False, event_id="ab")


def at(*times, **fields):
    return [EXAMPLE._replace(time=float(time), **fields) for time in times]


def test_entries_keep_their_order_whatever_the_clock_and_the_oldest_make_way(tmp_path, monkeypatch):
    monkeypatch.setattr(alarm_journal, "MOST_ENTRIES", 3)
    with closing(Store(tmp_path)) as store:
        store.open()
        store.write({}, alarms=(entries := at(900, 901, 5, 5)))
    assert list(read_alarms(store.path)) == entries[1:]
    backwards = alarm_journal.read_between(store.path, (1000, 0), (5, 4), 9)
    assert [place for place, _ in backwards] == [(901, 2), (5, 4)]


def test_a_damaged_file_keeps_the_entries_that_can_be_read(tmp_path):
    with closing(Store(tmp_path)) as store:
        store.open()
        store.write({"key": 1}, alarms=at(1, 2, 3))
    with closing(sqlite3.connect(store.path)) as database, database:
        database.execute("UPDATE retained SET value = '2'")
        database.execute("UPDATE alarms SET priority = 77 WHERE time = 2")
    with closing(Store(tmp_path)) as store:
        store.open()
    assert list(read_alarms(store.path)) == at(1, 3)


def test_a_journal_with_no_room_does_not_keep_the_state_from_being_saved(tmp_path):
    with closing(Store(tmp_path)) as store:
        store.open()
        store._database.execute("PRAGMA max_page_count = 1")
        store.write({"mode": "off"}, alarms=at(*range(200)))
        assert "alarm journal" in store.health.problem
    with closing(Store(tmp_path)) as store:
        store.open()
        assert store.values == {"mode": "off"}


def test_the_rate_counts_only_alarms_that_called_and_ignores_a_step_of_the_clock():
    hidden = at(1.7e9 + 5, acknowledged=True, name="Hidden")
    flood = at(*(1.7e9 + 400 + n for n in range(11)), name="Chatter")
    found = statistics([*at(0), *at(1.7e9), *hidden, *flood], end=1.7e9 + 1800)
    assert found.counts.most_common() == [("Chatter", 11), (EXAMPLE.name, 2)]
    assert (found.seconds, found.floods, round(found.mean_rate, 2)) == (1800, 1, 4.33)
