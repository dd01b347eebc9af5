"""Valves, motors, an output, a sequence and a program, against devices that do their worst.

The rule above all: once something other than a person has made an output safe, it stays so until a
person acts. As for loops, a twin gets the same treatment and is also reloaded, which must not show.
"""

from contextlib import suppress

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from plcsvc.core.quality import FORCED, GOOD, SENSOR_FAILURE
from plcsvc.core.tags import Refusal
from tests.rig import Rig, condition, equipment, signal, unit_table

devices = st.sampled_from(["plant", "far"])
scans = st.sampled_from([0, 1, 1, 2, 5, 15])
designs = st.fixed_dictionaries(
    {
        **dict.fromkeys(("out", "contact", "trip", "level"), devices),
        **dict.fromkeys(("confirmed", "latch", "on_hold", "autostart"), st.booleans()),
        **dict.fromkeys(("min_on", "min_off", "start_delay"), st.sampled_from([0, 0.3])),
    }
)
BLOCKS = {"inlet": "V", "stirrer": "A", "pump": "M", "free": "F"}  # by the node of each output
PRESSES = [
    *(f"S.{name}" for name in ("Start", "Start", "Hold", "Resume", "Resume", "Abort")),
    *("P.Hold", "P.Resume", "P.Resume"),
    *(f"{name}.Reset" for name in BLOCKS.values()),
]


def controller_file(design):
    def block(node, kind):
        trip = condition("trip", device=design["trip"], latch=design["latch"])
        table = equipment(node, interlocks={"trip": trip}, confirm_time=0.6)
        table["out"]["device"] = design["out"]
        table |= {key: design[key] for key in ("min_on", "min_off", "start_delay")}
        contact = {kind: condition(f"{node}_on", device=design["contact"])}
        return table | (contact if design["confirmed"] else {})

    steps = [
        {"name": "fill", "set": {"V.Command": True, "H.PV": True}, "until": "Y.PV > 50"},
        {"name": "stir", "set": {"V.Command": False, "A.Command": True}, "wait": 0.5},
        {"name": "rest", "set": {"A.Command": False, "H.PV": False}, "next": "fill"},
    ]
    sequence = {"step": steps, "autostart": design["autostart"]}
    sequence |= {"on_hold": {"V.Command": False}} if design["on_hold"] else {}
    return unit_table(
        signal={
            "Y": {"input": signal("level", device=design["level"])},
            "N": {"value": 0},
            "H": {"output": condition("horn", device="far", safe=False)},
        },
        valve={"V": block("inlet", "opened"), "F": block("free", "opened")},
        motor={"A": block("stirrer", "running"), "M": block("pump", "running")},
        sequence={"S": sequence},
        program={"P": {"type": "tests.own_programs:Pump", "writes": ["M.Command", "N.PV"]}},
    )


class HostileUnit(RuleBasedStateMachine):
    @initialize(design=designs, level=st.sampled_from([10, 90]))
    def begin(self, design, level):
        nodes = {node + end: 0.0 for node in (*BLOCKS, "horn") for end in ("", "_on")}
        nodes |= {"level": level, "trip": 0}
        self.design, self.stuck = design, set()
        self.twins = [Rig(controller_file(design), nodes=nodes, stored={}) for _ in range(2)]
        self.barred, self.mirror = set(), {}  # Only a person may start the barred outputs.
        self.scan(8)

    @property
    def rig(self):
        return self.twins[0]

    def state(self, key):
        return self.rig.devices[self.design[key]].state

    @rule(count=st.integers(1, 20))
    def scan(self, count):
        for _ in range(count):
            wanted = {node for node, name in BLOCKS.items() if self.rig[f"{name}.Command"]}
            step = self.rig["S.Step"]
            for rig in self.twins:
                rig.received = []
                rig.scan()
                for node in BLOCKS.keys() - self.stuck:
                    rig.nodes[f"{node}_on"] = rig.nodes[node]
            self.what_was_made_safe_stays_safe(wanted - self.stopped_by_their_owners(step))
            self.trouble_is_explained()
            assert sorted(self.twins[0].received) == sorted(self.twins[1].received)
        if count:
            self.every_tag_agrees()

    def stopped_by_their_owners(self, last_step):
        """Owners run first, so an interlock that comes in the same scan has nothing to trip."""
        rig, stopped = self.rig, set()
        if rig["S.StateText"] == "Running" and rig["S.Step"] != last_step:
            stopped |= {"fill": set(), "stir": {"inlet"}, "rest": {"stirrer"}}[rig["S.Step"]]
        if rig["P.StateText"] == "Running" and not rig["P.Variables.timer.q"]:
            stopped.add("pump")
        return stopped

    def what_was_made_safe_stays_safe(self, wanted):
        rig, sent = self.rig, dict(self.rig.received)
        reads = self.state("trip") == "up"
        trips = self.state("trip") == "lost" or (
            reads and (rig.nodes["trip"] or "trip" in rig.qualities)
        )
        if trips or self.state("out") == "lost":
            self.barred |= wanted
            assert not any(sent.get(node) for node in BLOCKS)
        assert not any(sent.get(node) for node in self.barred)

    def trouble_is_explained(self):
        rig = self.rig
        for node, name in BLOCKS.items():
            if rig[f"{name}.State"] == 4:
                assert rig[f"{name}.Reason"]
                assert rig[f"{name}.Alarms.Fault.Active"]
                assert not rig[f"{name}.Command"]
            if not self.design["confirmed"] and rig[f"{name}.State"] == 2:
                assert rig.nodes[node] == 1
        if rig["S.StateText"] == "Running" and not rig["S.Reason"]:
            assert [rig[f"{name}.Owner"] for name in "VAH"] == ["S"] * 3
        elif rig["S.StateText"] in ("Idle", "Aborted"):
            assert not any(rig[f"{name}.Owner"] for name in "VAH")
        if rig.quality("H.PV") in (GOOD, FORCED):
            assert rig.nodes["horn"] == rig["H.PV"]
        assert rig["PLC.Forces"] == rig["Y.Force.On"] + rig["H.Force.On"]

    def every_tag_agrees(self):
        calm, reloaded = self.twins
        self.mirror |= calm.changes()
        for point in calm.engine.tags:
            name, reading = point.tag.name, point.reading()
            assert reading == self.mirror[name], f"nobody heard of {name}"
            if not name.endswith("Description"):
                assert reading == reloaded.engine.tags[name].reading(), name

    # People.

    def write(self, tag, value):
        accepted = []
        for rig in self.twins:
            with suppress(Refusal):
                rig[tag] = value
                accepted.append(True)
        assert len(accepted) != 1
        return bool(accepted)

    @rule(tag=st.sampled_from(PRESSES), then=scans)
    def press(self, tag, then):
        frees = {"S.Start": {"inlet", "stirrer"}, "S.Resume": {"inlet", "stirrer"}}
        frees |= {"P.Resume": {"pump"}, "M.Reset": {"pump"}}
        if self.write(tag, True):
            self.barred -= frees.get(tag, set())
        self.scan(then)

    @rule(node=st.sampled_from(list(BLOCKS)), on=st.booleans(), then=scans)
    def command(self, node, on, then):
        if self.write(f"{BLOCKS[node]}.Command", on) and on:
            self.barred.discard(node)
        self.scan(then)

    @rule(then=scans)
    def put_everything_right(self, then):
        """Without this, few histories would get back to a running plant."""
        self.stuck.clear()
        for rig in self.twins:
            rig.nodes["trip"] = 0
            rig.qualities.clear()
            for device in rig.devices.values():
                device.state, device.refuses = "up", lambda _: False
        self.scan(4)
        for tag in (*(f"{name}.Reset" for name in BLOCKS.values()), "S.Resume", "S.Start"):
            self.press(tag, 0)
        self.press("P.Resume", then)

    @rule(name=st.sampled_from("YH"), on=st.booleans(), high=st.booleans(), then=scans)
    def force(self, name, on, high, then):
        self.write(f"{name}.Force.Value", high if name == "H" else 90.0 * high)
        self.write(f"{name}.Force.On", on)
        self.scan(then)

    @rule(then=scans)
    def break_the_program(self, then):
        self.write("P.Parameters.misdeed", "divides")
        self.scan(1)
        self.write("P.Parameters.misdeed", "")
        if "Division" in self.rig["P.Reason"] and self.rig["M.Owner"]:
            self.barred.add("pump")
        self.scan(then)

    # The plant.

    @rule(
        change=st.sampled_from([("level", 10), ("level", 90), ("trip", 1), ("trip", 0)]), then=scans
    )
    def change_a_node(self, change, then):
        for rig in self.twins:
            rig.nodes.update([change])
        self.scan(then)

    @rule(node=st.sampled_from(["level", "trip", "inlet_on", "pump_on"]), then=scans)
    def spoil_or_mend(self, node, then):
        for rig in self.twins:
            if rig.qualities.pop(node, None) is None:
                rig.qualities[node] = SENSOR_FAILURE
        self.scan(then)

    @rule(node=st.sampled_from(list(BLOCKS)), then=scans)
    def stick_or_free(self, node, then):
        self.stuck ^= {node}
        self.scan(then)

    @rule(name=devices, state=st.sampled_from(["up", "up", "frozen", "lost"]), then=scans)
    def set_link(self, name, state, then):
        for device in (rig.devices[name] for rig in self.twins):
            if state != "frozen" or device.state == "up":
                device.state = state
        self.scan(then)

    @rule(name=devices, refuses=st.booleans(), then=scans)
    def set_refusal(self, name, refuses, then):
        for rig in self.twins:
            rig.devices[name].refuses = lambda _: refuses
        self.scan(then)

    # The service.

    @rule(then=scans)
    def reload(self, then):
        self.twins[1].redescribe()
        # A reload stores everything, at once and again after the next scan. So a kill afterwards
        # loses less of what timers have counted, which is no fault.
        calm, reloaded = (rig.engine.context for rig in self.twins)
        calm.to_save.update(self.rig.engine.named)
        self.rig._store()
        calm.to_save.update(reloaded.to_save)
        self.scan(then)

    @rule(clean=st.booleans(), late=st.sets(devices), then=scans)
    def restart(self, clean, late, then):
        for rig in self.twins:
            rig.received = []
            rig.stop(clean)
            assert not any(value for _, value in rig.received)
            if self.state("out") == "up":
                assert BLOCKS.keys() <= dict(rig.received).keys()
        self.twins = [rig.restarted() for rig in self.twins]
        for name, device in (each for rig in self.twins for each in rig.devices.items()):
            if name in late or device.state == "frozen":
                device.state = "connecting"
        self.barred, self.mirror = set(BLOCKS), {}
        self.scan(then)


TestHostileUnit = HostileUnit.TestCase
TestHostileUnit.settings = settings(stateful_step_count=30)
