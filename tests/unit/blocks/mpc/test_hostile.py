"""Random histories of a predictive block on two hostile devices, judged by what they receive."""

import math

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from plcsvc.core.tags import Refusal
from plcsvc.engine.mode import Mode
from tests.rig import condition
from tests.unit.blocks.mpc.plant import MpcRig

LIMITS, RATE = (20, 80), 4.0
ANYWHERE = [-1000, 1000]  # With its outputs safe for long, the plant leaves the usual valid range.


class HostilePlant(RuleBasedStateMachine):
    @initialize(
        on_fault=st.sampled_from(["hold", "safe"]), resume=st.sampled_from(["auto", "manual"])
    )
    def build(self, on_fault, resume):
        self.on_fault, self.bad = on_fault, set()
        self.rig = MpcRig(
            u={"limits": list(LIMITS), "rate": RATE},
            v={"device": "far", "enabled": condition("on"), "idle": 30},
            y={"valid": ANYWHERE},
            z={"valid": ANYWHERE, "limits": [40, 60]},
            interlocks={"hot": condition("hot")},
            nodes={"on": 1, "hot": 0},
            on_fault=on_fault,
            resume=resume,
        )
        self.scan(2)

    @rule(count=st.integers(1, 12))
    def scan(self, count):
        rig = self.rig
        for _ in range(count):
            before, hears = dict(rig.nodes), rig.plant.state == "up"
            rig.nodes |= dict.fromkeys(self.bad, math.nan)
            rig.received.clear()
            rig.scan()
            rig.nodes |= {name: before[name] for name in self.bad}
            rig.process.step(rig.nodes)
            sent = dict(rig.received)
            if hears:
                self.judge(before, sent)

    def judge(self, before, sent):
        rig, u = self.rig, sent.get("u")
        if before["hot"]:
            assert sent.get("u") == 0
            assert sent.get("v", 10) == 10
        elif self.bad and rig["Mode"] == Mode.AUTO:
            assert rig["Alarms.Fault.Active"]
            assert u == 0 if self.on_fault == "safe" else u in (None, before["u"])
        if u not in (None, 0, before["u"]):
            assert LIMITS[0] <= u <= LIMITS[1]
            assert abs(u - max(before["u"], LIMITS[0])) <= RATE * rig.period + 1e-9

    @rule(node=st.sampled_from(["on", "hot"]), value=st.sampled_from([0, 1]))
    def switch(self, node, value):
        self.rig.nodes[node] = value

    @rule(bad=st.sets(st.sampled_from("yzd"), max_size=1))
    def spoil(self, bad):
        self.bad = bad

    @rule(device=st.sampled_from(["plant", "far"]), state=st.sampled_from(["up", "lost", "frozen"]))
    def upset(self, device, state):
        self.rig.devices[device].state = state

    @rule(refuses=st.booleans(), solves=st.booleans())
    def hinder(self, refuses, solves):
        self.rig.far.refuses, self.rig.solves = lambda _: refuses, solves

    @rule(tag=st.sampled_from(["y.SP", "z.SP", "u.OUT", "v.OUT"]), value=st.floats(0, 100))
    def write(self, tag, value):
        try:
            self.rig[tag] = value
        except Refusal:
            assert tag.endswith("OUT")

    @rule(mode=st.sampled_from([Mode.OFF, Mode.MANUAL, Mode.AUTO]))
    def set_mode(self, mode):
        self.rig["Mode"] = mode

    @rule()
    def reload(self):
        self.rig.redescribe()

    @rule(clean=st.booleans())
    def restart(self, clean):
        self.rig = self.rig.stop(clean).restarted()

    def teardown(self):
        """Whatever has happened, it controls again once all is well."""
        rig = self.rig
        rig.plant.state = rig.far.state = "up"
        self.hinder(refuses=False, solves=True)
        rig.nodes |= {"on": 1, "hot": 0}
        rig.run(2)
        rig["Mode"], rig["y.SP"], rig["z.SP"] = Mode.AUTO, 55, 50
        rig.run(150)
        assert abs(rig.nodes["y"] - 55) + abs(rig.nodes["z"] - 50) < 0.1, rig["Reason"]


TestHostilePlant = HostilePlant.TestCase
TestHostilePlant.settings = settings(
    stateful_step_count=40, max_examples=settings().max_examples // 2
)
