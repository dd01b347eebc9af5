import math

import pytest

from plcsvc.blocks.program.settings import ProgramSettings
from plcsvc.core.errors import BadInput
from plcsvc.core.quality import SENSOR_FAILURE, is_good
from tests.rig import Rig, condition, equipment, loop_table, signal, unit_table

PUMP = {"type": "tests.own_programs:Pump", "writes": ["M.Command", "N.PV", "L.SP"]}
ASKS = {"type": "tests.own_programs:Asks", "writes": ["M.Command"]}
DOUBLER = {"type": "tests.own_programs:Doubler", "writes": ["N.PV"]}


def table(program=PUMP, **keys):
    out = {"node": "ns=2;s=heat", "safe": 0}
    return unit_table(
        loop={"L": loop_table(out=out, on_fault="safe", sp_limits=[0, 90])},
        signal={"Y": {"input": signal("level")}, "N": {"value": 0}},
        motor={"M": equipment("u", interlocks={"trip": condition("trip")})},
        program={"P": program | keys},
    )


def pumping(*program, **keys):
    rig = Rig(table(*program, **keys), nodes={"heat": 50, "level": 10, "trip": 0}, stored={})
    rig.scan(3)
    rig.nodes["level"] = 90
    rig.scan(4)
    return rig


def test_it_drives_what_it_owns_and_shows_its_state():
    rig = pumping()
    assert (rig.nodes["u"], rig["M.Owner"], rig["N.PV"]) == (1, "P", 1)
    assert (rig["P.Variables.timer.q"], rig["P.Variables.rises.count"]) == (True, 1)
    rig["P.Parameters.high"] = 95
    assert rig.scan() == 0


@pytest.mark.parametrize(
    ("misdeed", "reason"),
    [
        ("divides", "ZeroDivisionError: division by zero (own_programs.py, line"),
        ("exits", "SystemExit"),
        ("trespasses", "it wrote 'Y.Force.On', which is not among its `writes`"),
        ("misspells", "it read 'Y.Pv': no such tag; did you mean 'Y.PV'?"),
        ("overreaches", "it wrote L.SP: 95 is outside 0 to 90"),
        ("hoards", "self.queue cannot be retained: it holds a deque"),
        ("outgrows", "self.check cannot be retained: it holds an integer of more than 4,300"),
        ("nests", "self.deep cannot be retained: it is nested more than 20 deep"),
        ("garbles", "self.names cannot be retained: it holds a text that is not valid Unicode"),
    ],
)
def test_a_scan_that_fails_leaves_no_trace_and_all_that_it_owned_is_made_safe(misdeed, reason):
    rig = pumping()
    scans, rig["P.Parameters.misdeed"] = rig["P.Variables.scans"], misdeed
    rig.scan(2)
    assert reason in rig["P.Reason"]
    assert (rig["N.PV"], rig["P.Variables.scans"], is_good(rig.quality("N.PV"))) == (
        1,
        scans,
        False,
    )
    assert (rig.nodes["u"], rig.nodes["heat"], rig["P.Alarms.Active"]) == (0, 0, "Fault")
    rig["P.Parameters.misdeed"] = ""
    rig = rig.restarted()
    assert (rig.scan(5), rig.nodes["heat"]) == (0, 0)
    rig["P.Resume"] = True
    assert (rig.scan(3), rig["L.ModeText"], is_good(rig.quality("N.PV"))) == (1, "Auto", True)


@pytest.mark.parametrize(("tag", "value"), [("P.Parameters.misdeed", "divides"), ("P.Hold", True)])
def test_a_value_that_nothing_keeps_current_is_not_good_after_a_kill(tag, value):
    rig = pumping()
    rig["P.Parameters.misdeed"] = ""  # Any write stores what the program has written so far.
    rig.scan()
    rig[tag] = value
    rig.scan()
    rig = rig.stop(clean=False).restarted()
    rig.scan()
    assert (rig["P.StateText"], is_good(rig.quality("N.PV"))) == ("Held", False)


@pytest.mark.parametrize("meanwhile", ["a reload", "a scan that waits for its input"])
def test_what_rose_while_the_service_was_down_is_no_edge(meanwhile):
    unit = unit_table(
        signal={"Y": {"input": signal("level", device="far")}, "N": {"value": 0}},
        motor={"M": equipment("u")},
        program={"P": PUMP | {"writes": ["M.Command", "N.PV"]}},
    )
    rig = Rig(unit, nodes={"level": 10}, stored={})
    rig.scan(3)
    rig = rig.stop().restarted()
    rig.nodes["level"] = 90
    if meanwhile == "a reload":
        rig.redescribe()
    else:
        rig.far.state = "connecting"
        rig.scan(2)
        rig.far.state = "up"
    rig.scan(3)
    assert (rig["P.StateText"], rig["P.Variables.rises.count"]) == ("Running", 0)


def test_an_interlock_in_the_scan_in_which_its_owner_stops_a_motor_is_no_trip():
    rig = pumping()
    rig.nodes |= {"level": 10, "trip": 1}
    assert (rig.scan(), rig["M.Alarms.Active"], rig["M.FirstOut"]) == (0, "", "")
    rig.nodes["trip"] = 0
    assert set(rig.trace(5)) == {0}
    rig.nodes["level"] = 90
    assert rig.scan(4) == 1


def test_a_cleared_interlock_starts_nothing_though_the_program_keeps_asking():
    rig = pumping()
    for rig.nodes["trip"] in (1, 0):
        assert set(rig.trace(5)) == {0}
    assert rig["P.Reason"] == "M.Command was refused: tripped by interlock trip; write Reset"
    rig["M.Reset"] = True
    assert (rig.scan(), "refused P" in rig.log) == (1, False)


@pytest.mark.parametrize(("resume", "runs"), [("manual", 0), ("auto", 1)])
def test_its_state_outlives_a_restart_which_makes_no_edge_and_starts_no_motor(resume, runs):
    rig = pumping(resume=resume)
    rig.nodes["level"] = 10
    rig.scan(12)
    rig.nodes["level"] = 90
    rig = rig.stop(clean=False).restarted()
    assert (rig.scan(9), rig["N.PV"], rig["P.StateText"]) == (runs, 1, "Running")
    assert rig["P.Alarms.Fault.Active"] != runs
    assert rig.engine.named["P"].runner._program.lowest == {1: (math.inf, None)}
    rig["M.Reset"] = True
    assert rig.scan() == 1


def test_a_reload_neither_loses_an_edge_nor_makes_one():
    rig = pumping(high=95)
    rig.reload(table(high=80))
    rig.scan()
    assert rig["N.PV"] == 0
    for rig.nodes["level"] in (10, 90):
        rig.redescribe()
        rig.scan()
    assert (rig["N.PV"], rig.scan(3)) == (1, 1)


def test_it_cannot_get_round_a_restart_by_resuming_a_sequence():
    file = table(ASKS, writes=["S.Resume"], tag="S.Resume")
    file["sequence"] = {"S": {"step": [{"name": "run", "set": {"M.Command": True}, "wait": 99}]}}
    rig = Rig(file, nodes={"heat": 0, "level": 10, "trip": 0}, stored={})
    rig.scan(3)
    rig["S.Start"] = rig["P.Resume"] = True
    assert rig.scan(3) == 1
    rig = rig.stop(clean=False).restarted()
    assert (set(rig.trace(9)), rig["P.Alarms.Active"]) == ({0}, "Fault")
    assert rig["P.Reason"].startswith("it asks to start S.Resume, which needs a person")
    rig["P.Resume"] = True
    assert rig.scan(5) == 1


@pytest.mark.parametrize(("resume", "starts"), [("manual", False), ("auto", True)])
@pytest.mark.parametrize("trouble", ["restart", "lost"])
def test_an_output_waits_for_a_person_as_a_motor_does(trouble, resume, starts):
    file = table(ASKS, writes=["H.PV"], tag="H.PV", resume=resume)
    file["signal"]["H"] = {"output": condition("h", safe=False)}
    rig = Rig(file, nodes={"heat": 0, "level": 10, "trip": 0, "h": 0}, stored={})
    rig.scan(3)
    assert rig.nodes["h"] == 1
    rig = rig.restarted() if trouble == "restart" else rig
    rig.plant.state = "connecting" if trouble == "restart" else "lost"
    rig.scan(3)
    rig.plant.state = "up"
    rig.scan(5)
    assert (rig.nodes["h"], rig["P.Alarms.Fault.Active"]) == (starts, not starts)
    if not starts:
        rig["P.Resume"] = True
    rig.scan(3)
    assert (rig.nodes["h"], rig["P.Alarms.Active"]) == (1, "")


@pytest.mark.parametrize(
    "keys",
    [
        {"resume_within": 1},
        {
            "profile": {
                "segments": [{"to": 80, "over": 0}, {"soak": 9}],
                "autostart": True,
                "holdback": 1,
                "holdback_limit": 1,
            }
        },
    ],
    ids=["resume_within", "holdback_limit"],
)
def test_it_cannot_end_a_loops_wait_for_a_person(keys):
    file = table(ASKS, writes=["L.Mode"], tag="L.Mode", value=2)
    file["loop"]["L"] |= keys
    rig = Rig(file, nodes={"heat": 0, "level": 10, "trip": 0}, stored={})
    rig.scan(3)
    rig.qualities |= {"y": SENSOR_FAILURE} if "resume_within" in keys else {}
    rig.scan(20)
    rig.qualities.clear()
    rig.received = []
    rig.scan(9)
    assert {value for node, value in rig.received if node == "heat"} == {0}
    assert "its mode must be set by hand" in rig["P.Reason"]


def test_its_resume_starts_no_pump_behind_a_valve_that_has_failed():
    file = table({"type": "tests.own_programs:Transfer", "writes": ["V.Command", "M.Command"]})
    file["valve"] = {"V": equipment("v", "open")}
    rig = Rig(file, nodes={"heat": 0, "level": 10, "trip": 0, "v": 0, "open": 0}, stored={})
    rig.nodes["open"] = rig.scan(3)
    assert (rig.scan(3), rig.nodes["v"]) == (1, 1)
    rig["P.Hold"] = True  # The valve sticks open.
    rig.scan(20)
    rig["P.Resume"] = True
    assert (set(rig.trace(5)), rig["P.StateText"]) == ({0}, "Held")
    assert rig["P.Reason"].startswith("V.Command was refused: it was not closed within 1 s")


def denied():
    file = table(ASKS)
    file["motor"]["M"]["permissives"] = {"full": {"expression": "Y.PV > 50"}}
    rig = Rig(file, nodes={"heat": 0, "level": 10, "trip": 0}, stored={})
    assert rig.scan(5) == 0
    return rig


def test_the_process_grants_a_start_that_a_permissive_had_denied():
    rig = denied()
    rig.redescribe()
    rig.nodes["level"] = 90
    assert rig.scan(2) == 1


def mend_a_sensor(rig):
    rig.qualities["level"] = SENSOR_FAILURE
    rig.scan(2)
    rig.nodes["level"] = 90
    rig.qualities.clear()


@pytest.mark.parametrize("change", [mend_a_sensor, lambda rig: rig.reload(table(ASKS))])
def test_neither_a_mended_sensor_nor_a_reload_grants_it(change):
    change(rig := denied())
    assert set(rig.trace(5)) == {0}
    rig["M.Reset"] = True
    assert rig.scan() == 1


def test_a_reload_to_another_class_starts_nothing():
    rig = pumping(high=95)
    rig.reload(table(ASKS))
    assert (set(rig.trace(5)), rig["P.Alarms.Active"]) == ({0}, "Fault")


def test_an_operator_takes_a_motor_back():
    rig = pumping()
    rig["M.Command"] = False
    assert (set(rig.trace(5)), rig["M.Owner"], rig["P.StateText"]) == ({0}, "", "Held")
    assert rig["L.ModeText"] == "Auto"
    rig["P.Resume"] = True
    assert (rig.scan(), rig["M.Owner"]) == (1, "P")


@pytest.mark.parametrize(("program", "state"), [(PUMP, "Held"), (DOUBLER, "Running")])
def test_after_a_bad_input_only_a_program_that_owns_nothing_goes_on_by_itself(program, state):
    rig = pumping(program)
    rig.qualities["level"] = SENSOR_FAILURE
    assert (rig.scan(2), rig["P.Alarms.Active"], is_good(rig.quality("N.PV"))) == (
        0,
        "Fault",
        False,
    )
    rig.qualities.clear()
    assert (rig.scan(5), rig["P.StateText"]) == (0, state)
    assert is_good(rig.quality("N.PV")) == (state == "Running")


def test_it_waits_quietly_for_a_device_that_has_yet_to_answer():
    rig = Rig(table(DOUBLER), nodes={"heat": 0, "level": 10, "trip": 0})
    rig.plant.state = "connecting"
    rig.scan(3)
    assert (rig["P.Reason"], rig["P.Alarms.Active"]) == ("waiting for the device", "")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"type": "Pump"}, "program.P.type: must name a class"),
        ({"type": "tests.own_programs:Pomp"}, "did you mean 'Pump'"),
        ({"hihg": 1}, "program.P.hihg: unknown key; did you mean 'high'"),
        ({"write": []}, "program.P.write: unknown key; did you mean 'writes'"),
        ({"writes": ["M.Comand"]}, r"program.P.writes\[1\]: 'M.Comand': no such tag; did you"),
        ({"reads": ["Y.Pv"]}, r"program.P.reads\[1\].tag: no such tag; did you mean 'Y.PV'"),
    ],
)
def test_a_wrong_table_is_explained(keys, message):
    with pytest.raises(BadInput, match=message):
        Rig(table(**keys))


def test_area_is_the_part_of_the_plant():
    assert ProgramSettings.model_validate(PUMP | {"area": "Pit"}).area == "Pit"


@pytest.mark.parametrize("keys", [{}, {"area": 2.5}, {"area": "2.5"}])
def test_a_parameter_may_not_be_called_like_a_key_of_the_table(keys):
    with pytest.raises(BadInput, match=r"P\.type: Volume has a parameter 'area'.*; rename the"):
        Rig(table() | {"program": {"P": {"type": "tests.own_programs:Volume", **keys}}})


def test_nothing_else_may_drive_what_it_owns():
    sequence = {"S": {"step": [{"name": "a", "set": {"M.Command": True}}]}}
    with pytest.raises(BadInput, match="sequence S drives that block too; give it one owner"):
        Rig(table() | {"sequence": sequence})


def test_a_restart_does_not_end_the_hold_of_a_failed_program_that_owns_nothing():
    rig = pumping(ASKS, writes=["N.PV"], tag="Y.PV")
    rig["P.Parameters.tag"] = "N.PV"
    rig = rig.stop().restarted()
    rig.scan(3)
    assert (rig["P.StateText"], rig["P.Alarms.Active"]) == ("Held", "Fault")
    assert not is_good(rig.quality("N.PV"))
    rig["P.Resume"] = True
    rig.scan(3)
    assert (rig["N.PV"], is_good(rig.quality("N.PV")), rig["P.Alarms.Active"]) == (1, True, "")


@pytest.mark.parametrize("by", ["reload", "restart"])
def test_another_class_keeps_the_attributes_that_it_has_too_and_the_rest_are_named(by):
    rig, file = pumping(), table(ASKS, type="tests.own_programs:Successor")
    scans = rig["P.Variables.scans"]
    if by == "reload":
        rig.reload(file)
    else:
        rig = rig.stop().restarted(file)
    rig.scan(3)
    assert (rig["P.Variables.scans"], rig["P.Variables.rises.count"]) == (scans, 1)
    assert rig.engine.named["P"].runner.variables.keys() == {"rises", "scans", "lowest"}
    (warning,) = (entry for entry in rig.engine.journal if "dropped" in entry.message)
    assert (warning.abnormal, warning.message.endswith(": lowest, timer")) == (True, True)


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_a_file_in_another_encoding_is_refused_with_the_remedy(tmp_path, monkeypatch, encoding):
    (tmp_path / "encoded.py").write_text('UNIT = "°C"\n', encoding)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(BadInput, match="save the file with the encoding UTF-8"):
        Rig(table(ASKS, type="encoded:P"))


def test_another_class_keeps_an_attribute_that_it_declares_as_none():
    rig = pumping(DOUBLER)
    rig.reload(table(DOUBLER, type="tests.own_programs:Successor"))
    assert rig.engine.named["P"].runner.variables["last"] == 180
