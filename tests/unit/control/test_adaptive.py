import math
import random

import numpy as np
import pytest
from scipy import signal

from plcsvc.control.adaptive_pid import ultimate_point
from plcsvc.control.estimator import Arx, Estimator, sampled_model
from plcsvc.control.imc_pid import ImcPid, imc_settings
from plcsvc.control.pole_placement import desired_polynomial, place_poles
from plcsvc.core.errors import BadInput
from plcsvc.core.settings import Span
from plcsvc.core.tags import Refusal
from plcsvc.engine.mode import Mode
from tests.lab import on_fopdt
from tests.rig import Rig

PLANT = sampled_model(2.0, 30, 8, -3, 2.0)
LAWS = {
    "adaptive_pid": {"type": "adaptive_pid"},
    "pole_placement": {"type": "pole_placement", "damping": 1, "natural_frequency": 0.15},
}
both = pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)


def excite(estimator, model, inputs, noise=1e-6, level=300.0):
    outputs = signal.lfilter([model.b1, model.b2], [1, model.a1, model.a2], inputs)
    for out, pv in zip(inputs, outputs, strict=True):
        estimator.update(level + pv, 40 + out, noise, 0.99, learn=True)


def steps(count=300, seed=1):
    return np.concatenate([[0], np.random.default_rng(seed).normal(size=count // 5).repeat(5)])


@pytest.mark.parametrize(("lag", "second"), [(30, 8), (5, 5), (3, 40)])
def test_the_prior_is_discretised_as_scipy_does(lag, second):
    b, a, _ = signal.cont2discrete(([-6, 2], np.convolve([lag, 1], [second, 1])), 2.0)
    expected = [*a[1:], *b[0][1:]]
    assert sampled_model(2.0, lag, second, -3, 2.0) == pytest.approx(expected, rel=1e-3)


def test_the_estimate_converges_whatever_the_operating_point():
    estimator = Estimator(sampled_model(1, 20, 2, 0, 2.0), 1.0)
    excite(estimator, PLANT, steps())
    assert estimator.model == pytest.approx(PLANT, abs=0.005)
    assert estimator.predicts_well


def test_noise_alone_teaches_nothing_and_the_covariance_stays_bounded():
    estimator, rng = Estimator(PLANT, 1.0), random.Random(1)
    for _ in range(5000):
        estimator.update(rng.gauss(0, 0.05), 0.0, 0.05, 0.9, learn=True)
    assert estimator.model == PLANT
    assert not estimator.predicts_well
    for sample in range(5000):  # a ramp excites one direction only
        estimator.update(float(sample), 0.0, 0.05, 0.9, learn=True)
    assert np.linalg.eigvalsh(np.subtract(estimator.ceiling, estimator.covariance)).min() > -1e-12


def test_the_design_places_the_poles():
    d = (*desired_polynomial(0.7, 0.2, 2.0), 0, 0)
    *q, p1 = place_poles(PLANT, *d)
    open_loop = np.convolve(np.convolve([1, PLANT.a1, PLANT.a2], [1, p1]), [1, -1])
    assert open_loop + np.convolve([0, PLANT.b1, PLANT.b2], q) == pytest.approx([1, *d], abs=1e-9)
    assert d[0] == pytest.approx(-2 * math.exp(-0.28) * math.cos(0.4 * math.sqrt(0.51)))


def test_high_damping_does_not_overflow():
    assert desired_polynomial(450, 0.3, 20) == pytest.approx((-math.exp(-20 / 3000), 0))


def test_a_singular_design_is_refused():
    assert place_poles(Arx(-1.4, 0.45, 1.0, -0.5), -1, 0.25, 0, 0) is None


def test_the_ultimate_gain_puts_poles_on_the_unit_circle():
    gain, period = ultimate_point(PLANT, 2.0)
    pole = np.roots([1, PLANT.a1 + gain * PLANT.b1, PLANT.a2 + gain * PLANT.b2])[0]
    assert (abs(pole), abs(np.angle(pole))) == pytest.approx((1, 2 * math.pi * 2.0 / period))


@both
@pytest.mark.parametrize("gain", [0.7, 4])
@pytest.mark.parametrize(("lag", "dead_time"), [(10, 0), (10, 1), (60, 2), (5, 0.5)])
def test_with_no_prior_they_still_control(law, gain, lag, dead_time):
    law = {**law, "sample_period": 2}
    trace = on_fopdt(
        law, 600, {300: {"L.SP": 30}}, gain=gain, time_constant=lag, dead_time=dead_time
    )
    assert trace["L.PV"][trace.between(250, 299)] == pytest.approx(50, abs=0.2)
    assert trace["L.PV"][trace.between(550)] == pytest.approx(30, abs=0.2)


@both
def test_they_learn_while_the_operator_drives(law):
    laws = {"main": {"type": "pid", "kp": 1}, "idle": {**law, "sample_period": 1}}
    rig = Rig(controllers=laws, mode="manual")
    rig.control(3)
    assert not rig["Controllers.idle.Trusted"]
    for out in (20, 5, 30, 10, 25) * 4:
        rig["OUT"] = out
        rig.control(20, gain=3)
    a1, a2, b1, b2 = (rig[f"Controllers.idle.Estimate.{name}"] for name in Arx._fields)
    assert (b1 + b2) / (1 + a1 + a2) == pytest.approx(3, rel=0.05)  # the prior said 1
    assert rig["Controllers.idle.Trusted"]


@both
def test_a_gain_of_the_wrong_sign_is_not_trusted_or_used(law):
    rig = Rig(law={**law, "sample_period": 1}, mode="manual", y=90)
    rig.control(3, offset=90)
    for out in (20, 5, 30, 10, 25):
        rig["OUT"] = out
        rig.control(20, gain=-1, offset=90)
    assert not rig["Controllers.main.Trusted"]
    rig["SP"], rig["Mode"] = 100, Mode.AUTO
    assert rig.scan(200) > 25


@both
@pytest.mark.parametrize("scan", [0.1, 0.3, 0.7])
def test_they_keep_their_own_period_whatever_the_scan(law, scan):
    rig = Rig(law={**law, "sample_period": 2, "learning": False}, y=49.99, u=10)
    outputs = [rig.scan(dt=scan) for _ in range(round(200 / scan))]
    assert np.count_nonzero(np.diff(outputs)) == pytest.approx(100, abs=1)


@both
def test_a_period_shorter_than_the_scan_is_refused(law):
    with pytest.raises(BadInput, match="main: sample_period is shorter than the scan"):
        Rig(law={**law, "sample_period": 0.01})
    with pytest.raises(Refusal):
        Rig(law={**law, "sample_period": 1})["Controllers.main.sample_period"] = 0.01


def test_imc_settings_of_the_film_cell():
    assert imc_settings(1, 9.5, 2.4, 1) == pytest.approx((3.147, 10.7, 1.065, 0.353), abs=1e-3)
    assert imc_settings(0.068, 1.7, 1.4, 1) == pytest.approx((14.706, 2.4, 0.496, 0.292), abs=1e-3)


def test_imc_pid_is_the_papers_difference_equation():
    keys = {"gain": 1, "time_constant": 9.5, "dead_time": 2.4, "lambda": 1}
    law = ImcPid(ImcPid.Parameters(**keys), Span(-1e9, 1e9), Span(0, 100))
    law.start(5, 0, 0)
    kc, ti, td, tf = imc_settings(*keys.values())
    u, m, ratio = [0, 0], [0, 0], tf / 0.1
    for pv in steps(50):
        move = m[-1] - pv - td * (pv - 2 * m[-1] + m[-2]) / 0.1 + 0.1 / ti * (5 - pv)
        u.append(u[-1] + (ratio * (u[-1] - u[-2]) + kc * move) / (1 + ratio))
        m.append(pv)
        assert law.compute(5, pv, 0.1) == pytest.approx(u[-1])
        law.applied(u[-1])


def test_a_prior_that_allows_no_design_is_refused():
    prior = {"sample_period": 0.5, "time_constant": 300, "second_time_constant": 100, "lead": 50}
    with pytest.raises(BadInput, match="allows no design"):
        Rig(law={**LAWS["pole_placement"], **prior})
