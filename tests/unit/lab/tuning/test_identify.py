"""Logs that once gave a wrong model or none, and synthetic tests of every kind."""

import time
import tomllib
from pathlib import Path

import numpy as np
import pytest

from plant_emulator.plant import Plant
from plcsvc.control.process import Process
from plcsvc.core.errors import BadInput
from plcsvc.files.document import Document
from plcsvc.lab.logs.options import Options
from plcsvc.lab.tuning.compare import compare, recommended
from plcsvc.lab.tuning.doubts import warnings_for
from plcsvc.lab.tuning.fit import fit
from plcsvc.lab.tuning.identify import identify
from tests.step_tests import step_test
from tests.unit.lab.tuning.test_tuning import logged, numbers

CASES = Path(__file__).parents[3] / "cases/logs"
BASE = 1.2, 40, 6
LEVEL, RINGING = Process(-0.02, (8.0,), 5.0, integrates=True), Process(2.0, (9.0, 9.0), 4.0, 0.25)


def case(name, model=None, **options):
    return identify(CASES / name, Options(**options), model, None)


@pytest.mark.parametrize(
    ("name", "options", "answer"),
    [
        ("base.csv", {}, BASE),
        ("time_per_pen.csv", {}, (1.2, 40, 30)),
        ("true_false.csv", {}, (24, 40, 6)),
        ("unit_min_de.csv", {}, BASE),
        ("status_column.csv", {}, BASE),
        ("no_time.csv", {"sample_period": 2}, BASE),
        ("no_input.csv", {"output": "T1"}, (24, 40, 6)),
        ("units_row.csv", {"input": "OUT", "output": "PV"}, BASE),
        ("dropout.csv", {}, BASE),
        ("logix_trend.csv", {"time": "Time"}, BASE),
        ("month_first.csv", {}, BASE),
        ("ha.csv", {}, BASE),
        ("overlap.csv", {}, BASE),
        ("workbook.xlsx", {}, BASE),
    ],
)
def test_the_same_test_as_people_save_it(name, options, answer):
    found = case(name, **options)
    assert (numbers(found.fit.process), found.warnings) == (pytest.approx(answer, rel=0.02), [])


@pytest.mark.parametrize("model", [None, "sopdt"])
@pytest.mark.parametrize("name", ["early2.csv", "early_wander.csv"])
def test_a_free_start_does_not_absorb_an_early_step(name, model):
    result = case(name, model).fit
    assert (result.process.gain, result.at_rest) == (pytest.approx(0.8, rel=0.03), True)
    assert result.process.time_constants[0] == pytest.approx(100, rel=0.05)


def test_two_lags_never_fit_worse_than_one_and_one_says_when_it_misleads():
    one, two = case("onoff.csv", "fopdt"), case("onoff.csv", "sopdt")
    assert numbers(two.fit.process) == pytest.approx((1500, 3500, 9, 8), rel=0.06)
    assert two.fit.rms_error < 0.2 < one.fit.rms_error
    assert "--model sopdt fits no worse" in one.warnings[0]


@pytest.mark.parametrize("name", ["level_step.csv", "level_pulse.csv"])
def test_a_level_is_recognised(name):
    data = case(name).as_data()
    assert (data["model"], data["gain_per_second"]) == (
        "integrating",
        pytest.approx(0.01, rel=0.02),
    )
    assert data["time_constants"][0] + data["dead_time"] == pytest.approx(11, rel=0.05)
    assert abs(data["dead_time"] - 6) < data["uncertainty"]["dead_time"]


def test_a_curve_with_no_input():
    assert -80 < case("cooldown.csv").fit.process.gain < -70


def test_a_test_inside_a_longer_export():
    assert "--start and --end" in " ".join(case("long_export.csv").warnings)
    found = case("long_export.csv", start="500", end="1500")
    assert numbers(found.fit.process) == pytest.approx((0.3, 80, 20), rel=0.05)


@pytest.mark.parametrize("time", [None, "1", "2"])
def test_a_log_with_no_time_asks_for_the_sample_period(time):
    with pytest.raises(BadInput, match="--sample-period"):
        case("no_time.csv", time=time)


def test_dropouts_are_named_and_can_be_kept():
    assert "PV: dropouts left out: 4, the first at line 102" in " ".join(case("dropout.csv").notes)
    with pytest.raises(BadInput, match="explains only"):
        case("dropout.csv", keep_outliers=True)


@pytest.mark.parametrize("process", [LEVEL, RINGING], ids=["integrating", "oscillating"])
def test_other_processes_are_found_written_as_plants_and_tuned(tmp_path, process):
    found = identify(logged(tmp_path / "a", process), Options(), None, None)
    assert numbers(found.fit.process) == pytest.approx(numbers(process), rel=0.1)
    assert found.fit.process.damping == pytest.approx(process.damping, rel=0.03)
    plant = Plant(Document(Path(), tomllib.loads(found.as_plant_file())))
    plant.advance(40)
    plant.tags.write("R1.u", 30.0)
    plant.advance(100)
    expected = np.interp(100, found.effect.time, found.fit.fitted)
    assert plant.tags.read("R1.y") == pytest.approx(expected, abs=0.3)
    best = recommended(compare(found.fit.process, None))
    assert best.margins.peak_sensitivity <= 1.7
    assert best.response.settling_time


@pytest.mark.parametrize("seed", range(12))
def test_a_synthetic_test_gives_its_gain_or_a_doubt(seed):
    test = step_test(seed)
    result = fit(test.cause, test.effect, test.cause.values[0], None)
    assert result.process.integrates == test.integrates
    is_near = result.process.gain == pytest.approx(test.gain, rel=0.25)
    assert is_near or warnings_for(result, test.cause, test.effect)


SECONDS = np.arange(200) * 2.0
STEP = np.where(SECONDS >= 60, 50.0, 30.0)
NOISE = np.random.default_rng(1).normal(0, 0.05, 200)
RESPONSE = 20 + 24 * (1 - np.exp(-np.maximum(SECONDS - 66, 0) / 40)) + NOISE
BRIEFLY = (SECONDS > 80) & (SECONDS < 88)


def saved(folder, heading, *columns, row_end="\n", **options):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    (folder / "log.csv").write_text(heading + "\n" + row_end.join(rows) + "\n")
    return identify(folder / "log.csv", Options(**options), None, None)


def clock(form, seconds=SECONDS):
    return [time.strftime(form, time.gmtime(46_710 + each)) for each in seconds]


@pytest.mark.parametrize(
    ("heading", "columns"),
    [
        ("Time,OUT,PV", (SECONDS, np.where(BRIEFLY, 0, STEP), RESPONSE)),
        ("Time,OUT,PV", (SECONDS, np.where(BRIEFLY, 32767, STEP), RESPONSE)),
        ("Time,OUT,PV", (SECONDS, [f"{u:g}%" for u in STEP], [f"{y:.2f} °C" for y in RESPONSE])),
        ("Time of day (s),OUT,PV", (SECONDS + 36_000, STEP, RESPONSE)),
        ("Time (ms),OUT,PV", (SECONDS * 1000 + 7e8, STEP, RESPONSE)),
        ("Time,OUT,PV", (clock("%M:%S.0"), STEP, RESPONSE)),
        ("Time,OUT,PV", (clock("%I:%M:%S"), STEP, RESPONSE)),
        ("Time,OUT,PV,Invalid", (SECONDS, STEP, np.where(BRIEFLY, 25, RESPONSE), BRIEFLY)),
        ("Time,OUT,PV,Quality", (SECONDS, STEP, np.where(BRIEFLY, 25, RESPONSE), 1 * BRIEFLY)),
    ],
)
def test_a_flaw_in_the_log_does_not_change_the_model(tmp_path, heading, columns):
    found = saved(tmp_path, heading, *columns)
    assert (numbers(found.fit.process), found.warnings) == (pytest.approx(BASE, rel=0.03), [])


def test_an_empty_line_after_each_row_is_no_sample(tmp_path):
    found = saved(tmp_path, "OUT,PV", STEP, RESPONSE, row_end="\n\n", sample_period=2)
    assert numbers(found.fit.process) == pytest.approx(BASE, rel=0.03)


def test_a_real_pulse_to_zero_is_kept(tmp_path):
    def rise(since):
        return 1.2 * (1 - np.exp(-np.maximum(SECONDS - since - 6, 0) / 40))

    y = RESPONSE - 50 * (rise(82) - rise(88))
    found = saved(tmp_path, "Time,OUT,PV", SECONDS, np.where(BRIEFLY, 0, STEP), y)
    assert (numbers(found.fit.process), len(found.cause.time)) == (
        pytest.approx(BASE, rel=0.03),
        200,
    )


def test_a_sensor_at_its_limit_and_an_input_with_a_unit_are_named(tmp_path):
    found = saved(tmp_path, "Time,OUT,PV", SECONDS, STEP, np.minimum(RESPONSE, 37))
    assert "PV stays at exactly 37" in found.warnings[0]
    with pytest.raises(BadInput, match=r"Speed has cells like '30\.0 rpm'"):
        saved(tmp_path, "Time,Speed,PV", SECONDS, [f"{u} rpm" for u in STEP], RESPONSE)


@pytest.mark.parametrize(("sp", "load"), [(10, 0), (0, 10)])
def test_a_closed_loop_shows_the_process_only_if_its_setpoint_moves(tmp_path, sp, load):
    y, integral, u, pv = 0.0, 0.0, [0.0] * 3, []
    for second, noise in zip(SECONDS, NOISE, strict=True):
        pv.append(y + noise)
        integral += (error := sp * (second > 60) - pv[-1]) / 20
        u.append(2 * (error + integral))
        y += (1.2 * (u[-4] + load * (second > 60)) - y) * (1 - np.exp(-2 / 40))
    if load:
        with pytest.raises(BadInput, match="OUT only answers PV"):
            saved(tmp_path, "Time,OUT,PV", SECONDS, u[3:], pv)
    else:
        found = saved(tmp_path, "Time,OUT,PV", SECONDS, u[3:], pv)
        assert numbers(found.fit.process) == pytest.approx(BASE, rel=0.03)
