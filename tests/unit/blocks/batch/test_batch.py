"""The shipped batch unit against the emulator's reactor, on a virtual clock."""

import json
import math

import numpy as np
import pytest

from plant_emulator.plant import Plant
from plcsvc.config.build import load_plc
from plcsvc.core.errors import BadInput
from plcsvc.core.quality import GOOD, SENSOR_FAILURE, WAITING
from plcsvc.core.tags import Refusal
from plcsvc.drivers.plant import PlantDriver, without_waiting
from plcsvc.engine.context import STATE_LOST, perform
from plcsvc.engine.mode import Mode
from plcsvc.files.demos import demo_folder
from plcsvc.files.document import Document
from tests.rig import revise

FOLDER = demo_folder("semibatch")


class Works:
    def __init__(self, stored=None, lab=True, sequences=None, **keys):
        document = Document.read(FOLDER / "plc.toml").override("plc", "scan", value=30)
        for key, value in {"autostart": False, "repeat": 1, **keys}.items():
            document = document.override("batch", "B1", key, value=value)
        if sequences:
            document = document.override("sequence", value=sequences)
        if not lab:
            document = document.override("batch", "B1", "quality", "yield", "source", value=None)
        settings, self.engine = load_plc(document, stored)
        self.definition = settings.blocks["B1"]
        self.plant = Plant(Document.read(FOLDER / "plant.toml"))
        self.driver = PlantDriver(self.plant, self.engine.devices["plant"])
        self.disk = dict(stored or {})
        self.sensor_failed = False
        self.time = 0.0

    def __getitem__(self, name):
        return self.engine.tags.read(f"B1.{name}")

    def __setitem__(self, name, value):
        self.engine.tags.write(f"B1.{name}", value)

    def run(self, minutes):
        for _ in range(round(2 * minutes)):
            self.plant.advance(self.time)
            without_waiting(self.driver.read())
            for channel in self.engine.devices["plant"].inputs:
                if self.sensor_failed and channel.address.node.endswith(".temperature"):
                    channel.fail(SENSOR_FAILURE, "is broken")
            self.engine.scan(self.time)
            without_waiting(self.driver.write())
            assert not self.engine.context.failures
            for job in self.engine.context.take_jobs():
                job.finish(perform(job.work))
            self.disk |= json.loads(json.dumps(self.engine.take_unsaved()))
            self.time += 30

    def begin(self):
        self["Start"] = True
        while self["StateText"] != "Running":
            self.run(0.5)

    def finish(self):
        while self["StateText"] == "Running":
            self.run(0.5)
        self.run(1)
        return self.plant.tags.read("R1.lab_yield")

    def batch(self):
        self.begin()
        return self.finish()


@pytest.fixture(scope="module")
def learned():
    """What is on disk after four batches."""
    works = Works(repeat=4)
    works["Start"] = True
    works.run(450)
    assert (works["Number"], works["StateText"], works["Remaining"]) == (4, "Complete", 0)
    return works.disk


def test_the_first_batch_matches_the_reference():
    works = Works()
    assert works.batch() == pytest.approx(39.462, abs=0.001)
    assert works["Tracked.temperature.PV"] == pytest.approx(39.809, abs=0.001)
    assert works["Tracked.temperature.RmsError"] == pytest.approx(1.07, abs=0.005)
    assert works["Quality.yield.Measured"] == pytest.approx(39.462, abs=0.001)
    assert works.plant.tags.read("R1.volume") == pytest.approx(101.75)


def test_the_controller_sees_no_hidden_state():
    nodes = {c.address.node for c in Works().engine.devices["plant"].inputs}
    seen = ("temperature", "analyser_a", "lab_yield", "lab_count", "ready")
    assert nodes == {f"ns=2;s=R1.{name}" for name in seen}


def test_learning_survives_a_restart(learned):
    works = Works(learned)
    assert (works["Number"], works["Learning.Reference"], works["StateText"]) == (4, 4, "Idle")
    assert works.batch() == pytest.approx(42, abs=0.01)


def test_inputs_keep_their_bounds_and_windows(learned):
    works = Works(learned)
    works["Quality.yield.Target"] = 55
    works.begin()
    feeds = []
    for _ in range(199):
        works.run(0.5)
        feeds.append(works["Inputs.feed"])
        assert 0 <= works["Inputs.jacket"] <= 60
    assert (max(feeds[:61]), max(feeds)) == (0, 1.5)


def test_going_back_resetting_and_freezing(learned):
    works = Works(learned)
    works["Learning.Reset"] = True
    works["Learning.Frozen"] = True
    assert works.batch() == pytest.approx(39.462, abs=0.001)
    assert works["Learning.Reference"] == 0
    works["Learning.Reference"] = 3
    assert works.batch() == pytest.approx(42, abs=0.02)
    restarted = Works(works.disk)
    assert (restarted["Learning.Reference"], restarted["Learning.Frozen"]) == (3, True)
    with pytest.raises(Refusal, match="batch 99 is not on record"):
        works["Learning.Reference"] = 99


def test_an_aborted_batch_teaches_nothing_and_ends_the_campaign(learned):
    works = Works(learned, repeat=5)
    works.begin()
    works.run(50)
    works["Abort"] = True
    works.run(30)
    assert (works["StateText"], works["Learning.Reference"]) == ("Aborted", 4)
    assert works.plant.tags.read("R1.feed") == works.plant.tags.read("R1.run") == 0
    assert works["Learning.Outcome"] == "batch 5 taught nothing: it was aborted"


def test_a_hold_stops_the_clock_and_the_feed(learned):
    works = Works(learned)
    works.begin()
    works.run(50)
    works["Hold"] = True
    works.run(10)
    assert (works["Elapsed"], works.plant.tags.read("R1.feed")) == (3000, 0)
    works["Resume"] = True
    works.finish()
    assert (works["StateText"], works["Learning.Reference"]) == ("Complete", 4)


@pytest.mark.parametrize(("minutes", "reference"), [(3, 5), (10, 4)])
def test_only_a_long_sensor_fault_spoils_a_batch(learned, minutes, reference):
    works = Works(learned)
    works.begin()
    works.run(50)
    works.sensor_failed = True
    works.run(minutes)
    assert works["Reason"] == "device plant: ns=2;s=R1.temperature is broken"
    assert works["Alarms.Active"] == "temperature.BadPV, Fault"
    works.sensor_failed = False
    assert works.finish() == pytest.approx(42, abs=0.02)
    assert works["Learning.Reference"] == reference


def test_manual_and_back_has_no_bump_and_the_real_inputs_are_recorded(learned):
    works = Works(learned)
    works.begin()
    works.run(50)
    with pytest.raises(Refusal):
        works["Inputs.feed"] = 0.2
    jacket = works["Inputs.jacket"]
    works["Mode"], works["Inputs.feed"] = Mode.MANUAL, 0.2
    works.run(5.5)
    assert works["Inputs.jacket"] == jacket
    works["Mode"] = Mode.AUTO
    works.run(0.5)
    assert (works["Inputs.jacket"], works["Inputs.feed"]) == pytest.approx((jacket, 0.2))
    assert works.finish() == pytest.approx(42, abs=0.3)
    assert np.array(works.disk["batch/B1/record/5"]["inputs"])[51:55, 1] == pytest.approx(0.2)
    assert works.batch() == pytest.approx(42, abs=0.1)


def test_with_no_result_tracking_learns_alone():
    works = Works(lab=False)
    yields = [works.batch() for _ in range(4)]
    assert works["Tracked.temperature.RmsError"] < 0.05
    assert abs(yields[-1] - 42) > 1
    assert works.engine.tags["B1.Quality.yield.Predicted"].reading()[1] == WAITING


def test_results_typed_in_a_batch_late_still_lead_to_the_target():
    works = Works(lab=False)
    result = works.batch()
    for number in range(1, 8):
        following = works.batch()
        works["Quality.yield.ForBatch"], works["Quality.yield.Measured"] = number, result
        result = following
    assert result == pytest.approx(42, abs=0.1)
    assert works.engine.tags["B1.Quality.yield.Predicted"].reading()[1] == GOOD


def test_it_waits_for_the_laboratory_but_not_for_ever():
    works = Works(lab=False, repeat=2, wait_for_lab="30min")
    works.batch()
    works.run(20)
    assert works["Reason"] == "waiting for the laboratory"
    works.run(12)
    assert works["Number"] == 2


def test_records_of_another_layout_are_kept_but_not_used(learned):
    stored = json.loads(json.dumps(learned).replace('"jacket"', '"shell"'))
    works = Works(stored)
    assert works["Learning.Reference"] == 0
    assert "learning starts afresh" in works.engine.journal[0].message


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "has version 2"),
        ('"steps": 100', '"steps": 50', "is for steps 50, not 100"),
        ('"b": [[[', f'"b": [[[{math.pi},', "is damaged"),
        ('"d": [', '"d": ' + "[" * 100_000, "is damaged"),
    ],
    ids=range(4),
)
def test_bad_model_files(tmp_path, old, new, message):
    path = tmp_path / "model.json"
    path.write_text((FOLDER / "model.json").read_text().replace(old, new))
    with pytest.raises(BadInput, match=rf"batch\.B1\.model: .*model\.json {message}"):
        Works(model=str(path))


def test_an_interlock_idles_the_inputs_and_holds_the_batch_until_resume(learned):
    hot = {"device": "plant", "node": "ns=2;s=R1.temperature", "above": 30}
    works = Works(learned, interlocks={"hot": hot})
    works.begin()
    while works["StateText"] == "Running":
        works.run(0.5)
    assert (works.plant.tags.read("R1.feed"), works["Alarms.Active"]) == (0, "Interlock")
    with pytest.raises(Refusal, match="interlock hot"):
        works["Resume"] = True
    works.run(60)
    assert (works["StateText"], works.plant.tags.read("R1.feed")) == ("Held", 0)
    assert works["Reason"] == "held by interlock hot; write Resume"
    works["Resume"] = True


def test_signals_take_alarms():
    tracked = Document.read(FOLDER / "plc.toml").table["batch"]["B1"]["tracked"]["temperature"]
    works = Works(tracked={"temperature": tracked | {"alarms": {"high": 39, "deviation": 1.5}}})
    seen = set()
    works.begin()
    for _ in range(199):
        works.run(0.5)
        seen.add(works["Alarms.Active"])
    assert seen == {
        "",
        "temperature.Deviation",
        "temperature.High",
        "temperature.High, temperature.Deviation",
    }
    assert works["Alarms.Tracked.temperature.High.Active"]


def test_a_batch_that_a_crash_cut_short_alarms_until_someone_acts():
    works = Works()
    works.begin()
    works.run(50)
    works = Works(works.disk)
    works.run(1)
    assert (works["StateText"], works["Alarms.Active"]) == ("Idle", "Fault")
    works["Abort"] = True
    works.run(1)
    assert works["Alarms.Active"] == ""


def test_a_reload_between_two_batches_leaves_the_campaign_as_it_was():
    def campaign(reload):
        works, feeds = Works(repeat=2), []
        works["Start"] = True
        for _ in range(300):
            works.run(0.5)
            feeds.append(works.plant.tags.read("R1.jacket_temperature"))
            if reload and works["StateText"] != "Running":
                revise(works.engine, [works.definition], [])
        return feeds

    assert campaign(reload=True) == campaign(reload=False)


@pytest.mark.parametrize("history", ["distrusted", "renamed"])
def test_autostart_never_applies_to_a_vessel_that_may_have_been_used(history):
    works = Works({STATE_LOST: "it was lost"} if history == "distrusted" else {})
    works.run(1)
    disk = {key: value for key, value in works.disk.items() if value is not None}
    if history == "renamed":
        disk = {key.replace("B1", "B0"): value for key, value in disk.items()}
    for _ in range(2):
        (works := Works(disk, autostart=True)).run(5)
        assert (works["StateText"], works["Number"]) == ("Idle", 0)
        disk = {key: value for key, value in works.disk.items() if value is not None}


def test_no_batch_begins_while_the_sequence_that_asked_for_it_is_held():
    step = {"name": "make", "set": {"B1.Start": True}, "until": "B1.Number > 2"}
    works = Works(repeat=2, sequences={"S": {"step": [step]}})
    works.engine.tags.write("S.Start", True)
    works.run(5)
    while works["StateText"] == "Running":
        works.run(0.5)
    works.engine.tags.write("S.Hold", True)
    works.run(60)
    assert (works["StateText"], works["Reason"]) == ("Complete", "waiting for S, which is Held")
    works.engine.tags.write("S.Resume", True)
    works.run(60)
    assert works["StateText"] == "Running"
