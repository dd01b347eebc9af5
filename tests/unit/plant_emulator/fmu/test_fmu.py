import math
import sys
import tempfile
from dataclasses import replace
from zipfile import ZIP_LZMA, ZipFile

import numpy as np
import pytest

from plant_emulator.fmu import archive
from plant_emulator.plant import Plant
from plcsvc.core.errors import BadInput
from plcsvc.core.quality import is_bad
from plcsvc.core.tags import Refusal
from plcsvc.files.document import Document
from plcsvc.lab.scenarios.simulation import simulate
from tests.fmu.build import ASSERT, CRASH, EXIT, HANG, build_fmu, description
from tests.lab import fopdt_loop, scenario_of
from tests.rig import TUNINGS, plc_table

FMU = {"model": "fmu", "file": "lag.fmu"}


@pytest.fixture(autouse=True)
def nothing_is_left(tmp_path, monkeypatch):
    (temporary := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    yield
    assert not list(temporary.iterdir())


def plant_of(folder, only_checking=False, **keys):
    units = {"R1": FMU | keys, "R2": {"model": "fopdt", "initial": {"u": 1}}}
    table = {"emulator": {"watchdog": 0.5}, "unit": units}
    return Plant(Document(folder / "plant.toml", table), only_checking)


@pytest.mark.parametrize("version", [2, 3])
def test_a_loop_controls_it_as_it_does_the_same_equations_in_python(tmp_path, version):
    build_fmu(tmp_path / "lag.fmu", version)
    steps = {20: {"L.SP": 30}, 40: {"plant.R1.Parameters.gain": 1.5}}
    python = {"model": "fopdt", "parameters": {"gain": 2, "time_constant": 5}, "initial": {"y": 7}}
    fmu = FMU | {"parameters": {"gain": 2, "lag": {"time": 5}}, "initial": {"y": 7}}
    traces = []
    for unit in (python, fmu):
        scenario = scenario_of(
            {"R1": unit}, plc_table(L=fopdt_loop(TUNINGS["pid"])), steps, duration=60
        )
        plant = replace(scenario.plant, path=tmp_path / "plant.toml")
        traces.append(simulate(replace(scenario, plant=plant)).trace["L.PV"])
    assert np.abs(traces[0] - traces[1]).max() < 1e-4 < traces[1].std()


def test_its_variables_are_tags_and_a_reset_starts_it_afresh(tmp_path):
    build_fmu(tmp_path / "lag.fmu")
    plant = plant_of(tmp_path, initial={"u": 10})
    units = {name: plant.tags[f"R1.{name}"].tag.unit for name in ("u", "y", "Parameters.lag.time")}
    assert units == {"u": "%", "y": "m", "Parameters.lag.time": "s"}
    for tag, value in (("Parameters.lag.time", 3), ("u", 101)):
        with pytest.raises(Refusal):
            plant.tags.write(f"R1.{tag}", value)
    for _ in range(2):
        plant.advance(10)
        plant.tags.write("R1.on", 0)
        plant.advance(20)
        assert plant.tags.read("R1.y") == pytest.approx(10 * (1 - 1 / math.e) / math.e)
        assert plant.tags.read("R1.high") == 1
        plant.reset()
    plant.close()


@pytest.mark.parametrize(
    ("trouble", "reason"),
    [
        (CRASH, "its FMU crashed (Segmentation fault). It last said: about to crash"),
        (HANG, "its FMU did not return within 0.5 s"),
        (ASSERT, "the tank is too full"),
        (EXIT, "its FMU ended its process, with status 7"),
    ],
)
def test_trouble_in_its_code_stops_its_unit_alone(tmp_path, trouble, reason):
    build_fmu(tmp_path / "lag.fmu")
    plant = plant_of(tmp_path)
    plant.tags.write("R1.Parameters.trouble", trouble)
    plant.advance(5)
    assert reason in plant.tags.read("R1.Reason")
    assert (is_bad(plant.tags["R1.y"].reading()[1]), list(plant.failures)) == (True, ["R1"])


def test_checking_runs_none_of_its_code(tmp_path):
    build_fmu(tmp_path / "lag.fmu")
    assert "R1.y" in plant_of(tmp_path, only_checking=True, parameters={"trouble": CRASH}).tags
    with pytest.raises(BadInput, match=r"unit.R1: cannot start: its FMU crashed"):
        plant_of(tmp_path, parameters={"trouble": CRASH})


def swap(old, new):
    return {"edit": lambda xml: xml.replace(old, new)}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (swap("CoSimulation", "ModelExchange"), "has no solver, as with Model Exchange"),
        (swap('fmiVersion="2.0"', 'fmiVersion="1.0"'), "is for FMI 1"),
        (swap("</fmiModel", "<"), "modelDescription.xml is not valid"),
        (swap("?>", '?><!DOCTYPE a [<!ENTITY b "c">]>'), "declares entities"),
        (swap('Identifier="lag"', 'Identifier="Lag"'), r"lacks '.*/Lag.so', and has '.*/lag.so'"),
        (swap('"output"', '"local"'), "has no output"),
        (swap('name="y"', 'name="Reason"'), "rename that signal"),
        (swap('unit="m"/>', '><Dimension start="2"/></Float64>') | {"version": 3}, "is an array"),
        (swap('name="high"', 'name="y"'), "has 2 signals named 'y'"),
        ({"modelDescription.xml": None}, "so it is no FMU"),
        ({"../escaped": "x"}, "lies outside it"),
        ({"resources\\..\\..\\escaped": "x"}, "lies outside it"),
        ({"/escaped": "x"}, "lies outside it"),
        ({"resources/huge": bytes(2**21)}, "would unpack to more than"),
    ],
)
def test_an_unfit_archive_is_explained(tmp_path, monkeypatch, keys, message):
    monkeypatch.setattr(archive, "LARGEST_UNPACKED", 2**20)
    build_fmu(tmp_path / "lag.fmu", **keys)
    with pytest.raises(BadInput, match=f"plant.toml: unit.R1.file: .*{message}") as error:
        plant_of(tmp_path)
    assert len(str(error.value).splitlines()) == 1


@pytest.mark.parametrize("cut", [slice(0), slice(200), slice(-30)])
def test_a_damaged_archive_is_explained(tmp_path, cut):
    path = build_fmu(tmp_path / "lag.fmu")
    path.write_bytes(path.read_bytes()[cut])
    with pytest.raises(BadInput, match="is damaged or no FMU"):
        plant_of(tmp_path)


def test_a_wrong_table_or_a_missing_extra_is_explained(tmp_path, monkeypatch):
    build_fmu(tmp_path / "lag.fmu")
    for keys, message in (
        ({"parameters": {"lag.tme": 1}}, "did you mean 'lag.time'"),
        ({"parameters": {"lag.time": 0}}, "must be greater than or equal to 0.01"),
        ({"parameters": {"trouble": 2**32 + 1}}, "less than or equal to 2147483647"),
        ({"sensors": {"tank": {"level": {"lag": 1}}}}, "needs quotes"),
        ({"model": "fopdt"}, "go together"),
        ({"file": "Lag.fmu"}, "there is no file"),
    ):
        with pytest.raises(BadInput, match=message):
            plant_of(tmp_path, **keys)
    monkeypatch.setitem(sys.modules, "fmpy", None)
    with pytest.raises(BadInput, match="pip install fmpy"):
        plant_of(tmp_path)


def test_damage_inside_an_lzma_archive_is_explained(tmp_path):
    with ZipFile(path := tmp_path / "lag.fmu", "w", ZIP_LZMA) as packed:
        packed.writestr("modelDescription.xml", description(2))
    whole = path.read_bytes()
    path.write_bytes(whole[:80] + bytes(40) + whole[120:])
    with pytest.raises(BadInput, match="is damaged or no FMU"):
        plant_of(tmp_path)


def test_odd_numbers_in_its_description_are_heeded(tmp_path):
    def edit(xml):
        tiny = '<DefaultExperiment stepSize="1e-12"/><ModelVariables>'
        xml = xml.replace(' max="100"', "").replace('start="1"', 'start="1e60"')
        return xml.replace("<ModelVariables>", tiny)

    build_fmu(tmp_path / "lag.fmu", edit=edit)
    with pytest.raises(BadInput, match="step_size: the model's own is 1e-12"):
        plant_of(tmp_path, only_checking=True)
    tags = plant_of(tmp_path, only_checking=True, step_size=0.1).tags
    assert tags.read("R1.Parameters.gain") == 1e30
    with pytest.raises(Refusal):
        tags.write("R1.u", -50)


def test_a_reset_does_not_run_a_new_export_under_the_old_names(tmp_path):
    build_fmu(tmp_path / "lag.fmu")
    plant = plant_of(tmp_path)
    build_fmu(tmp_path / "lag.fmu", **swap('name="y"', 'name="z"'))
    plant.reset()
    assert plant.tags.read("R1.Reason").endswith("exported anew; start the emulator again")
