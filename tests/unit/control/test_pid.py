import math

import pytest

from plcsvc.control.npid import NonlinearPid
from plcsvc.control.pid import Pid
from plcsvc.core.settings import Span
from tests.rig import TUNINGS, Rig


def started(law, **parameters):
    instance = law(law.Parameters(**parameters), Span(-1000, 1000), Span(0, 100))
    instance.start(0, 0, 0)
    return instance


def test_pi_step_response():
    law = started(Pid, kp=2, ti=10)
    outputs = [law.compute(1, 0, 0.5) for _ in range(20)]
    assert outputs[0] == pytest.approx(2.1)
    assert outputs[-1] == pytest.approx(4)  # one repeat of the P term per integral time


def test_derivative_acts_on_pv_and_is_filtered():
    law = started(Pid, kp=2, td=5, n=10)
    assert law.compute(1, 0, 1e-6) == pytest.approx(2)
    assert law.compute(1, -1, 1e-6) == pytest.approx(4 + 2 * 10, rel=1e-4)


def test_derivative_of_a_ramp():
    law = started(Pid, kp=2, td=5)
    *_, out = (law.compute(0, -0.1 * step, 0.1) for step in range(1, 201))
    assert out == pytest.approx(2 * (20 + 5 * 1))


def test_setpoint_weights():
    assert started(Pid, kp=2, ti=1e9, setpoint_weight=0.25).compute(4, 0, 1) == pytest.approx(2)
    law = started(Pid, kp=2, td=5, derivative_weight=0.5)
    assert law.compute(1, 0, 1e-6) == pytest.approx(2 + 2 * 10 * 0.5, rel=1e-4)


def test_no_derivative_kick_from_a_standing_error():
    rig = Rig(law={"type": "pid", "kp": 1, "ti": 1e6, "td": 100}, y=20, u=30)
    assert [rig.scan() for _ in range(5)] == pytest.approx([30] * 5, abs=1e-4)


def test_without_integral_action_the_transfer_offset_fades():
    rig = Rig(law={"type": "pid", "kp": 2, "ti": 0, "bias": 5}, y=40, u=70)
    assert rig.scan() == pytest.approx(70)
    assert rig.scan(50) == pytest.approx(25 + 45 / math.e)
    assert rig.scan(2000) == pytest.approx(25)


def test_ten_times_the_gain_leaves_no_step_afterwards_either():
    rig = Rig(law={"type": "pid", "kp": 1, "ti": 1e6}, y=40, u=30)
    rig.scan(5)
    rig["Controllers.main.kp"] = 10
    assert rig.scan(200) == pytest.approx(30, abs=0.01)


def test_bare_law_winds_up():
    rig = Rig(law={**TUNINGS["pid"], "anti_windup": False}, y=40)
    rig.scan(100, dt=8)
    rig["SP"] = 39
    assert rig.scan(100) == 100


def test_npid_gains_follow_the_error():
    f = 1 - math.exp(-4 * 0.5**2)
    law = started(NonlinearPid, a1=2, a2=1, b=3, c1=0, c2=0)
    assert law.compute(0.5, 0, 0.1) == pytest.approx((2 + f) * 0.5 + 3 * (1 - f) * 0.5 * 0.1)


def test_npid_damps_harder_while_the_error_grows():
    def derivative(errors):
        law = started(NonlinearPid, a1=1e-9, a2=0, b=0, c1=1, c2=4, n=1e15)
        return [law.compute(error, 0, 1.0) for error in errors][-1]

    assert derivative([5, 6]) == pytest.approx(5, rel=1e-4)
    assert derivative([6, 5]) == pytest.approx(-1, rel=1e-4)


def test_a_rate_limit_does_not_move_the_p_term_into_the_integral():
    rig = Rig(law={"type": "pid", "kp": 2, "ti": 3000}, y=50, u=30, out={"rate": 5})
    rig.scan()
    rig["SP"] = 70
    assert rig.scan(100) == pytest.approx(70, abs=0.2)
    rig["SP"] = 50
    assert rig.scan(100) == pytest.approx(30, abs=0.2)


def test_integral_band():
    rig = Rig(law={"type": "pid", "kp": 1, "ti": 10, "integral_band": 5}, y=40)
    assert rig.scan(2000) == pytest.approx(10)
    rig.nodes["y"] = 46
    assert rig.scan(100) == pytest.approx(8)
