"""Random commands, faults, reloads and restarts never bump a loop with every law and structure."""

import math
from contextlib import suppress

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from plcsvc.core.quality import SENSOR_FAILURE
from plcsvc.core.tags import Refusal
from tests.rig import TUNINGS, Rig, condition, loop_table, plc_table, upstream, without_learning

SAFE, TRIPPED = 15.0, 3.0
percent = st.floats(0, 100)
names = st.sampled_from(sorted(TUNINGS))
# PV ignores OUT here, and an estimator could only learn nonsense from that.
LAWS = {n: without_learning(law) for n, law in TUNINGS.items()}
GENTLE = {"type": "pid", "kp": 1, "ti": 20}


def plant_file(kp=2.0, on_fault="hold", resume="auto", rate=0.0):
    loop = loop_table(
        controllers=LAWS | {"pid": LAWS["pid"] | {"kp": kp}},
        out={"limits": [10, 90], "safe": SAFE, "rate": rate},
        interlocks={"trip": condition("trip", value=TRIPPED)},
        track={"when": condition("track"), "value": 42},
        alarms={"high": {"limit": 70, "delay": 0.5}, "deviation": 20},
        on_fault=on_fault,
        resume=resume,
        ride_through=0,  # the one exception to bumpless
    )
    primary, ceiling = upstream("z", GENTLE, setpoint_of="L"), upstream("c", GENTLE, ceiling_of="L")
    return plc_table(L=loop, P=primary, C=ceiling)


class AnythingGoes(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        nodes = {"z": 45.0, "c": 20.0, "trip": 0, "track": 0}
        self.rig = Rig(plant_file(), y=48, u=50, nodes=nodes, stored={})
        self.mirror, self.refusing = {}, False
        self.rig.plant.refuses = lambda value: self.refusing
        self.scan(3)

    @rule(count=st.integers(1, 30))
    def scan(self, count=1):
        rig = self.rig
        for _ in range(count):
            before = rig.nodes["u"]
            out = rig.scan()
            assert all(math.isfinite(rig[f"{loop}.OUT"]) for loop in "LPC")
            assert "controller" not in rig["Reason"]
            if rig.plant.state == "lost" or self.refusing:
                assert out == before
            elif rig.nodes["trip"] or "trip" in rig.qualities:
                assert out == TRIPPED
            else:
                unmoved = out in (before, SAFE, TRIPPED)
                assert rig["Limits.OUTLow"] <= out <= rig["Limits.OUTHigh"] or unmoved

    @invariant()
    def clients_hear_of_every_change(self):
        engine = self.rig.engine
        self.mirror |= self.rig.changes()
        assert not [p.tag.name for p in engine.tags if p.reading() != self.mirror[p.tag.name]]

    def bumpless(self, change):
        """Over a vanishing time, with nothing else changed, steady control would not move."""
        self.scan(2)
        before = self.rig.nodes["u"]
        with suppress(Refusal):
            change()
        rig = self.rig
        after = rig.scan(dt=1e-7)
        if rig["ModeText"] in ("Manual", "Auto", "Cascade"):
            allowed = min(max(before, rig["Limits.OUTLow"]), rig["Limits.OUTHigh"])
            assert abs(after - allowed) < 0.5 or after == before

    @rule(loop=st.sampled_from("LLPC"), mode=st.integers(0, 3))
    def set_mode(self, loop, mode):
        if loop == "L":
            self.bumpless(lambda: self.rig.__setitem__("Mode", mode))
        else:
            self.write(f"{loop}.Mode", mode)

    @rule(name=names)
    def select(self, name):
        if name != self.rig["Controller"]:
            self.bumpless(lambda: self.rig.__setitem__("Controller", name))

    @rule(
        kp=st.sampled_from([0.5, 2.0, 20.0]),
        on_fault=st.sampled_from(["hold", "safe"]),
        resume=st.sampled_from(["auto", "manual"]),
        rate=st.sampled_from([0.0, 5.0]),
    )
    def reload(self, **keys):
        if plant_file(**keys) != self.rig.table and self.rig["Relay.StateText"] != "Running":
            if self.rig["Limits.OUTRate"] and not keys["rate"]:
                self.scan(200)  # An output that the rate limit holds back would rightly jump.
            self.bumpless(lambda: self.rig.reload(plant_file(**keys)))

    @rule()
    def restart(self):
        # A first scan counts as a whole period, so a Manual output that is on its way moves on.
        self.write("Relay.Abort", True)
        if self.rig["Limits.OUTRate"] or self.rig["Relay.State"]:
            self.scan(200 * (self.rig["Mode"] == 1))

        def change():
            self.rig = self.rig.restarted()

        self.bumpless(change)

    @rule(
        tag=st.sampled_from(
            ["SP", "OUT", "P.SP", "P.OUT", "C.SP", "Limits.OUTLow", "Limits.OUTHigh"]
        ),
        value=percent | st.floats(),
    )
    def write(self, tag, value):
        with suppress(Refusal):
            self.rig[tag] = value
        self.scan()

    @rule(node=st.sampled_from("yzc"), value=percent | st.floats())
    def measure(self, node, value):
        self.rig.nodes[node] = value
        self.scan()

    @rule(node=st.sampled_from(["trip", "track"]))
    def switch(self, node):
        self.rig.nodes[node] ^= 1
        self.scan()

    @rule(node=st.sampled_from(["y", "z", "c", "trip", "track"]))
    def fail_sensor(self, node):
        self.rig.qualities[node] = SENSOR_FAILURE
        self.scan()

    @rule(online=st.booleans())
    def fail_device(self, online):
        self.rig.plant.state, self.refusing = "up" if online else "lost", True
        self.scan()

    @rule(command=st.sampled_from(["Relay.Start", "Relay.Abort"]))
    def relay(self, command):
        self.write(command, True)

    @rule()
    def mend(self):
        self.rig.plant.state, self.refusing, self.rig.qualities = "up", False, {}
        self.rig.nodes |= {"trip": 0, "track": 0, "y": 48}
        self.scan()


TestAnythingGoes = AnythingGoes.TestCase
TestAnythingGoes.settings = settings(max_examples=100, stateful_step_count=30)
