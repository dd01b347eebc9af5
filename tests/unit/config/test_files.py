import re

import pytest

from plant_emulator.plant import Plant
from plcsvc.config.build import load_plc
from plcsvc.core.errors import BadInput, suggest
from plcsvc.files.demos import demo_folder, demo_names
from plcsvc.files.document import MAX_BYTES, Document
from plcsvc.lab.scenarios.expectations import Expectation

PLC = (demo_folder("fopdt") / "plc.toml").read_text()
PLANT = (demo_folder("fopdt") / "plant.toml").read_text()


@pytest.fixture
def load(tmp_path):
    def load(content, loader=lambda document: load_plc(document)[0]):
        path = tmp_path / "my.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return loader(Document.read(path))

    return load


@pytest.mark.parametrize("name", demo_names())
def test_demos_are_valid_and_agree_with_their_plants(name):
    settings, engine = load_plc(Document.read(demo_folder(name) / "plc.toml"))
    plant = Plant(Document.read(demo_folder(name) / "plant.toml"))
    assert settings.plc.speed == plant.settings.emulator.speed
    mapped = [str(each.node) for each in plant.settings.modbus.map.values()] if plant.modbus else []
    for device in engine.devices.values():
        for node in (channel.address.node for channel in (*device.inputs, *device.outputs)):
            assert node in mapped or node.removeprefix("ns=2;s=") in plant.tags


@pytest.mark.parametrize(
    "saved",
    [
        PLC.encode("utf-8-sig"),
        PLC.encode("utf-16"),
        PLC.encode("utf-16-le"),
        PLC.encode("utf-16-be"),
        PLC.encode("utf-32"),
        PLC.replace("\n", "\r\n"),
        PLC.replace("\n", "\r"),
        PLC.replace("kp =", "Kp =").replace('"auto"', '"AUTO"').replace("[plc]", "[PLC]"),
        PLC.replace("no_response", "No-Response").replace('type = "pid"', 'Type = "PID"'),
    ],
    ids=range(9),
)
def test_files_as_people_save_them(load, saved):
    assert load(saved) == load(PLC)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("kp =", "kpp =", "loop.TIC101.controllers.main.kpp: unknown key; did you mean 'kp'?"),
        ("sp =", "setpoint =", "setpoint: unknown key; did you mean 'sp'?"),
        ("kp =", "Gain =", "Gain: unknown key; did you mean 'kp'?"),
        ("scan =", "cycle_time =", "cycle_time: unknown key; did you mean 'scan'?"),
        ("ti =", "ki =", "ki: unknown key; give the integral time 'ti' instead, which is kp / ki"),
        ("ti =", "action =", "main.action: unknown key; it belongs in the loop's own table"),
        ("scan =", "setpoint =", "plc.setpoint: unknown key; choose from scan"),
        ("scan =", "scann =", "plc.scann: unknown key; did you mean 'scan'?"),
        ("[0, 150]", "[150, 0]", "loop.TIC101.pv.range: is the wrong way round; write [0, 150]"),
        ("[0, 150]", "[0, inf]", "pv.range: must be two finite numbers"),
        ("sp = 50", "sp = 500", "loop.TIC101.sp: 500 must lie within pv.range, 0 to 150"),
        ("sp = 50", "sp = true", "sp: must be a number"),
        ("sp = 50", 'alarms.high = "hot"', "alarms.high.limit: must be a valid number"),
        ("sp = 50", 'sp_rate = "1e40"', "sp_rate: must be a finite number"),
        ("[0, 150]", '["0", "inf"]', "pv.range: must be two finite numbers"),
        ("sp = 50", "sp = nan", "sp: must be a finite number"),
        ("sp = 50", "sp = 5,5", "write decimals with a point"),
        ("sp = 50", "sp = 50\nSP = 60", "repeats 'sp'"),
        ("sp = 50", 'controller = "mian"', "did you mean 'main'?"),
        ("controllers.main]", "controller]", "controller: only names the selected law; move this"),
        ("sp = 50", 'controller = { type = "pid" }', "move this table to `controllers.main`"),
        ("kp = 2.0", "kp = -2", "kp: must be greater than 0, not -2"),
        ("kp = 2.0", "", "kp: is required"),
        ('"15s"', '"15 parsecs"', "ti: '15 parsecs' is not a duration"),
        ('"15s"', "15s", "put a duration in quotes"),
        ('"auto"', "“auto”", "use straight quotes"),
        ('"auto"', '"atuo"', "mode: 'atuo' is not a choice; did you mean 'auto'?"),
        ('"pid"', '"pdi"', "type: 'pdi' is not built in; did you mean 'pid'?"),
        ('"pid"', '"nowhere:Law"', "type: cannot import 'nowhere'"),
        ('"pid"', '"json:JSONDecoder"', "must be a subclass of Law"),
        ('"pid"', '"tests.own_laws:Unfinished"', "must define compute"),
        ("ns=2;s=R1.y", "R1.y", "pv.node: 'R1.y' is not a NodeId"),
        ('pv = { device = "plant"', 'pv = { device = "plat"', "pv.device: there is no device"),
        (", safe = 0 }", ' }\non_fault = "safe"', 'out.safe: is required when on_fault is "safe"'),
        ("safe = 0", "safe = 101", "out.safe: 101 must lie within range"),
        ("127.0.0.1:4840", "0.0.0.0:4840", "insecure = true"),
        ("opc.tcp://127.0.0.1:4841", "http://x", "is not an endpoint"),
        ('"100ms"', '"0.1ms"', "the least is 1 ms"),
        ("TIC101", '"TIC 101"', "no dot or space"),
        ("TIC101", "PLC", "the service's own tags use this name"),
    ],
)
def test_bad_controller_files_name_the_file_the_key_and_the_remedy(load, old, new, message):
    with pytest.raises(BadInput, match=f"my.toml: .*{re.escape(message)}"):
        load(PLC.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"fopdt"', '"fodpt"', "unit.R1.model: 'fodpt' is not built in; did you mean 'fopdt'?"),
        ('"fopdt"', '"Tank.fmu"', "'Tank.fmu' is not built in; did you mean 'fmu'?"),
        ("dead_time =", "delay =", "delay: unknown key; did you mean 'dead_time'?"),
        ("gain =", "gian =", "unit.R1.parameters.gian: unknown key; did you mean 'gain'?"),
        ('"20s"', "0", "time_constant: must be greater than 0"),
        ("[unit.R1]", "[unit.R1]\ninitial = { yy = 1 }", "initial.yy: is neither a state nor"),
        ("[unit.R1]", "[unit.R1]\ninitial = { y = inf }", "initial.y: must be a finite number"),
    ],
)
def test_bad_plant_files(load, old, new, message):
    with pytest.raises(BadInput, match=f"my.toml: .*{re.escape(message)}"):
        load(PLANT.replace(old, new), Plant)


@pytest.mark.parametrize(
    ("old", "new"),
    [("sp = 50", 'sp = "50"'), ("sp = 50", 'alarms.high = "2.5"'), ("[0, 150]", '["-1", "150"]')],
)
def test_a_number_in_quotes_is_that_number(load, old, new):
    assert load(PLC.replace(old, new)) == load(PLC.replace(old, new.replace('"', "")))


def test_a_target_in_quotes_is_a_number_unless_it_is_a_tag():
    table = {"tag": "A.OUT", "max_iae": 1}
    assert Expectation.model_validate(table | {"target": "5"}).target == 5
    assert Expectation.model_validate(table | {"target": "A.SP"}).target == "A.SP"


def test_a_name_in_the_wrong_case_outranks_a_synonym():
    assert suggest("t1.Output", ["T1.out", "T1.output"]) == "did you mean 'T1.output'?"


def test_two_loops_may_not_drive_one_node(load):
    second = PLC[PLC.index("[loop.TIC101]") :].replace("TIC101", "TIC102")
    with pytest.raises(BadInput, match=r"TIC102\.out: loop\.TIC101\.out drives ns=2;s=R1\.u too"):
        load(PLC + second)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLC.encode("cp1252"), f"line {len(PLC[: PLC.index('°')].splitlines())} is not UTF-8"),
        (b"#" * (MAX_BYTES + 1), "larger than 4 MiB"),
        ("a = " + "[" * 100_000, "nested more than 32 deep"),
        ("a = " + "[" * 40 + "]" * 40, "nested more than 32 deep"),
        ("a." * 1_000_000 + "a = 1", "nested more than 32 deep"),
        ("a = " + "9" * 10_000, "not valid TOML"),
    ],
    ids=range(6),
)
def test_files_that_cannot_be_read(load, content, message):
    with pytest.raises(BadInput, match=message):
        load(content)


def test_a_password_in_an_endpoint_is_not_repeated(load):
    with pytest.raises(BadInput) as caught:
        load(PLC.replace("127.0.0.1:4841", "me:hunter2@127.0.0.1:4841"))
    assert "hunter2" not in str(caught.value)


def test_own_law_beside_the_file(load, tmp_path):
    (tmp_path / "beside.py").write_text("from tests.own_laws import Integrator as Mine")
    text = PLC[: PLC.index("type =")] + 'type = "beside:Mine"\npatience = "2min"'
    assert load(text).loop["TIC101"].controllers["main"].parameters.patience == 120


def test_a_law_may_not_have_a_parameter_called_description(load, tmp_path):
    (tmp_path / "worded.py").write_text(
        "from plcsvc.control.pid import Pid\n"
        "class Worded(Pid):\n"
        "    class Parameters(Pid.Parameters):\n"
        "        description: str = ''\n"
    )
    with pytest.raises(BadInput, match=r"type: Worded has a parameter 'description'.*; rename"):
        load(PLC.replace('"pid"', '"worded:Worded"\ndescription = "fast"'))
