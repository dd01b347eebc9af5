"""What the service hears of the scan, and when."""

import pickle
from types import SimpleNamespace

import pytest

from plcsvc.core.directory import TagDirectory
from plcsvc.core.quality import GOOD, SENSOR_FAILURE, UNCERTAIN, is_bad
from plcsvc.engine import block_tags
from plcsvc.scan.publisher import Publisher
from plcsvc.service.mirror import Mirror
from tests.rig import Rig, condition, loop_table, signal, unit_table


class Both(Rig):
    """The scan's end of the pipe, and the service's."""

    def __init__(self):
        loops = {"L": loop_table(alarms={"high": 80})}
        loops["M"] = loop_table() | {"pv": signal("z", unit="K"), "out": signal("v")}
        table = unit_table(loop=loops, signal={"D": {"input": condition("d")}})
        super().__init__(table, y=40, u=40, nodes={"z": 50.0, "v": 5.0, "d": 0.0})
        self.values, self.snapshots = Mirror(), 0
        self.values.begin(pickle.loads(pickle.dumps(self.engine.tags.declarations())), 0.0)
        self.publisher = Publisher(self.engine, SimpleNamespace(send=self.take), None, False)
        self.run(5)

    def take(self, snapshot):
        self.values.follow(pickle.loads(pickle.dumps(snapshot)))
        self.snapshots += 1

    def run(self, scans, pause=0.0):
        """Returns how many snapshots went."""
        before = self.snapshots
        for _ in range(scans):
            self.scan()
            self.publisher.taken(pause)
            self.publisher.publish(next_chance=0.1)
        return self.snapshots - before

    def differences(self):
        return [p.tag.name for p in self.engine.tags if self.values[p.tag.name][:2] != p.reading()]


def test_the_service_has_every_tag_as_the_scan_has_it():
    both = Both()
    for both.nodes["y"], both["SP"] in ((45, 50), (90, 50), (45, 100), (45, 50)):
        assert both.run(3) == 3
        assert not both.differences()
    both.redescribe()
    both.run(1)
    assert not both.differences()


def test_a_value_that_stands_still_keeps_its_time():
    both = Both()
    pv, out = both.values["L.PV"], both.values["L.OUT"]
    both.run(3)
    assert both.values["L.PV"] is pv
    assert both.values["L.OUT"].time > out.time


def test_a_value_that_went_and_came_back_has_a_new_time():
    both = Both()
    before = both.values["L.PV"]
    for both.nodes["y"] in (41.0, 40.0):
        both.run(1)
    assert both.values["L.PV"].value == before.value
    assert both.values["L.PV"].time > before.time


def test_a_tag_that_a_new_scan_process_lacks_is_bad():
    assert is_bad(Both().values["L.Controllers.main.Gone"].quality)


def test_a_write_shows_in_its_answer_even_if_it_restores_an_earlier_value():
    both = Both()
    both["Mode"] = 1
    for value in (10.0, 20.0, 10.0):
        both["OUT"] = value
        both.take(both.publisher.snapshot(after_writes=True))
        assert both.values["L.OUT"].value == value


def test_a_refusal_is_heard_of_with_the_scan_that_met_it():
    both = Both()
    both.devices["plant"].refuses = lambda _: True
    both.run(1)
    assert both.values["L.OUT"].quality == UNCERTAIN


@pytest.mark.parametrize(
    ("happen", "tag", "reading"),
    [
        (lambda rig: rig.nodes.update(d=1.0), "D.PV", (True, GOOD)),
        (lambda rig: rig.nodes.update(y=90.0), "L.Alarms.High.Active", (True, GOOD)),
        (lambda rig: rig.qualities.update(y=SENSOR_FAILURE), "L.PV", (41, SENSOR_FAILURE)),
    ],
)
def test_during_a_pause_only_analogue_values_wait(happen, tag, reading):
    both = Both()
    both.nodes["y"] = 41.0
    assert both.run(5, pause=1e6) == 0
    happen(both)
    assert both.run(1, pause=1e6) == 1
    assert both.values[tag][:2] == reading
    assert not both.differences()


def test_steady_tags_are_made_only_for_a_block_that_has_changed(monkeypatch):
    both, made, make = Both(), [], block_tags.all_points
    monkeypatch.setattr(
        block_tags, "all_points", lambda block: made.append(block.name) or make(block)
    )
    both.run(20)
    both.nodes["y"] = 90.0
    both.run(20)
    assert made == ["L"]


def test_loops_that_are_alike_share_their_declarations_and_keep_their_differences():
    engine = Both().engine
    one, other = (engine.tags.layout(name) for name in "LM")
    directory = TagDirectory([], {"L": one, "M": other})
    assert [*directory.values()] == [
        tag for tag in engine.tags.tags if tag.name[:2] in ("L.", "M.")
    ]
    assert (directory["M.PV"].unit, directory.get("M.Alarms.High.Active")) == ("K", None)
    assert Both().engine.tags.layout("L") is one
