import pytest

from plcsvc.core.errors import BadInput
from plcsvc.core.tags import Refusal
from plcsvc.engine.mode import Mode
from plcsvc.parts.procedure import State
from tests.rig import Rig

SEGMENTS = [{"to": 60, "over": 10}, {"soak": 5}, {"to": 40, "rate": 4}]


def started(y=50.0, **keys):
    rig = Rig(profile={"segments": SEGMENTS, **keys}, y=y)
    rig.scan(5)
    assert (rig["SP"], rig["Profile.State"]) == (50, State.IDLE)
    rig["Profile.Start"] = True
    rig.scan()
    return rig


def test_ramps_and_soaks():
    rig = started()
    for scans, sp, segment, remaining in [(50, 55, 1, 15), (70, 60, 2, 8), (50, 52, 3, 3)]:
        rig.scan(scans)
        now = rig["SP"], rig["Profile.Segment"], rig["Profile.Remaining"]
        assert now == pytest.approx((sp, segment, remaining))
    rig.scan(100)
    assert (rig["SP"], rig["Profile.State"]) == (40, State.COMPLETE)
    rig["Profile.Start"] = True
    rig.scan(51)
    assert rig["SP"] == pytest.approx(50)


def test_hold_resume_and_abort():
    rig = started()
    for button, sp in [("Hold", 50), ("Resume", 52), ("Abort", 52)]:
        rig[f"Profile.{button}"] = True
        rig[f"Profile.{button}"] = False
        rig.scan(20)
        assert rig["SP"] == pytest.approx(sp)
    with pytest.raises(Refusal, match="the profile is Aborted"):
        rig["Profile.Resume"] = True


def test_time_stands_still_outside_auto():
    rig = started()
    rig["Mode"] = Mode.MANUAL
    rig.scan(100)
    assert rig["Profile.Elapsed"] == 0


def test_the_operators_setpoint_holds_it():
    rig = started()
    rig["SP"] = 20
    rig.scan(10)
    assert (rig["SP"], rig["Profile.State"]) == (20, State.HELD)


def test_holdback_waits_for_pv():
    rig = started(holdback=2.05)
    rig.scan(200)
    assert (rig["SP"], rig["Profile.HeldBack"]) == (pytest.approx(52.1), True)
    rig.nodes["y"] = 53
    rig.scan(10)
    assert (rig["SP"], rig["Profile.HeldBack"]) == (pytest.approx(53.1), False)


def test_starting_from_pv():
    assert started(y=20, start_from="pv")["SP"] == 20


@pytest.mark.parametrize(
    ("segment", "message"),
    [({"to": 60}, "give `soak` alone"), ({"to": 600, "over": 1}, r"\.to: 600 must lie within")],
)
def test_bad_segments(segment, message):
    with pytest.raises(BadInput, match=rf"segments\[2\].*{message}"):
        Rig(profile={"segments": [{"soak": 1}, segment]})
