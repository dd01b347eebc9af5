import json
import math
import tomllib
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from plant_emulator.plant import Plant
from plcsvc.cli.app import app
from plcsvc.control.process import Process
from plcsvc.control.rules import Gains
from plcsvc.core.errors import BadInput
from plcsvc.files.document import Document
from plcsvc.lab.logs.options import Options
from plcsvc.lab.scenarios.scenario import Scenario
from plcsvc.lab.scenarios.simulation import simulate
from plcsvc.lab.tuning import genetic
from plcsvc.lab.tuning.compare import compare, recommended
from plcsvc.lab.tuning.identify import identify
from plcsvc.lab.tuning.response import as_unit
from plcsvc.lab.tuning.rules import by_rule, margins, ultimate, with_ultimate
from tests.rig import loop_table, plc_table

FIRST, SECOND = Process(-1.7, (40.0,), 13.3), Process(2.5, (50.0, 20.0), 15.0)
STEPS = {0: 10, 40: 30, 300: 5, 420: 20}


def logged(path, process, steps=STEPS, noise=0.1, start=0, law=None, seed=1, until=700):
    """From the emulator, at uneven times with a gap, and with the time repeated at each step."""
    chance, unit = np.random.default_rng(seed), as_unit(process, 60, steps[0])
    unit.setdefault("initial", {"u": steps[0]})
    plant = Plant(Document(Path(), {"unit": {"R": unit}}))
    times = [
        t for t in np.cumsum(chance.uniform(0.2, 1.4, 2 * until)) if t < until and not 230 < t < 260
    ]
    lines, u = ["time,u,y"], steps[0]
    for time in sorted([*times, *steps]):
        plant.advance(time)
        y = plant.tags.read("R.y") + noise * chance.normal()
        rows = [u, steps[time]] if time in steps else [u]
        u = law(rows[-1], y, time) if law else rows[-1]
        plant.tags.write("R.u", float(u))
        lines += [f"{time},{each},{y}" for each in ([u] if law else rows) if time >= start]
    path.write_text("\n".join(lines))
    return path


def found(path, process=FIRST, before=None):
    model = "fopdt" if len(process.time_constants) == 1 else "sopdt"
    return identify(path, Options(), model, before)


def numbers(process):
    return [process.gain, *process.time_constants, process.dead_time]


@pytest.mark.parametrize("process", [FIRST, SECOND])
@pytest.mark.parametrize("start", [0, 45, 90], ids=["at rest", "in the dead time", "moving"])
def test_a_known_model_is_recovered_within_3_per_cent(tmp_path, process, start):
    result = found(logged(tmp_path / "a", process, start=start), process)
    assert numbers(result.fit.process) == pytest.approx(numbers(process), rel=0.03)
    assert result.fit.rms_error == pytest.approx(0.1, rel=0.1)
    assert (result.fit.at_rest, result.warnings) == (not start, [])
    written = Plant(Document(Path(), tomllib.loads(result.as_plant_file())))
    assert written.tags.read("R1.y") == pytest.approx(
        60 + process.gain * (30 if start else 10), abs=0.3
    )


def test_closed_loop_data_and_a_step_before_the_log(tmp_path):
    def law(u, y, time):
        return 10 + 0.6 * (y - (43 if time // 150 % 2 == 0 else 10))

    closed = found(logged(tmp_path / "a", FIRST, {0: 10}, law=law))
    early = found(logged(tmp_path / "b", FIRST, {0: 10, 40: 30}, start=40.1), before=10)
    assert numbers(closed.fit.process) == pytest.approx(numbers(FIRST), rel=0.03)
    assert numbers(early.fit.process)[:2] == pytest.approx(numbers(FIRST)[:2], rel=0.03)


def test_the_intervals_hold_the_truth_about_as_often_as_they_claim(tmp_path):
    fits = [found(logged(tmp_path / "a", FIRST, noise=1, seed=seed)).fit for seed in range(10)]
    errors = [np.subtract(numbers(f.process), numbers(FIRST)) / numbers(f.margins) for f in fits]
    assert 0.3 < np.std(errors) < 0.75  # 1/1.96 if they are exact


@pytest.mark.parametrize(
    ("process", "keys", "why"),
    [
        (Process(0, (9.0,), 1), {}, "explains only"),
        (Process(0, (9.0,), 1), {"noise": 0}, "y never changes"),
        (FIRST, {"steps": {0: 0}}, "u never changes"),
        (
            Process(100, (1e4,), 1),
            {"steps": {0: 0, 40: 30}},
            "no sign of settling; give --model integrating",
        ),
        (FIRST, {"steps": {0: 0, 2: 9}, "until": 4}, "under 10 samples"),
    ],
)
def test_data_that_cannot_support_a_model(tmp_path, process, keys, why):
    with pytest.raises(BadInput, match=f"cannot support a model: .*{why}"):
        found(logged(tmp_path / "a", process, **keys))


def test_simc_has_its_published_margins():
    process = Process(3, (7.0,), 2)
    stable, gain, phase, peak = margins(process, by_rule(process, None)["SIMC PI"])
    assert (stable, round(gain, 2), round(phase, 1), round(peak, 2)) == (True, 3.14, 61.4, 1.59)


def test_the_tables_of_the_thesis_and_the_ultimate_point():
    process = Process(2, (10.0,), 2)
    rules, (ku, tu) = by_rule(process, None), ultimate(process)
    assert rules["Z-N open PI"] == pytest.approx((2.25, 6.6, 0))
    assert rules["Z-N open PID"] == pytest.approx((3, 4, 1))
    assert rules["Z-N closed PID"] == pytest.approx((ku / 1.7, tu / 2, tu / 8))
    assert ku * process.at_frequency(2 * math.pi / tu) == pytest.approx(-1)
    assert [margins(process, Gains(share * ku)).stable for share in (0.99, 1.01)] == [True, False]
    assert numbers(with_ultimate(2, ku, tu)) == pytest.approx(numbers(process))


@pytest.mark.parametrize("process", [FIRST, SECOND, Process(1, (5.0,), 0), Process(1, (1.0,), 30)])
def test_the_recommended_loop_is_robust_and_settles(process):
    best = recommended(compare(process, None))
    assert best.margins.peak_sensitivity <= 1.7
    assert best.response.settling_time
    # With no overshoot, the area under a load's response is ti/kp.
    assert best.response.load_iae == pytest.approx(
        best.gains.ti / best.gains.kp / abs(process.gain), rel=0.15
    )


@pytest.mark.parametrize("method", [genetic.evolve, genetic.evolve_differentially])
def test_the_search_finds_a_minimum_the_same_way_for_a_seed(method):
    def tried(seed):
        seen = []

        def evaluate(population):
            seen.extend(population.tolist())
            return ((population - [0.2, 0.7, 1.0]) ** 2).sum(1)

        method(evaluate, 3, 40, seed)
        return seen

    seen = tried(1)
    assert len(seen) == 40 * 40
    assert 0 <= np.min(seen) <= np.max(seen) <= 1
    assert abs(np.array(seen) - [0.2, 0.7, 1]).sum(1).min() < 0.01
    assert seen == tried(1) != tried(2)


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("process", [FIRST, SECOND])
def test_a_single_step_from_a_process_that_is_still_settling(tmp_path, process, noise):
    path = logged(tmp_path / "a", process, {0: 10, 1: 30, 160: 5}, noise, start=100, until=500)
    assert numbers(found(path, process).fit.process) == pytest.approx(numbers(process), rel=0.03)


def edited(path, edit):
    header, *rows = logged(path, FIRST).read_text().split("\n")
    rows = edit([[float(cell) for cell in row.split(",")] for row in rows])
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return found(path)


@pytest.mark.parametrize(("row", "value"), [(300, -9999), (100, 80), (-1, 2)])
def test_a_lone_spike_is_left_out_and_noted(tmp_path, row, value):
    def edit(rows):
        rows[row][2] = value
        return rows

    result = edited(tmp_path / "a", edit)
    assert numbers(result.fit.process) == pytest.approx(numbers(FIRST), rel=0.03)
    assert any("spikes left out: 1" in note for note in result.notes)


@pytest.mark.parametrize(
    ("edit", "warning"),
    [
        (lambda rows: [[t + 3600 * (t > 500), u, y] for t, u, y in rows], "clock jumped"),
        (lambda rows: [row for row in rows if not 35 < row[0] < 45], "u moved in a gap"),
    ],
)
def test_a_gap_that_matters_is_warned_of(tmp_path, edit, warning):
    assert warning in " ".join(edited(tmp_path / "a", edit).warnings)


def test_the_closed_loop_time_calms_the_recommendation_and_leaves_other_rules_alone():
    usual, calm = compare(FIRST, None), compare(FIRST, 600)
    assert recommended(calm, speed_given=True).gains.kp < recommended(usual).gains.kp / 10
    assert [each.as_data() for each in calm[2:]] == [each.as_data() for each in usual[2:]]


def test_a_loop_that_passes_round_a_resonance_is_not_called_unstable():
    ringing = Process(2.0, (9.0, 9.0), 30.0, 0.05)
    candidates = {each.rule: each for each in compare(ringing, None)}
    assert candidates["IMC PID"].margins.stable
    assert candidates["IMC PID"].margins.phase_margin > 0
    assert candidates["IMC PID"].response.tracking[-1] == pytest.approx(1, abs=0.05)


def test_an_unstable_loop_has_no_margins():
    candidates = compare(Process(0.01, (600.0,), 2.0, integrates=True), None)
    unstable = [each.margins for each in candidates if not each.margins.stable]
    assert {(each.gain_margin, each.phase_margin) for each in unstable} == {(None, None)}
    assert max(each.response.overshoot for each in candidates if each.response) < 200


@pytest.mark.parametrize("law", ["predictive", "adaptive_pid", "pole_placement"])
@pytest.mark.parametrize("process", [FIRST, SECOND])
def test_a_table_from_a_log_controls_the_plant_calmly(tmp_path, law, process):
    result = CliRunner().invoke(
        app, ["tune", str(logged(tmp_path / "a", process)), "--law", law, "--json"]
    )
    proposed = json.loads(result.stdout)
    assert proposed["law"]["peak_sensitivity"] <= 1.7
    table = tomllib.loads(proposed["toml"])["loop"]["TIC101"]["controllers"]["main"]
    assert table == {"type": law, **proposed["law"]["parameters"]}
    nodes = {"pv": {"node": "ns=2;s=R1.y"}, "out": {"node": "ns=2;s=R1.u"}}
    loop = loop_table(table, sp=60, action=proposed["action"], **nodes)
    unit = as_unit(process, 60 - 50 * process.gain) | {"initial": {"u": 50}}
    plant = Document(Path(), {"unit": {"R1": unit | {"sensors": {"y": {"noise": 0.1}}}}})
    steps = {"plc": "", "plant": "", "duration": 3000, "step": [{"at": 50, "set": {"L.SP": 80}}]}
    plc = Document(Path(), plc_table(scan=1, L=loop))
    pv = simulate(Scenario(Document(Path(), steps), plant, plc)).trace["L.PV"]
    assert pv.max() < 82
    assert pv[-200:].mean() == pytest.approx(80, abs=0.2)


def test_the_comparison_offers_the_predictive_law():
    model = ["tune", "--gain-per-second", "0.01", "--dead-time", "6"]
    shown = CliRunner().invoke(app, model).stdout
    assert "--law predictive" in shown
    assert 'type = "pid"' in shown
    slower = CliRunner().invoke(app, [*model, "--law", "predictive", "--closed-loop-time", "1min"])
    assert "gain_per_second = 0.01\ndead_time = 6.0\nsample_period = 12.0\n" in slower.stdout


@pytest.mark.parametrize(
    ("heading", "loop"), [("LIC2.OP [%],LIC2.PV [%]", "LIC2"), ("FIC1.OP,LI2.PV", "TIC101")]
)
def test_a_level_from_a_log_is_ready_to_paste_and_to_try(tmp_path, heading, loop):
    log, plant = tmp_path / "level.csv", tmp_path / "plant.toml"
    rows = (f"{t},{40 if t < 50 else 45},{60 - 0.02 * max(t - 56, 0):.2f}" for t in range(300))
    log.write_text("\n".join([f"time,{heading}", *rows]))
    columns = [str(log), "--input", "2", "--output", "3"]
    printed = CliRunner().invoke(app, ["tune", *columns]).stdout
    assert f"[loop.{loop}.controllers.main]" in printed
    assert f'add action = "direct" under [loop.{loop}]' in printed
    assert ("--loop" in printed) == (loop == "TIC101")
    CliRunner().invoke(app, ["identify", *columns, "--plant", str(plant)])
    tags = Plant(Document.read(plant)).tags
    assert all(name in plant.read_text() and name in tags for name in ("R1.u", "R1.y", "R1.load"))
