"""The invariants of the controller contract, for every law, inside a real loop."""

import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from plcsvc.control.catalogue import LAWS
from plcsvc.control.law import Learner
from plcsvc.engine.mode import Mode
from tests.rig import TUNINGS, Rig

VARIANTS = {
    **TUNINGS,
    "pid, weighted": {**TUNINGS["pid"], "setpoint_weight": 0, "derivative_weight": 1},
    "own": {"type": "tests.own_laws:Integrator"},
}
every_law = pytest.mark.parametrize("law", VARIANTS.values(), ids=VARIANTS)
percent = st.floats(0, 100)


def gain_of(law):
    """The name and value of the parameter that sets how hard the law acts."""
    name = next(key for key in law if key != "type") if len(law) > 1 else "gain"
    return f"Controllers.main.{name}", law.get(name, 0.05)


def frozen(law):
    """For tests whose PV ignores OUT, from which an estimator could only learn nonsense."""
    return {**law, "learning": False} if law["type"] in ("adaptive_pid", "pole_placement") else law


def test_every_built_in_law_is_covered():
    assert set(TUNINGS) == set(LAWS)


@every_law
@given(st.lists(st.tuples(percent, st.floats(), st.floats(0, 1000)), min_size=1, max_size=40))
def test_output_is_finite_and_within_limits(law, scans):
    rig = Rig(law=law, u=50, out={"limits": [10, 90]})
    for sp, pv, dt in scans:
        rig["SP"], rig.nodes["y"] = sp, pv
        assert 10 <= rig.scan(dt=dt) <= 90
        assert "controller" not in rig["Reason"]


@every_law
@given(percent, percent, percent)
def test_first_output_continues_from_the_device(law, sp, pv, out):
    assert Rig(law=law, sp=sp, y=pv, u=out).scan() == pytest.approx(out, abs=1e-9)


@every_law
@given(percent, percent, percent)
def test_manual_to_auto_has_no_bump(law, sp, pv, out):
    rig = Rig(law=law, sp=sp)
    rig.control(2)
    rig["Mode"], rig["OUT"], rig.nodes["y"] = Mode.MANUAL, out, pv
    rig.scan(3)
    rig["Mode"] = Mode.AUTO
    assert rig.scan() == pytest.approx(out, abs=1e-9)


@every_law
@given(percent, st.floats(0.1, 20), st.sampled_from([0.1, 10]))
def test_new_gain_moves_the_output_as_the_old_one_would(law, sp, seconds, factor):
    retuned, untouched = Rig(law=law, sp=sp), Rig(law=law, sp=sp)
    retuned.control(seconds)
    untouched.control(seconds)
    name, value = gain_of(law)
    retuned[name] = value * factor
    assert retuned.scan() == pytest.approx(untouched.scan(), abs=1e-9)


@every_law
def test_control_goes_on_while_a_client_retunes_in_every_scan(law):
    rig = Rig(law=law)
    name, value = gain_of(law)
    for scan in range(2000):
        rig[name] = value * (1 + 0.01 * (scan % 2))
        rig.control(0.1)
    assert rig["PV"] == pytest.approx(50, abs=0.05)


@every_law
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("mover", ["SP", "y"])
@given(error=st.floats(0.2, 20), reversal=st.floats(0.01, 20))
def test_output_leaves_a_limit_within_two_scans(law, side, mover, error, reversal):
    limit = 50 + 10 * side
    rig = Rig(law=frozen(law), y=50, u=50, out={"limits": [40, 60]})
    rig.scan()
    rig["SP"] = 50 + side * 20
    rig.scan(100, dt=60)
    rig["SP"] = 50 + side * error
    rig.scan(100, dt=60)
    saturated = rig.scan(30)
    assert saturated == pytest.approx(limit, abs=0.02)  # a tanh never quite gets there
    if mover == "SP":
        rig["SP"] = 50 - side * reversal
    else:
        rig.nodes["y"] = rig["SP"] + side * reversal
    assert min(side * rig.scan(), side * rig.scan()) < side * saturated


@every_law
def test_no_windup_behind_a_rate_limit(law):
    rig = Rig(law=frozen(law), y=50, u=50, out={"rate": 0.01})
    rig.scan()
    rig.nodes["y"] = 49.5
    peak = rig.scan(2000)
    rig.nodes["y"] = 50.5
    assert min(rig.scan(), rig.scan()) < peak


@every_law
def test_an_hour_in_manual_leaves_no_mark(law):
    rig = Rig(law=law, mode="manual", y=20, u=20)
    rig.scan(360, dt=10)
    rig["Mode"] = Mode.AUTO
    trace = rig.control(400)
    assert trace[0] == pytest.approx(20)
    if law["type"] == "predictive":  # It moves on the error itself, just as after a step of SP.
        steady = Rig(law=law, sp=20, y=20, u=20)
        steady.scan(5)
        steady["SP"] = 50
        assert trace[1] == pytest.approx(steady.scan())
    else:
        assert abs(trace[1] - 20) <= 3
    assert rig["PV"] == pytest.approx(50, abs=0.05)


@every_law
@pytest.mark.parametrize("reading", [math.nan, math.inf, -math.inf, 1e6])
def test_bad_pv_faults_the_loop_and_recovery_has_no_bump(law, reading):
    rig = Rig(law=law)
    held = rig.control(3)[-1]
    good, rig.nodes["y"] = rig.nodes["y"], reading
    for _ in range(3):
        assert rig.scan() == held
        assert rig["ActualMode"] == Mode.FAULT
        assert rig["Reason"].startswith("PV: ns=2;s=y reads")
    rig.nodes["y"] = good
    assert rig.control(400)[0] == pytest.approx(held)
    assert (rig["ActualMode"], rig["Reason"]) == (Mode.AUTO, "")
    assert rig["PV"] == pytest.approx(50, abs=0.05)


@every_law
def test_two_scans_at_the_same_time_change_nothing(law):
    rig = Rig(law=law)
    out = rig.control(2)[-1]
    assert rig.scan(dt=0) == out
    assert rig["ActualMode"] == Mode.AUTO


@every_law
def test_direct_action_controls_a_cooler(law):
    rig = Rig(law=law, action="direct", y=90, sp=60)
    rig.control(400, gain=-1, offset=90)
    assert rig["PV"] == pytest.approx(60, abs=0.05)
    assert rig["OUT"] == pytest.approx(30, abs=0.1)


@every_law
def test_state_is_plain_data_that_restores_the_law(law):
    rig = Rig(law=law)
    rig.control(5)
    original = rig.loop.laws.selected.law
    copy = type(original)(original.parameters, original.limits, original.pv_range)
    copy.restore(json.loads(json.dumps(original.save())))

    def step(law, pv):
        if isinstance(law, Learner):
            law.observe(pv, pv % 7, 0.1)
        demand = law.compute(50, pv, 0.1)
        law.applied(law.limits.clamp(demand))
        return demand

    for pv in range(20, 50):
        assert step(copy, pv) == step(original, pv)
