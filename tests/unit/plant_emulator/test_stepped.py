"""Models that advance themselves, the transfer matrix, and a valve's slip."""

import math
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from random import Random

import pytest

from plant_emulator.models import Signal, SteppedModel
from plant_emulator.pace import Pace
from plant_emulator.plant import Plant
from plcsvc.core.errors import BadInput
from plcsvc.files.document import Document
from plcsvc.lab.scenarios.simulation import simulate
from tests.lab import scenario_of


class Euler(SteppedModel):
    """So crude that any step off the grid would show."""

    inputs, outputs = {"u": Signal()}, {"y": Signal()}
    step_size = 0.5

    def start(self, given, u):
        self.y = 0.0
        return [self.y]

    def step(self, time, dt, u):
        self.y += dt * (u[0] - self.y)
        return [self.y] if u[0] >= 0 else None


class Stuck(Euler):
    def step(self, time, dt, u):
        while time > 1:
            math.sin(time)
        return [0.0]


def plant_of(folder=Path(), **unit):
    return Plant(Document(folder / "plant.toml", {"unit": {"R1": unit}}))


@pytest.mark.parametrize(
    "instruments", [{}, {"actuators": {"u": {"rate": 2, "lag": 0.3}}, "sensors": {"y": {"lag": 1}}}]
)
def test_results_never_depend_on_polling(instruments):
    readings = []
    for polls in (0, 200):
        plant, chance = plant_of(model=f"{__name__}:Euler", **instruments), Random(1)
        times = [(chance.uniform(0, 6), None) for _ in range(polls)]
        for time, value in sorted([*times, (0.5, 4), (2.2, 1), (2.7, 3), (6.1, None)]):
            plant.advance(time)
            if value:
                plant.tags.write("R1.u", value)
        readings.append(plant.tags.read("R1.y"))
    assert readings[0] == pytest.approx(readings[1], abs=1e-12)


def test_a_write_acts_from_the_next_point_of_the_grid():
    plant, seen = plant_of(model=f"{__name__}:Euler", step_size=0.1), []
    for time, value in ((0.3, 10), (0.4, 0), (0.45, 50), (0.5, 50), (0.6, -1), (0.7, 0)):
        plant.advance(time)
        plant.tags.write("R1.u", value)
        seen.append(plant.tags.read("R1.y"))
    assert seen[:5] == pytest.approx([0, 1, 1, 0.9, 5.81])
    assert "must each return a list of its 1 outputs" in plant.tags.read("R1.Reason")


def test_the_manuals_wrapper_of_tclab_warms_up_the_same_way_twice(tmp_path):
    page = (Path(__file__).parents[3] / "docs/how-to/use-your-own-plant.md").read_text()
    (tmp_path / "lab.py").write_text(re.search(r"# lab.py\n(.*?)```", page, re.DOTALL)[1])
    plant, readings = plant_of(tmp_path, model="lab:TcLab", initial={"Q1": 50}), []
    for _ in range(2):
        for time in range(0, 901, 100):
            plant.advance(time)
            readings.append(plant.tags.read("R1.T1"))
        plant.reset()
    assert (readings[:10], readings[9]) == (readings[10:], pytest.approx(51, abs=0.5))


def test_each_path_of_a_matrix_has_its_own_lags_and_dead_time():
    top = {"a": {"gain": 2, "time_constant": "1min", "dead_time": 10}, "b": {"gain": -1}}
    bottom = {"a": {"gain": 3, "time_constant": [20, 20], "dead_time": "1min"}}
    parameters = {"paths": {"top": top, "bottom": bottom}, "offsets": {"top": 5}}
    plant = plant_of(model="transfer_matrix", parameters=parameters, initial={"a": 1})
    plant.tags.write("R1.a", 2)
    plant.tags.write("R1.b", 4)
    plant.advance(9)
    assert [plant.tags.read(f"R1.{name}") for name in ("top", "bottom")] == [3, 3]
    plant.advance(80)
    expected = 5 - 2 * math.exp(-70 / 60), 6 - 6 / math.e
    assert [plant.tags.read(f"R1.{name}") for name in ("top", "bottom")] == pytest.approx(expected)
    with pytest.raises(BadInput, match="top is both an output and an input"):
        plant_of(model="transfer_matrix", parameters={"paths": {"top": {"top": {"gain": 1}}}})


@pytest.mark.parametrize(("slip", "moves"), [(0, [0, 5, 5, 5, 0]), (1, [0, 2, 2, 3.5, 3.5])])
def test_a_sticky_valve_jumps_by_its_slip(slip, moves):
    plant, seen = plant_of(model="fopdt", actuators={"u": {"stiction": 4, "slip": slip}}), []
    for command in (4, 5, 6, 6.5, 0):
        plant.tags.write("R1.u", command)
        seen.append(plant.tags.read("R1.True.u"))
    assert seen == moves


def test_a_model_that_hangs_fails_its_simulation():
    scenario = scenario_of({"R1": {"model": f"{__name__}:Stuck"}}, None, scan=1, duration=5)
    plant = scenario.plant.override("emulator", "watchdog", value=0.2)
    (failure,) = simulate(replace(scenario, plant=plant)).failures
    assert failure.endswith("its model did not return within 0.2 s")


@pytest.mark.parametrize(("cost", "loses"), [(0.5, False), (3, True)])
def test_a_plant_that_is_too_slow_loses_time_and_keeps_answering(cost, loses):
    """A second of process time takes `cost` seconds to compute."""

    class Slow:
        time, speed, wall = 0.0, 1.0, 0.0

        def advance(self, time):
            self.time, self.wall = time, self.wall + cost * (time - self.time)

    plant, waits = Slow(), []
    pace = Pace(plant, lambda: plant.wall)
    for pause in (0.05, 0.05, 0.7, *[0.05] * 100):
        plant.wall = began = plant.wall + pause
        pace.catch_up()
        waits.append(plant.wall - began)
    assert (max(waits) < 0.35, pace.lost > 0) == (True, loses)
    assert plant.time + pace.lost == pytest.approx(plant.wall, abs=1.3 if loses else 0.06)


def test_the_time_limit_prints_nothing_while_the_event_loop_is_kept_waiting():
    script = """if True:
        import asyncio, signal, time
        from plant_emulator import model_timer
        async def main():
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, print)
            model_timer._TICK = 0.001
            with model_timer.time_limit(60):
                time.sleep(1)
        asyncio.run(main())
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert not done.stderr
