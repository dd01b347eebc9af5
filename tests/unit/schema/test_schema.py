"""The schemas are judged by a real validator, and against the readers that they describe."""

import json
import tomllib
from functools import cache
from pathlib import Path

import pytest
from jsonschema import Draft7Validator
from typer.testing import CliRunner

from plant_emulator.settings import PlantFile
from plcsvc.cli.app import app
from plcsvc.config.plc import plc_model
from plcsvc.core.errors import BadInput
from plcsvc.files.document import Document
from plcsvc.files.kinds import FileKind, kind_of
from plcsvc.lab.scenarios.scenario import ScenarioFile

ROOT = Path(__file__).parents[3]
READERS = {"controller": plc_model(), "plant": PlantFile, "scenario": ScenarioFile}

NODE = 'device = "ua", node = "ns=2;s=x"'
VALID = {
    "controller": f"""
        plc.scan = "100ms"
        device.ua.endpoint = "opc.tcp://127.0.0.1:4841"
        device.mb.endpoint = "modbus+tcp://127.0.0.1:5020"
        [loop.A]
        pv = {{ {NODE}, range = [0, 100] }}
        out = {{ device = "mb", node = "holding:0:int16", range = [0, 100] }}
        controllers.main = {{ type = "pid", kp = 2 }}
    """,
    "plant": 'unit.R.model = "cstr"',
    "scenario": 'plant = "plant.toml"\nplc = "plc.toml"\nduration = 10',
}


@cache
def validator(kind):
    schema = json.loads(CliRunner().invoke(app, ["schema", kind]).stdout)
    return Draft7Validator(schema)


def merged(table, change):
    both = {key for key in change if isinstance(table.get(key), dict)}
    return table | change | {key: merged(table[key], change[key]) for key in both}


def changed(kind, change):
    return merged(tomllib.loads(VALID[kind]), tomllib.loads(change))


@pytest.mark.parametrize("kind", FileKind)
def test_it_is_a_schema_of_draft_7(kind):
    Draft7Validator.check_schema(validator(kind).schema)


@pytest.mark.parametrize("folder", ["config", "tests/cases", "tests/releases"])
def test_every_file_of_the_project_passes(folder):
    documents = [Document.read(path) for path in (ROOT / folder).rglob("*.toml")]
    faults = [
        f"{document.path}: {fault.json_path}: {fault.message}"
        for document in documents
        for fault in validator(kind_of(document)).iter_errors(document.table)
    ]
    assert documents
    assert faults == []


LAW = "loop.A.controllers"
STEP = '[[sequence.Q.step]]\nname = "a"\n'
PROGRAM = 'program.P.type = "own:Logic"\n'
MATRIX = 'unit.M.model = "transfer_matrix"\nunit.M.parameters.paths.y.u'
# Each is a kind of file, a change that is right, and the piece of it to replace by a mistake.
CASES = [
    ("controller", 'plc.scan = "1.5 min"', "1.5 min", "soon"),
    ("controller", "plc.scan = 0.5", "0.5", "0"),
    ("controller", "plc.watchdog = 600", "600", "601"),
    ("controller", 'plc.speed = "lockstep"', "lockstep", "fast"),
    ("controller", "plc.cpus = [1]", "1", "1.5"),
    ("controller", "web.listen = 8080", "8080", "true"),
    ("controller", "history.enabled = false", "history", "histroy"),
    ("controller", "loop.A.sp_rate = 1", "sp_rate", "sp_speed"),
    ("controller", 'loop.A.mode = "auto"', "auto", "automatic"),
    ("controller", 'loop.A.pv.filter = "2s"', "2s", "-2s"),
    ("controller", "loop.A.pv.raw = [20, 4]", "[20, 4]", "[20]"),
    ("controller", "loop.A.sp_limits = [0, 50]", "[0, 50]", "50"),
    ("controller", "loop.A.alarms.high = 80", "80", "{ deadband = 1 }"),
    ("controller", "loop.A.alarms.low = { limit = 5, delay = 1 }", "delay", "dealy"),
    ("controller", f"loop.A.interlocks.hot = {{ {NODE}, value = 0 }}", 'device = "ua",', ""),
    ("controller", f'{LAW}.b = {{ type = "pid", kp = 1, ti = "1min" }}', "ti =", "a1 ="),
    ("controller", f'{LAW}.b = {{ type = "pid", kp = 1 }}', "pid", "pdi"),
    ("controller", f'{LAW}.b = {{ type = "pid", kp = 1 }}', ", kp = 1", ""),
    ("controller", f'{LAW}.b = {{ type = "pid", kp = 1 }}', 'type = "pid",', ""),
    ("controller", f'{LAW}.b = {{ type = "own:Constant", level = 1 }}', "own:", ""),
    (
        "controller",
        f'{LAW}.b.type = "pid"\n'
        f'{LAW}.b.schedule = {{ at = [0, 9], values = {{ kp = [1, 2], ti = ["1s", 2] }} }}',
        "[1, 2]",
        "1",
    ),
    ("controller", "device.mb.unit_id = 3", "mb", "ua"),
    ("controller", 'device.ua.security = "sign"', "ua", "mb"),
    ("controller", "device.mb.stop_bits = 2", "2", "3"),
    ("controller", 'device.c.endpoint = "modbus+rtu:///dev/ttyS0"', "modbus+rtu", "serial"),
    ("controller", "signal.S.value = -1", "signal.S", 'signal."S 1"'),
    ("controller", 'signal.S.value = "5min"', "5min", "five"),
    ("controller", f"signal.S.input = {{ {NODE}, debounce = 1 }}", "debounce", "filter"),
    ("controller", f"signal.S.input = {{ {NODE}, range = [0, 1], filter = 1 }}", "filter", "above"),
    ("controller", "signal.S = { value = true, alarms.on = true }", "on = true", "on = 1"),
    ("controller", f'valve.V = {{ out = {{ {NODE} }}, safe = "open" }}', "valve", "motor"),
    ("controller", f'{STEP}wait = "= A.PV"', "= A.PV", "A.PV"),
    ("controller", f'{STEP}until = "A.PV > 1"', '"A.PV > 1"', "1"),
    ("controller", f'{STEP}until = {{ tag = "A.PV", above = 1 }}', "above", "over"),
    ("controller", f'{STEP}set = {{ A.SP = 1, "A.Mode" = "auto" }}', "1", "[1]"),
    ("controller", f'sequence.Q.parameters = {{ a = 1, b.value = "2s" }}\n{STEP}', "value", "is"),
    ("controller", f"{PROGRAM}program.P.high = 1\nprogram.P.reads = []", "[]", '"A.PV"'),
    ("plant", "unit.R.parameters.Da = 0.1", "Da", "gain"),
    ("plant", 'unit.S.model = "tank"', "tank", "tnak"),
    ("plant", 'unit.S.model = "tank"', "tank", "fmu"),
    ("plant", 'unit.S.model = "tank"', "tank", "transfer_function"),
    ("plant", 'unit.S = { model = "own:Plant", parameters.size = 1 }', "parameters.", ""),
    ("plant", 'unit.R.sensors.temperature.lag = "2s"', "temperature", "coolant"),
    ("plant", "unit.R.actuators.coolant.stiction = 1", "1", "-1"),
    ("plant", "unit.R.initial.temperature = 1", "1", '"hot"'),
    ("plant", f'{MATRIX} = {{ gain = 1, time_constant = "2s" }}', "gain = 1,", ""),
    ("plant", f'{MATRIX} = {{ gain = 1, time_constant = ["2s", 1] }}', "2s", "long"),
    ("plant", 'modbus.map.R.coolant = "holding:0:int16"', "holding:0:int16", "40001"),
    ("plant", 'modbus.map."R.coolant" = { node = "coil:0", unit_id = 2 }', "unit_id", "unit"),
    ("scenario", 'step = [{ at = "1s", set = { A.SP = 1 } }]', 'at = "1s",', ""),
    ("scenario", 'expect = [{ tag = "A.PV", from = 1, within = [0, 1] }]', "from", "start"),
    ("scenario", 'expect = [{ tag = "A.PV", max_iae = 1, target = "A.SP" }]', '"A.SP"', "true"),
    ("scenario", 'vary.ranges.plant.R.Link.delay = ["1ms", 1]', '["1ms", 1]', "1"),
    ("scenario", 'tune = { vary.kp = [1, 2], method = "de" }', '"de"', '"pso"'),
]
OWN = """
from plant_emulator.models.fopdt import Fopdt
from plcsvc.control.pid import Pid
from plcsvc.logic import Program

class Constant(Pid):
    class Parameters(Pid.Parameters):
        kp: float = 1
        level: float

class Logic(Program):
    class Parameters(Program.Parameters):
        high: float

    def scan(self, tags, dt): ...

class Plant(Fopdt):
    class Parameters(Fopdt.Parameters):
        size: float
"""


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("schema")
    (folder / "schema_own.py").write_text(OWN)
    return folder / "file.toml"


@pytest.mark.parametrize(("kind", "change", "right", "wrong"), CASES, ids=lambda text: text[:30])
def test_the_schema_and_the_reader_agree(path, kind, change, right, wrong):
    good, bad = (
        changed(kind, text.replace("own:", "schema_own:"))
        for text in (change, change.replace(right, wrong))
    )
    Document(path, good).validate(READERS[kind])
    validator(kind).validate(good)
    with pytest.raises(BadInput):
        Document(path, bad).validate(READERS[kind])
    assert not validator(kind).is_valid(bad)


def test_init_links_every_file_to_its_schema(tmp_path):
    assert CliRunner().invoke(app, ["init", str(tmp_path)]).exit_code == 0
    files = list(tmp_path.rglob("*.toml"))
    assert {file.parent.name for file in files} == {tmp_path.name, "faults"}
    for file in files:
        directive, target = file.read_text().splitlines()[0].split()
        assert directive == "#:schema"
        schema = json.loads((file.parent / target).read_text())
        Draft7Validator(schema).validate(tomllib.loads(file.read_text()))


def test_init_does_not_overwrite_a_schema(tmp_path):
    (mine := tmp_path / "schemas/plant.json").parent.mkdir()
    mine.write_text("mine")
    with pytest.raises(BadInput, match=r"already holds schemas/plant\.json"):
        CliRunner().invoke(app, ["init", str(tmp_path)], catch_exceptions=False)
    assert list(tmp_path.rglob("*.*")) == [mine]
    assert mine.read_text() == "mine"
