"""Every ordered pair of laws, on a plant that all of them can control."""

from itertools import permutations

import pytest

from tests.rig import TUNINGS, Rig


@pytest.mark.parametrize(("first", "second"), list(permutations(TUNINGS, 2)))
@pytest.mark.parametrize("at_rest", [True, False], ids=["at rest", "far from SP"])
def test_a_switch_is_bumpless_and_ends_at_the_setpoint(first, second, at_rest):
    laws = {name: TUNINGS[name] for name in (first, second)}
    rig = Rig(controllers=laws, y=50, u=50)
    rig.control(1)
    rig["SP"] = 50 if at_rest else 80
    before = rig.control(1)[-1]
    rig["Controller"] = second
    after = rig.control(150)
    assert after[0] == pytest.approx(before, abs=1e-9)
    assert not at_rest or max(abs(out - 50) for out in after) < 1e-6
    assert rig["PV"] == pytest.approx(rig["SP"], abs=0.05)


@pytest.mark.parametrize("law", [{"type": "npid", "c1": 0, "c2": 0}, {"type": "erf_npid", "c": 0}])
@pytest.mark.parametrize("out", [5, 95])
def test_a_gentle_nonlinear_law_does_not_keep_what_it_inherits(law, out):
    rig = Rig(law={**law, "a1": 2, "a2": 1, "b": 0.3}, y=40, u=out)
    rig.control(200)
    assert rig["PV"] == pytest.approx(50, abs=0.01)
