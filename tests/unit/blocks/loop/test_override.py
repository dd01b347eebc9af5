"""An override acts at its own limit, whatever came before. All is judged at the device."""

import random

import pytest

from plcsvc.control import Law
from plcsvc.core.quality import SENSOR_FAILURE
from plcsvc.engine.mode import Mode
from tests.rig import TUNINGS, Rig, loop_table, plc_table, signal, upstream, without_learning


class ClampingPi(Law):
    """A user's PI that stops integrating while it is limited, and never tracks."""

    def start(self, sp, pv, out):
        self.reset = out - 2 * (sp - pv)

    def compute(self, sp, pv, dt):
        self.step = (sp - pv) * dt / 4
        self.demand = 2 * (sp - pv) + self.reset + self.step
        return self.demand

    def applied(self, out):
        self.reset += self.step if out == self.demand else 0.0


PI = {"type": "pid", "kp": 2, "ti": 8}
LAWS = {name: without_learning(law) for name, law in TUNINGS.items()} | {
    "slow pid": {"type": "pid", "kp": 1, "ti": 20, "setpoint_weight": 0.5},
    "own integrator": {"type": "tests.own_laws:Integrator"},
    "own pi": {"type": f"{__name__}:ClampingPi"},
}
PROPORTIONAL = {"type": "pid", "kp": 2, "bias": 30}
INLETS = {1: "ceiling_of", -1: "floor_of"}
every_law = pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
both_sides = pytest.mark.parametrize("side", INLETS, ids=INLETS.values())
both_actions = pytest.mark.parametrize("sign", [1, -1], ids=["reverse", "direct"])


def override(law, side, sign=1, node="c", sp=50, **out):
    action = "reverse" if sign > 0 else "direct"
    return upstream(node, law, sp, **{INLETS[side]: "L"}, **out) | {"action": action}


def guarded(law, side, sign=1, main=PI, **out):
    """The override's PV is `c`, which starts 20 short of its limit of 50."""
    table = plc_table(L=loop_table(main), C=override(law, side, sign, **out))
    return Rig(table, y=50, u=50, nodes={"c": 50 - 20 * side * sign})


def history(rig, seed, meanwhile=lambda: None):
    """Drive the main loop at random. Returns what the device held after each scan."""
    chance, trace = random.Random(seed), []
    for _ in range(10):
        rig["SP"], load = chance.uniform(5, 95), chance.uniform(-20, 20)
        rig["Mode"] = mode = chance.choice([Mode.AUTO] * 3 + [Mode.MANUAL])
        trace += rig.control(0.2)
        if mode is Mode.MANUAL:
            rig["OUT"] = chance.uniform(0, 100)
        meanwhile()
        trace += rig.control(chance.uniform(0.1, 10), offset=load)
    rig["Mode"], rig["SP"] = Mode.AUTO, 50
    return trace


def settle(rig, out=50):
    """Bring the main loop to rest at `out`, without leaving Auto."""
    while abs(rig.nodes["u"] - out) > 1e-6:
        rig.nodes["y"] = 50 + (rig.nodes["u"] - out) / 4
        rig.scan(dt=4)
    rig.nodes["y"] = 50
    return rig.scan(3)


@every_law
@both_sides
@both_actions
def test_short_of_its_limit_an_override_changes_nothing(law, side, sign):
    for seed in range(2):
        table = plc_table(
            L=loop_table(PI), C=override(law, side, sign), D=override(law, -side, sign, "d")
        )
        rig, margins = Rig(table, y=50, u=50), random.Random(seed)

        def wander(rig=rig, margins=margins):
            rig.nodes["c"] = 50 - side * sign * margins.choice([0.01, 1, 5, 40])
            rig.nodes["d"] = 50 + side * sign * margins.choice([0.01, 1, 5, 40])

        wander()
        assert history(rig, seed, wander) == history(Rig(law=PI, y=50, u=50), seed)


@every_law
@both_sides
@both_actions
def test_at_its_limit_it_takes_over_without_a_bump_and_alike_after_any_history(law, side, sign):
    responses = []
    for seed in range(3):
        rig = guarded(law, side, sign)
        if seed:
            rig.nodes["c"] = 50 + side * sign  # It has had the output before, too.
            rig.control(seed)
            rig.nodes["c"] = 50 - 20 * side * sign
            history(rig, seed)
        settle(rig)
        rig.nodes["c"] = 50 - 0.001 * side * sign
        assert rig.scan(5) == pytest.approx(50, abs=1e-3)
        response = []
        for step in range(1, 30):
            rig.nodes["c"] = 50 + 0.002 * step * side * sign
            response.append(side * (rig.scan() - 50))
        assert -0.2 < response[0] < 1e-3
        assert (response[-1] < -1e-3, rig["Override"]) == (True, "C")
        responses.append(response)
    if law["type"] != "predictive":  # Its model rightly remembers what the plant was given.
        assert responses[1:] == [pytest.approx(responses[0], abs=1e-3)] * 2


@every_law
@both_sides
def test_it_holds_its_limit_steadily_after_any_history(law, side):
    limit = 50 + 10 * side
    rig = Rig(plc_table(L=loop_table(PI), C=override(law, side, 1, "y", limit)), y=50, u=50)
    history(rig, 7)
    rig["SP"] = 50 + 40 * side
    assert rig.control(300)[-100:] == pytest.approx([limit] * 100, abs=0.1)


@every_law
@both_sides
@pytest.mark.parametrize("depth", [0, 45])
def test_the_main_law_takes_over_when_its_error_changes_sign_and_no_sooner(law, side, depth):
    rig = guarded(PI, side, main=law)
    rig["C.Mode"] = Mode.MANUAL
    rig.scan(3)
    rig["SP"], bound = 50 + 30 * side, 50 - 4 * side
    for rig["C.OUT"] in (50 - depth * side, bound):
        rig.scan(300)
    for error in range(30, 0, -1):
        rig["SP"] = 50 + error * side
        assert rig.scan(2) == bound
    rig["SP"] = 50 - 0.1 * side
    assert -15 < side * (rig.scan(3) - bound) < 0


@both_sides
def test_a_main_law_without_integral_action_is_never_pushed_beyond_its_demand(side):
    rig = guarded(PI, side, main=PROPORTIONAL | {"bias": 50})
    rig["C.Mode"] = Mode.MANUAL
    rig.scan(3)
    rig["SP"], rig["C.OUT"] = 50 + 20 * side, 50 + 20 * side
    assert rig.scan(10) == 50 + 20 * side
    rig["SP"] = 50 + 5 * side
    assert rig.trace(5) == pytest.approx([50 + 10 * side] * 5)


def test_an_override_without_integral_action_goes_to_its_own_demand_without_a_bump():
    rig = guarded(PROPORTIONAL, 1)
    rig.scan(5)
    rig.nodes["c"] = 50.1
    assert rig.scan() == pytest.approx(49.8)
    assert rig.scan(600) == pytest.approx(29.8, abs=0.01)


@pytest.mark.parametrize("weight", [0, 1])
def test_a_jump_beyond_the_limit_gets_the_whole_proportional_action(weight):
    rig = guarded({"type": "pid", "kp": 3, "ti": 1e6, "setpoint_weight": weight}, 1)
    rig.scan(5)
    rig.nodes["c"] = 55
    assert rig.scan() == pytest.approx(50 - 3 * 5, abs=1e-3)


def test_a_rate_limit_of_the_override_counts_from_the_output_in_use():
    rig = guarded(PI, 1, rate=1)
    rig.scan(2)
    rig["SP"] = 60
    before = rig.scan(5)
    assert before > 70
    rig.nodes["c"] = 60
    assert rig.trace(2) == pytest.approx([before - 0.1, before - 0.2])


@pytest.mark.parametrize("name", ["npid", "erf_npid"])
@pytest.mark.parametrize("role", ["main", "override"])
def test_a_law_whose_integral_fades_is_not_stranded_by_the_output_that_it_inherits(name, role):
    weak = TUNINGS[name] | {"a1": 1, "a2": 0, "b": 0.2}
    main, law = (weak, PI) if role == "main" else (PI, weak)
    rig = Rig(plc_table(L=loop_table(main), C=override(law, 1, 1, "y", 60)), y=50, u=50)
    rig.control(10)
    if role == "main":
        rig["C.SP"] = 20
        rig.control(100)
        rig["C.SP"] = 60
    else:
        rig["SP"] = 90
    assert rig.control(400)[-1] == pytest.approx(50 if role == "main" else 60, abs=0.1)


@every_law
def test_noise_does_not_let_the_main_loop_slip_past_the_override(law):
    noise = random.Random(1)
    table = plc_table(L=loop_table(law, sp=90), C=override(PI, 1, sp=60))
    rig, trace = Rig(table, y=60, u=60, nodes={"c": 60}), []
    for _ in range(1500):
        rig.nodes["c"] = rig.nodes["y"] + noise.gauss(0, 0.1)
        trace += rig.control(0.1)
    assert trace[500:] == pytest.approx([60] * 1000, abs=1.5)


@pytest.mark.parametrize(("margin", "scans"), [(0.5, 60), (2, 3)])
def test_it_stands_aside_again_soon_after_it_has_lost_the_output(margin, scans):
    rig = guarded({"type": "pid", "kp": 1, "ti": 600}, 1)
    rig.nodes["c"] = 51
    rig.scan(5)
    rig.nodes["c"], rig["SP"] = 50 - margin, 45
    low = rig.scan(scans)
    rig["SP"] = 60
    assert (rig.scan(), rig["Override"]) == (pytest.approx(low + 30, abs=0.5), "")


def test_the_override_that_reaches_its_limit_acts_from_where_another_has_put_the_output():
    loops = {"C": override(PI, 1), "D": override(PI, 1, node="d")}
    rig = Rig(plc_table(L=loop_table(PI), **loops), y=50, u=50, nodes={"c": 40, "d": 49})
    rig.scan(3)
    rig.nodes["c"] = 55
    low = rig.scan(100)
    rig.nodes["c"], rig["SP"] = 45, 70
    high = rig.scan(50)
    assert (high > low + 20, rig["Override"]) == (True, "C")
    rig.nodes["d"] = 51
    assert (rig.scan(), rig["Override"]) == (pytest.approx(high - 2, abs=0.1), "D")


@pytest.mark.parametrize("event", ["reload", "restart", "another law", "one bad reading"])
@pytest.mark.parametrize("margin", [20, -0.01], ids=["aside", "selected"])
def test_an_interruption_neither_brings_it_in_nor_lets_the_main_loop_past(event, margin):
    slow = {"type": "tests.own_laws:Integrator"}
    guard = override(slow, 1) | {"controllers": {"main": slow, "spare": slow}}
    rig = Rig(plc_table(L=loop_table(PI), C=guard), y=50, u=50, nodes={"c": 50 - margin})
    rig.scan(3)
    rig["SP"] = 55
    before = rig.scan(3)
    if event == "reload":
        rig.redescribe()
    elif event == "restart":
        rig = rig.stop().restarted()
    elif event == "another law":
        rig["C.Controller"] = "spare"
    else:
        rig.qualities["c"] = SENSOR_FAILURE
        rig.scan()
        rig.qualities.clear()
    assert rig.scan(3) == pytest.approx(before, abs=0.6)
    rig["SP"] = 65
    assert rig.scan() == pytest.approx(before + 20 * (margin > 0), abs=1)


def test_an_override_that_stands_aside_is_not_expected_to_move_its_pv():
    guard = override(PI, 1, safe=0) | {"no_response": {"within": 1, "by": 1}}
    rig = Rig(plc_table(L=loop_table(PI), C=guard), y=50, u=50, nodes={"c": 0})
    assert (rig.scan(100), rig["C.ModeText"]) == (50, "Auto")


# The other structures. Each history ends in the same state of the plant, and must leave no mark.


def response_to_a_step(rig, sp="SP", nodes="u"):
    rig[sp] += 2
    return [rig.nodes[node] for _ in range(50) if rig.control(0.1) for node in nodes]


@every_law
def test_tracking_leaves_no_memory_of_where_the_output_has_been(law):
    responses = []
    for seed in range(3):
        track = {"when": {"device": "plant", "node": "ns=2;s=local"}, "signal": signal("t")}
        rig = Rig(law=law, track=track, y=50, u=50, nodes={"local": 0, "t": 50})
        if seed:
            history(rig, seed)
        rig.nodes["local"], chance = 1, random.Random(seed)
        for rig.nodes["t"] in [chance.uniform(0, 100) for _ in range(3 * seed)]:
            rig.control(3)
        rig.nodes["t"] = 50
        rig.control(150)
        rig.nodes["local"] = 0
        assert rig.control(0.2) == pytest.approx([50, 50], abs=0.01)
        responses.append(response_to_a_step(rig))
    assert responses[1:] == [pytest.approx(responses[0], abs=0.05)] * 2


@every_law
@pytest.mark.parametrize(("side", "depth"), [(1, 2), (-1, 3)])
def test_a_primary_behind_an_override_takes_over_when_its_error_changes_sign(law, side, depth):
    loops = {"L": loop_table(PI, mode="cascade"), "C": override(PI, side)}
    loops["P"] = upstream("p", law, setpoint_of="L" if depth == 2 else "M")
    if depth == 3:
        loops["M"] = upstream("m", PI, setpoint_of="L") | {"mode": "cascade"}
    for pushed_for in (1, 30):
        rig = Rig(plc_table(**loops), y=50, u=50, nodes={"c": 50 - 20 * side, "p": 50, "m": 50})

        def control(seconds, rig=rig):
            for _ in range(10 * seconds):
                rig.nodes["m"] = rig.nodes["y"]
                rig.control(0.1)
            return rig.nodes["u"]

        control(1)
        rig["C.Mode"], rig.nodes["p"] = Mode.MANUAL, 50 - 5 * side
        control(pushed_for)
        rig["C.OUT"] = bound = 50 - 20 * side
        assert (control(100), rig["P.Limited"]) == (bound, side)
        for error in range(5, 0, -1):
            rig.nodes["p"] = 50 - error * side
            assert control(1) == bound
        rig.nodes["p"] = 50 + side
        assert side * (control(3) - bound) < -0.01


@every_law
@pytest.mark.parametrize("structure", ["split range", "cascade"])
def test_the_time_spent_at_a_limit_leaves_no_memory(law, structure):
    responses = []
    for seconds in (150, 300):
        if structure == "cascade":
            inner = loop_table(PI, out={"limits": [0, 60]}, mode="cascade")
            table = plc_table(L=inner, P=upstream("p", law, setpoint_of="L"))
        else:
            split = {"v": signal("v", over=[0, 40]), "u": signal("u", over=[40, 100])}
            table = plc_table(L=upstream("p", law) | {"split": split})
        rig = Rig(table, y=50, u=50, nodes={"p": 30, "v": 100})
        rig.control(seconds)
        at_limit, rig.nodes["p"] = rig.nodes["u"], 52
        responses.append(rig.control(3))
        assert responses[-1][-1] < at_limit
    assert responses[1] == pytest.approx(responses[0], abs=0.05)
