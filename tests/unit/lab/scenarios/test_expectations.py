import pytest

from plcsvc.core.errors import BadInput
from plcsvc.lab.scenarios.simulation import simulate
from tests.lab import scenario_of

Y = "plant.R1.y"
# Damping 0.5 at 1 rad/s: it overshoots by 16.3 % at 3.63 s, and stays within 5 % from 5.29 s.
UNIT = {"model": "transfer_function", "parameters": {"numerator": [1], "denominator": [1, 1, 1]}}
STEPS = {0: {"plant.R1.u": 1}, 25: {"plant.R1.Sensors.y.bad": True}}


def verdict(**keys):
    expect = [{"tag": Y, **({} if "by" in keys else {"to": 20}), **keys}]
    scenario = scenario_of({"R1": UNIT}, None, STEPS, scan=0.01, duration=30, expect=expect)
    return simulate(scenario).verdicts[0]


@pytest.mark.parametrize(
    ("keys", "passed", "message"),
    [
        ({"max_overshoot": 17, "target": 1}, True, "16.3 % at 3.63 s"),
        ({"max_overshoot": 10, "target": "plant.R1.u"}, False, "16.3 % at 3.63 s, 6.3 over"),
        ({"within": [0.95, 1.05], "settles_by": 5.3}, True, "settled at 5.29 s"),
        ({"within": [0.95, 1.05], "settles_by": 5}, False, "5.29 s, 0.29 s late"),
        ({"within": [2, 3], "settles_by": 5}, False, "never settled"),
        ({"within": [1, 2], "by": 3}, True, "got there at 2.42 s"),
        ({"within": [1.2, 2], "by": 9}, False, "at 3.63 s, 0.037 outside"),
        ({"max_iae": 1.72, "target": 1}, True, "was 1.713"),
        ({"max_iae": 1.5, "target": 1}, False, "ended at 1.713, 0.213 over"),
        ({"max_step": 0.006}, True, "0.005463 at 1.21 s"),
        ({"max_step": 0.005}, False, "0.000463 over"),
        ({"max_step": 1, "to": 30}, False, "no good value at 25 s"),
        ({"tag": "plant.R1.Sensors.y.bad", "equals": True, "by": 25}, True, "was so at 25 s"),
        ({"tag": "plant.R1.Sensors.y.bad", "equals": True, "by": 24}, False, "was false at 24 s"),
        ({"tag": "plant.R1.Reason", "equals": "stopped"}, False, "was '' at 0 s"),
    ],
)
def test_a_verdict_says_when_and_by_how_much(keys, passed, message):
    result = verdict(**keys)
    assert message in result.message
    assert (result.passed, result.failed_at is None) == (passed, passed)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "needs exactly one of"),
        ({"tag": "plant.R1.z", "equals": 1}, "no such tag"),
        ({"max_iae": 1, "target": "plant.R1.z"}, "target: .*no such tag"),
        ({"max_iae": 1}, "target: is required"),
        ({"max_step": 1, "from": 20}, "needs two scans"),
        ({"equals": 1, "from": 1.001, "to": 1.002}, "no scan falls"),
        ({"within": [0, 1], "by": 31}, "after the end"),
    ],
)
def test_an_expectation_that_judges_nothing_is_an_error(keys, message):
    with pytest.raises(BadInput, match=message):
        verdict(**keys)
