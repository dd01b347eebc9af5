"""The history through steps of the clock, pruning and damage."""

import random
import sqlite3
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from plcsvc.storage.history_file import EARLIEST, FILE, LATEST, HistoryFile, microseconds
from plcsvc.storage.history_keeper import HistoryKeeper
from plcsvc.storage.history_writer import Batch
from plcsvc.storage.timeline import GAP, Stretch, Timeline

SECOND = 10**6
HOUR, DAY, YEAR = 3600 * SECOND, 86_400 * SECOND, 365 * 86_400 * SECOND
NOW = microseconds()


def run(folder, began, values, step=SECOND, age=30 * DAY, most_bytes=1e9, tag="PV"):
    """One run of the service, which records a value at each step and then prunes."""
    with closing(HistoryKeeper(folder, most_bytes, should_exist=False)) as keeper:
        rows = [(tag, (began + n * step, value, 0)) for n, value in enumerate(values)]
        assert keeper.append(Batch(began, began + len(rows) * step, rows), checkpoint=True)
        list(keeper.maintain(age, {tag}))
    return keeper


def rows(folder, first=EARLIEST, last=LATEST, tag="PV"):
    with closing(HistoryFile.open(folder / FILE)) as file:
        return [(time, value) for time, value, _ in file.rows(tag, first, last)]


def as_the_release_wrote_it(folder):
    with closing(sqlite3.connect(folder / FILE)) as database:
        database.execute("DROP TABLE stretches")


@pytest.mark.parametrize("by_the_release", [False, True])
@pytest.mark.parametrize("wrong", [NOW + YEAR, 1000 * SECOND], ids=["a year ahead", "in 1970"])
def test_one_start_with_a_wrong_clock_destroys_and_moves_nothing(tmp_path, wrong, by_the_release):
    run(tmp_path, NOW - 2 * DAY, range(1000))
    before = rows(tmp_path)
    if by_the_release:
        as_the_release_wrote_it(tmp_path)
    run(tmp_path, wrong, [1000, 1001])
    assert [value for _, value in rows(tmp_path)] == list(range(1002))
    run(tmp_path, NOW, [1002])
    after = rows(tmp_path)
    assert (after[:1000], after[-1]) == (before, (NOW, 1002))
    assert [value for _, value in after] == list(range(1003))


def test_after_a_step_back_the_latest_value_is_the_latest_and_none_is_hidden(tmp_path):
    run(tmp_path, NOW - 2 * HOUR, range(120), step=60 * SECOND)
    run(tmp_path, now := NOW - HOUR, [120])
    assert [value for _, value in rows(tmp_path, last=now)] == list(range(121))
    assert rows(tmp_path, now, EARLIEST)[0] == (now, 120)


@given(st.lists(st.tuples(st.integers(0, 300), st.integers(0, 30)), min_size=1, max_size=8))
def test_whatever_the_clock_did_times_are_shown_in_order_and_can_be_asked_for(runs):
    stretches = []
    for wall, length in runs:
        start = max(wall, stretches[-1].end + GAP) if stretches else wall
        stretches.append(Stretch(start, start + length, start - wall))
    timeline = Timeline(stretches)
    stored = [time for each in stretches for time in range(each.start, each.end + 2)]
    shown = list(map(timeline.shown, stored))
    assert shown == sorted(set(shown))
    assert timeline.shown(stretches[-1].start) == runs[-1][0]
    for first in range(shown[0] - 2, shown[-1] + 2, 7):
        low, high = timeline.stored(first, first + 20)
        asked = [time for time, at in zip(stored, shown, strict=True) if first <= at <= first + 20]
        assert [time for time in stored if low <= time <= high] == asked


def test_age_and_size_are_bounded_and_a_constant_is_not_forgotten(tmp_path):
    run(tmp_path, NOW - 1, [5.0], step=1, tag="SP")
    run(tmp_path, NOW, [n / 3 for n in range(200_000)], step=1, age=199_000)
    assert rows(tmp_path)[0][0] == NOW + 1000
    run(tmp_path, NOW + 200_000, [], most_bytes=1e6)
    assert 20_000 < len(rows(tmp_path)) < 60_000
    assert rows(tmp_path)[-1][0] == NOW + 199_999
    assert rows(tmp_path, tag="SP") == [(NOW - 1, 5.0)]
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 1e6


def test_a_row_in_the_future_does_not_make_the_size_limit_cut_deeper(tmp_path):
    run(tmp_path, NOW - 2 * DAY, [n / 3 for n in range(100_000)])
    as_the_release_wrote_it(tmp_path)
    with closing(sqlite3.connect(tmp_path / FILE)) as database, database:
        database.execute("INSERT INTO samples VALUES (1, ?, -1, 0)", (NOW + YEAR,))
    run(tmp_path, NOW, [7.5], most_bytes=(tmp_path / FILE).stat().st_size * 0.9)
    assert len(rows(tmp_path)) > 75_000
    assert [value for _, value in rows(tmp_path)[-2:]] == [-1, 7.5]


def test_a_prune_waits_for_a_reader_instead_of_letting_the_log_grow(tmp_path):
    run(tmp_path, NOW, [n / 3 for n in range(200_000)])
    with closing(HistoryKeeper(tmp_path, 2e6, True)) as keeper:
        keeper.open()
        with closing(HistoryFile.open(tmp_path / FILE)) as reader:
            reader.database.execute("BEGIN").execute("SELECT * FROM tags").fetchall()
            steps = keeper.maintain(YEAR, ())
            assert any(steps)
            assert (tmp_path / f"{FILE}-wal").stat().st_size < 4e5
        list(steps)
    assert (tmp_path / FILE).stat().st_size < 2e6


def zero_a_page(data):
    return data[: 4096 * 30] + bytes(4096) + data[4096 * 31 :]


@pytest.mark.parametrize(
    ("harm", "lost"),
    [(zero_a_page, 250), (lambda data: data.replace(b"PV", b"\xd0V", 1), 0)],
    ids=["a page", "a name"],
)
def test_all_that_can_be_read_is_saved_from_a_damaged_file(tmp_path, harm, lost):
    run(tmp_path, NOW, [n / 3 for n in range(20_000)])
    before = rows(tmp_path)
    (tmp_path / FILE).write_bytes(harm((tmp_path / FILE).read_bytes()))
    with closing(HistoryKeeper(tmp_path, 1e9, True)) as keeper:
        keeper.condemn("a test says so")
        next(keeper.maintain(YEAR, {"PV"}))  # The service stops in the middle of it.
        assert "was damaged" in keeper.health.losses[0]
    run(tmp_path, NOW + DAY, [1.5])
    *saved, latest = rows(tmp_path)
    assert (set(saved) <= set(before), latest) == (True, (NOW + DAY, 1.5))
    assert len(before) - len(saved) <= lost


def test_shared_memory_that_is_cut_short_between_two_writes_is_mended(tmp_path):
    with closing(HistoryKeeper(tmp_path, 1e9, False)) as keeper:
        for second in range(2):
            time = NOW + second * SECOND
            assert keeper.append(Batch(time, time + 1, [("PV", (time, second, 0))]), False)
            (tmp_path / f"{FILE}-shm").write_bytes(b"")
        assert "changed from outside" in keeper.health.losses[0]
    assert [value for _, value in rows(tmp_path)] == [0, 1]


def test_no_flipped_bit_keeps_history_from_being_kept(tmp_path):
    run(tmp_path, NOW, [n / 3 for n in range(30)])
    whole, chance = (tmp_path / FILE).read_bytes(), random.Random(1)
    places = [place for place, byte in enumerate(whole) if byte]
    for number in range(150):
        (folder := tmp_path / str(number)).mkdir()
        flipped = bytearray(whole)
        flipped[chance.choice(places)] ^= 1 << chance.randrange(1, 8)
        (folder / FILE).write_bytes(flipped)
        run(folder, NOW + DAY, [7.5], tag="new")
        assert [value for _, value in rows(folder, tag="new")] == [7.5]


def test_a_small_step_forward_ages_nothing(tmp_path):
    with closing(HistoryKeeper(tmp_path, 1e9, False)) as keeper:
        for second in (0, 1, 50):
            time = NOW + second * SECOND
            keeper.append(Batch(time, time + SECOND, [("PV", (time, second, 0))]), True)
        list(keeper.maintain(40 * SECOND, {"PV"}))
    assert [value for _, value in rows(tmp_path)] == [0, 1, 50]


def test_values_that_were_stored_ahead_are_saved_when_the_stretches_are_lost(tmp_path):
    run(tmp_path, NOW + YEAR, [0, 1])
    run(tmp_path, NOW, [2, 3])
    with closing(sqlite3.connect(tmp_path / FILE)) as database:
        query = "SELECT rootpage FROM sqlite_master WHERE name = 'stretches'"
        (page,) = database.execute(query).fetchone()
    with (tmp_path / FILE).open("r+b") as file:
        file.seek(4096 * (page - 1))
        file.write(bytes(8))
    run(tmp_path, NOW + HOUR, [4])
    assert [value for _, value in rows(tmp_path)] == [0, 1, 2, 3, 4]
