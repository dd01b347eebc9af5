import pytest

from plcsvc.core.errors import BadInput
from plcsvc.core.quality import FORCED, GOOD, SENSOR_FAILURE, is_bad, is_good
from plcsvc.core.tags import Refusal, Role, User, Why
from tests.rig import Rig, condition, loop_table, signal, unit_table

RANGE = {"range": [0, 100]}


def rig_of(nodes=None, **signals):
    rig = Rig(unit_table(signal=signals), nodes=nodes, stored={})
    rig.scan()
    return rig


def test_an_input_is_scaled_and_alarms():
    rig = rig_of({"y": 20}, P={"input": signal("y", raw=[4, 20]), "alarms": {"high": 80}})
    assert (rig["P.PV"], rig["P.Alarms.Active"]) == (100, "High")
    rig.qualities["y"] = SENSOR_FAILURE
    rig.scan()
    assert (rig.quality("P.PV"), rig["P.Alarms.BadPV.Active"]) == (SENSOR_FAILURE, True)


def test_a_contact_must_stay_changed_for_its_debounce():
    rig = rig_of({"y": 1}, C={"input": condition("y", debounce=0.2), "alarms": {"off": True}})
    seen = []
    for rig.nodes["y"] in (0, 0, 1, 0, 0, 0):
        rig.scan()
        seen.append(rig["C.PV"])
    assert (seen, rig["C.Alarms.Active"]) == ([True] * 5 + [False], "Off")


def test_a_total_counts_only_a_good_flow_and_outlives_a_restart():
    rig = rig_of({"y": 60}, F={"input": signal("y"), "total": {"per": "1min", "cutoff": 1}})
    rig.scan(99)
    rig.qualities["y"] = SENSOR_FAILURE
    rig.scan(20)
    assert not is_good(rig.quality("F.Total.Value"))
    rig.qualities.clear()
    rig.nodes["y"] = 0.5
    rig = rig.stop().restarted()
    rig.scan(10)
    assert (rig["F.Total.Value"], rig["F.Total.Missed"]) == pytest.approx((10, 2))


def test_a_calculation_runs_after_its_inputs_and_is_bad_if_one_is():
    ratio = {"expression": "A.PV / B.PV", **RANGE}
    rig = rig_of(
        {"y": 600, "u": 3}, R=ratio, A={"input": signal("y", range=[0, 999])}, B={"value": 3}
    )
    assert (rig["R.PV"], rig.quality("R.PV")) == (200, GOOD)
    rig["B.PV"] = 0
    rig.scan()
    assert (is_bad(rig.quality("R.PV")), rig["R.Reason"]) == (True, "A.PV / B.PV divides by zero")
    rig["B.PV"], rig.qualities["y"] = 1, SENSOR_FAILURE
    rig.scan()
    assert (rig.quality("R.PV"), rig["R.Reason"]) == (SENSOR_FAILURE, "A.PV is Bad")


def test_a_circle_starts_passes_a_fault_on_and_recovers():
    a, b = {"expression": "B.PV + 1", **RANGE}, {"expression": "A.PV + Y.PV", **RANGE}
    rig = rig_of(A=a, B=b, Y={"input": signal("y")}, N={"expression": "N.PV + 1", **RANGE})
    rig.scan(4)
    assert (rig["N.PV"], rig["A.PV"], rig.quality("A.PV")) == (5, rig["B.PV"], GOOD)
    rig.qualities["y"] = SENSOR_FAILURE
    rig.scan(2)
    assert is_bad(rig.quality("A.PV"))
    rig.qualities.clear()
    rig.scan(2)
    assert (rig.quality("A.PV"), rig.quality("B.PV")) == (GOOD, GOOD)


@pytest.mark.parametrize(("written", "unit"), [("5", ""), ("5s", "s")])
def test_a_value_in_quotes_is_a_duration_only_if_it_has_a_unit(written, unit):
    rig = rig_of(V={"value": written})
    assert (rig["V.PV"], rig.engine.tags["V.PV"].tag.unit) == (5, unit)


def test_a_safe_value_may_be_in_quotes():
    rig = rig_of(O={"output": signal("u", safe="5")})
    rig.scan(2)
    assert rig.nodes["u"] == 5


def test_a_value_is_retained_until_the_file_gives_another():
    rig = rig_of(V={"value": 60})
    rig["V.PV"] = 70
    assert rig.restarted()["V.PV"] == 70
    assert rig.restarted(unit_table(signal={"V": {"value": 65}}))["V.PV"] == 65


def test_a_force_shows_is_obeyed_outlives_a_reload_and_not_a_restart():
    loop = loop_table() | {"pv": {"tag": "P.PV", **RANGE}}
    rig = Rig(unit_table(signal={"P": {"input": signal("y")}}, loop={"L": loop}), y=40, stored={})
    rig.scan()
    assert rig.engine.write("P.Force.On", True, User("op", Role.OPERATOR)).why is Why.ACCESS_DENIED
    rig["P.Force.On"] = True
    assert (rig["P.PV"], rig.quality("P.PV"), rig["PLC.Forces"]) == (40, FORCED, 1)
    rig["P.Force.Value"], rig.qualities["y"] = 55, SENSOR_FAILURE
    rig.redescribe()
    rig.scan()
    assert (rig["L.PV"], rig["L.ModeText"], rig["P.Reason"]) == (55, "Auto", "forced by test")
    assert rig["PLC.Forces"] == 1
    rig = rig.restarted()
    assert (rig["PLC.Forces"], rig["P.Force.On"]) == (0, False)


def horn(**keys):
    return rig_of({"u": 1}, H={"output": condition("u", **keys)})


@pytest.mark.parametrize("clean", [True, False])
def test_a_stop_outranks_a_forced_output(clean):
    rig = horn(safe=False)
    assert rig.nodes["u"] == 0
    rig["H.Force.Value"] = rig["H.Force.On"] = True
    assert (rig.scan(2), rig.quality("H.PV")) == (1, FORCED)
    assert rig.stop(clean).nodes["u"] == 0


@pytest.mark.parametrize("forced", [True, False])
def test_an_output_does_not_come_back_with_its_device(forced):
    rig = horn(safe=False)
    rig["H.PV"], rig["H.Force.On"] = True, forced
    rig.scan()
    rig.plant.state = "lost"
    rig.scan()
    assert not is_good(rig.quality("H.PV"))
    assert rig["H.Alarms.Fault.Cause"] == "Devices.plant.Alarms.Lost"
    with pytest.raises(Refusal, match="not now"):
        rig["H.PV"] = True
    rig.plant.state = "up"
    assert (rig.scan(2), rig["PLC.Forces"], rig["H.Alarms.Active"]) == (0, 0, "")


def test_an_output_with_no_safe_value_is_left_alone_until_it_is_written():
    rig = horn(range=[0, 50], raw=[0, 10])
    assert (rig.received, rig["H.PV"]) == ([], 5)
    rig["H.PV"] = 25
    assert (rig.scan(), rig.stop().nodes["u"]) == (5, 5)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "signal.S: a signal needs exactly one of input, expression, value, output"),
        ({"value": 1, "expression": "1"}, "signal.S.value: a signal needs exactly one"),
        ({"input": condition("y"), **RANGE}, "signal.S.range: belongs inside `input`"),
        ({"input": condition("y", unit="bar")}, "signal.S.input.range: is required with `unit`"),
        ({"expression": "1 + 2"}, "signal.S.range: is required, since the expression gives a"),
        ({"expression": "S.Pv > 1"}, "signal.S.expression: 'S.Pv': no such tag; did you mean"),
        ({"value": 200, **RANGE}, "signal.S.value: 200 must lie within its range"),
        ({"value": [1]}, "signal.S.value: must be true, false or a number"),
        ({"value": True, "alarms": {"high": 1}}, "signal.S.alarms.high: needs a signal with a"),
        ({"output": condition("u", safe=5)}, "signal.S.output.range: is required for a number"),
    ],
)
def test_a_wrong_table_is_explained(table, message):
    with pytest.raises(BadInput, match=message):
        rig_of(S=table)
