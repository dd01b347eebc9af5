"""Any combination of features against two devices that do their worst.

Outputs are judged by what the devices receive. Two copies of the plant get the same treatment,
except that one is also reloaded with a new description, which must never show.
"""

import math
from contextlib import suppress
from copy import deepcopy

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from plcsvc.core.errors import BadInput
from plcsvc.core.quality import GOOD, SENSOR_FAILURE
from plcsvc.core.tags import Refusal
from plcsvc.engine.mode import Mode
from tests.rig import Rig
from tests.unit.blocks.loop import hostile
from tests.unit.blocks.loop.hostile import MIN_OFF, MIN_ON, SAFE

percent = st.sampled_from([0.0, 10.0, 35.0, 48.0, 55.0, 75.0, 100.0])
scans = st.sampled_from([0, 1, 1, 2, 4, 12])
REFUSALS = {"nothing": lambda v: False, "all": lambda v: True, "high": lambda v: v > 60}


class HostilePlant(RuleBasedStateMachine):
    @initialize(
        design=hostile.designs,
        late=st.sets(hostile.devices),
        u=st.sampled_from([0.0, 60.0, math.nan]),
    )
    def begin(self, design, late, u):
        self.design, self.outputs = design, hostile.outputs_of(design)
        self.pulsed = design["stage"] == "relay"
        nodes = {
            "v": 0.0,
            "z": 45.0,
            "c": 20.0,
            "d": 0.0,
            "a": 50.0,
            "b": 9.0,
            "trip": 0,
            "track": 0,
        }
        u = min(u, 1.0) if self.pulsed else u
        table = hostile.controller_file(design)
        self.twins = [Rig(table, y=48, u=u, nodes=nodes, stored={}) for _ in range(2)]
        self.kp, self.noise, self.trouble = 3, 0.01, {"plant": set(), "far": set()}
        self.person_set_out = False  # since Manual was chosen
        self.asked = None  # the operator's OUT, while nothing has been asked to replace it
        self.kept_safe = None  # the nodes' values, while only a person may move them
        self.relay = None  # its state, and for how many scans it has had that
        self.started(late)
        self.scan(2)

    def started(self, late):
        self.known = set()  # the outputs whose present value the controller has been shown
        self.tripped_for_sure = self.had_control = False
        self.mirror = {}
        for rig in self.twins:
            for name, device in rig.devices.items():
                if name in late or device.state == "frozen":
                    device.state = "connecting"

    @property
    def rig(self):
        return self.twins[0]

    def state(self, key):
        return self.rig.devices[self.design[key]].state

    def healthy(self, node):
        device = self.outputs[node]
        return self.rig.devices[device].state == "up" and not self.trouble[device]

    def values(self):
        return {node: self.rig.nodes[node] for node in self.outputs}

    def at(self, out):
        """What OUT means for each node, leaving out any that this test cannot tell."""
        match self.design["stage"]:
            case "relay":
                return {"u": out / 100} if out in (0, 100) else {}
            case "split":
                return {"u": min(2 * out, 100), "v": max(2 * out - 100, 0)}
            case "selector":
                return {"u": 0, "v": 0, self.rig["Branch"]: out}
        return {"u": out}

    # The scan, and the five rules.

    @rule(count=st.integers(1, 25))
    def scan(self, count):
        for _ in range(count):
            before, self.noise = self.values(), -self.noise
            for node, device in self.outputs.items():
                state = self.rig.devices[device].state
                if state == "up" and math.isfinite(before[node]):
                    self.known.add(node)
                elif state == "lost":
                    self.known.discard(node)
            for rig in self.twins:
                rig.received = []
                rig.nodes["y"] += self.noise
                rig.scan()
            self.nothing_is_written_blindly()
            safety = self.safety_actions_arrive()
            self.reloads_do_not_show()
            self.what_was_made_safe_stays_safe(safety)
            self.trouble_is_explained()
            self.good_means_delivered()
            self.relay_keeps_its_minimum_times(safety)
            self.had_control |= self.rig["ModeText"] in ("Auto", "Cascade")
        if count:
            self.every_tag_agrees()

    def nothing_is_written_blindly(self):
        for node, value in self.rig.received:
            if node in self.outputs and node not in self.known and not self.person_set_out:
                assert self.pulsed or value in (SAFE, self.design["trip_value"])

    def safety_actions_arrive(self):
        """Returns the value that one asks for, if this test can be sure that it does."""
        rig, design = self.rig, self.design

        def is_bad(node, key):
            state = self.state(key)
            return state == "lost" or (state == "up" and node in rig.qualities)

        if self.state("trip_device") in ("up", "lost"):
            self.tripped_for_sure = is_bad("trip", "trip_device") or bool(rig.nodes["trip"])
        lost = any(rig.devices[device].state == "lost" for device in self.outputs.values())
        may_track = design["track"] and (rig.nodes["track"] or rig.plant.state != "up")
        blind = rig["Mode"] >= Mode.AUTO and not may_track and is_bad("y", "pv_device")
        if self.tripped_for_sure or rig["Interlocks.trip.Tripped"]:
            wanted = design["trip_value"]
        elif rig["Mode"] == Mode.OFF:
            wanted = SAFE if hostile.has_safe(design) or self.pulsed else None
            assert wanted is not None or not [n for n, _ in rig.received if n in self.outputs]
        else:
            wanted = SAFE if design["on_fault"] == "safe" and (blind or lost) else None
        for node, value in self.at(wanted).items() if wanted is not None else ():
            assert not self.healthy(node) or rig.nodes[node] == value
        return wanted

    def reloads_do_not_show(self):
        calm, reloaded = self.twins
        assert sorted(calm.received) == sorted(reloaded.received)

    def every_tag_agrees(self):
        calm, reloaded = self.twins
        self.mirror |= calm.changes()
        for point in calm.engine.tags:
            reading = point.reading()
            assert reading == self.mirror[point.tag.name], f"nobody heard of {point.tag.name}"
            if not point.tag.name.endswith("Description"):
                assert reading == reloaded.engine.tags[point.tag.name].reading(), point.tag.name

    def what_was_made_safe_stays_safe(self, safety):
        rig, design = self.rig, self.design
        every_node = all(map(self.healthy, self.outputs))
        tracks = rig["Reason"] == "its tracking signal is on" and not rig["Alarms.Fault.Active"]
        if tracks or safety not in (None, SAFE):
            self.kept_safe = None
        elif safety == SAFE and every_node:
            fault = not self.tripped_for_sure and rig["ModeText"] == "Fault"
            waits = fault and design["resume"] == "manual" and self.had_control
            if waits or rig["Mode"] == Mode.MANUAL:
                self.kept_safe = self.values()
        elif self.kept_safe:
            sent = {node: value for node, value in rig.received if node in self.outputs}
            assert all(value == self.kept_safe[node] for node, value in sent.items())

    def trouble_is_explained(self):
        rig = self.rig
        for loop in rig.table["loop"]:
            if rig[f"{loop}.ActualMode"] != rig[f"{loop}.Mode"]:
                assert rig[f"{loop}.Reason"]
            if rig[f"{loop}.ActualMode"] == Mode.FAULT or "after a fault" in rig[f"{loop}.Reason"]:
                assert rig[f"{loop}.Alarms.Fault.Active"]
        assert rig["Alarms.Interlock.Active"] >= rig["Interlocks.trip.Tripped"]
        for name, device in rig.devices.items():
            if device.state in ("up", "lost"):
                assert rig[f"Devices.{name}.Alarms.Lost.Active"] == (device.state == "lost")
        if rig["Reason"] == "its tracking signal is on" or rig["Mode"] != Mode.MANUAL:
            self.asked = None
        if self.asked is not None and not self.design["rate"]:
            assert rig["Reason"] or rig["OUT"] == self.asked

    def good_means_delivered(self):
        rig = self.rig
        if rig.quality("OUT") == GOOD and self.design["stage"] == "valve":
            assert rig.nodes["u"] == rig["OUT"]

    def relay_keeps_its_minimum_times(self, safety):
        if not self.pulsed or not math.isfinite(on := self.rig.nodes["u"]):
            return
        state, age = self.relay or (on, math.inf)
        if on != state and safety is None and self.rig["ModeText"] in ("Auto", "Cascade", "Manual"):
            assert age >= (MIN_ON if state else MIN_OFF) or self.rig["Reason"]
        self.relay = on, age + 1 if on == state else 1

    # People.

    def write(self, tag, value):
        if tag not in self.rig.engine.tags and f"L.{tag}" not in self.rig.engine.tags:
            return False
        accepted = []
        for rig in self.twins:
            with suppress(Refusal):
                rig[tag] = value
                accepted.append(True)
        assert len(accepted) != 1
        return bool(accepted)

    @rule(mode=st.sampled_from(Mode._member_names_[:4]), then=scans)
    def set_mode(self, mode, then):
        before = self.rig["Mode"]
        if self.write("Mode", Mode[mode]):
            self.kept_safe, self.had_control, self.asked = None, False, None
            if before != Mode[mode]:
                # The operator takes over the value that the law had, and so vouches for it.
                self.person_set_out = mode == "MANUAL"
        self.scan(then)

    @rule(value=percent, then=scans)
    def set_out(self, value, then):
        if self.rig["Mode"] != Mode.MANUAL:
            self.set_mode("MANUAL", 0)
        if self.write("OUT", value):
            self.person_set_out, self.asked, self.kept_safe = True, value, None
        self.scan(then)

    @rule(
        command=st.sampled_from(
            [
                *(("SP", sp) for sp in (10, 50, 90)),
                *((f"{loop}.Mode", mode) for loop in "PC" for mode in range(3)),
                *(("Controller", law) for law in hostile.LAWS),
                *(("Controllers.own.trouble", trouble) for trouble in ("", "raise")),
                ("Controllers.main.ti", 3),
                ("Interlocks.trip.Reset", True),
                ("NoResponse.Reset", True),
                ("Alarms.Acknowledge", True),
                ("Limits.OUTHigh", 50),
                ("Limits.OUTHigh", 100),
                ("Relay.Start", True),
                ("Branch", "v"),
            ]
        ),
        then=scans,
    )
    def command(self, command, then):
        if self.write(*command) and command[0] in ("Relay.Start", "Branch", "Limits.OUTHigh"):
            self.asked = None
            if command[0] != "Limits.OUTHigh":
                self.kept_safe, self.person_set_out = None, True
        self.scan(then)

    # The plant.

    @rule(node=st.sampled_from("yyzcd"), value=percent, then=scans)
    def measure(self, node, value, then):
        for rig in self.twins:
            rig.nodes[node] = value
        self.scan(then)

    @rule(node=st.sampled_from(["trip", "track"]), then=scans)
    def switch(self, node, then):
        for rig in self.twins:
            rig.nodes[node] ^= 1
        self.scan(then)

    @rule(node=st.sampled_from(["y", "y", "z", "c", "d", "trip", "track"]), then=scans)
    def break_or_mend_a_sensor(self, node, then):
        for rig in self.twins:
            if not rig.qualities.pop(node, None):
                rig.qualities[node] = SENSOR_FAILURE
        self.scan(then)

    @precondition(lambda self: self.design["stale"])
    @rule(then=scans)
    def freeze_or_free_the_sensor(self, then):
        self.noise = 0.0 if self.noise else 0.01
        self.scan(then)

    @rule(
        name=hostile.devices,
        state=st.sampled_from(["up", "frozen", "lost"]),
        wakes_with=st.sampled_from([None, 0.0, math.nan]),
        then=scans,
    )
    def change_a_device(self, name, state, wakes_with, then):
        was = self.rig.devices[name].state
        if state == "frozen" and was != "up":
            return
        for rig in self.twins:
            rig.devices[name].state = state
        if state == "lost":
            self.scan(1)
            for rig in self.twins if wakes_with is not None else ():
                rig.nodes |= {
                    node: wakes_with for node in self.outputs if self.outputs[node] == name
                }
                self.relay = None
        self.scan(then)

    @rule(
        name=hostile.devices,
        which=st.sampled_from(sorted(REFUSALS)),
        blame=st.booleans(),
        then=scans,
    )
    def refuse(self, name, which, blame, then):
        for rig in self.twins:
            rig.devices[name].refuses, rig.devices[name].blames_the_value = REFUSALS[which], blame
        self.trouble[name] = self.trouble[name] - {"refuses"} | (
            {"refuses"} if which != "nothing" else set()
        )
        self.scan(then)

    @rule(name=hostile.devices, then=scans)
    def clamp(self, name, then):
        for rig in self.twins:
            rig.devices[name].ceiling = 40
        self.trouble[name].add("clamps")
        self.scan(then)

    @rule(then=scans)
    def mend_everything(self, then):
        for rig in self.twins:
            rig.qualities.clear()
            rig.nodes |= {"trip": 0, "track": 0}
            for device in rig.devices.values():
                device.__init__()
        self.trouble, self.noise = {"plant": set(), "far": set()}, 0.01
        self.scan(then)

    # The service.

    @rule(then=scans)
    def reload_a_description(self, then):
        with suppress(BadInput):  # during a relay test
            self.twins[1].redescribe()
        self.scan(then)

    @rule(kp=st.sampled_from([1, 3, 20]), then=scans)
    def reload_the_tuning(self, kp, then):
        if kp != self.kp and self.rig["Relay.StateText"] != "Running":
            self.kp = kp
            for rig in self.twins:
                rig.reload(hostile.controller_file(self.design, kp))
        self.scan(then)

    @rule(
        how=st.sampled_from(["stop", "kill the service", "kill both"]),
        outage=st.sampled_from([0.0, 60.0]),
        late=st.sets(hostile.devices),
        then=scans,
    )
    def restart(self, how, outage, late, then):
        design, self.relay = self.design, None
        if how != "kill both":
            for rig in self.twins:
                rig.stop(clean=how == "stop")
            action = (design["on_stop"] if how == "stop" else None) or design["on_fault"]
            self.check_last_outputs(action, fault=how != "stop")
        # A reload saves at once, so after a kill the other twin's state could be a second newer.
        self.twins = [self.rig.restarted(outage=outage) for _ in self.twins]
        self.twins[1].devices, self.twins[1].qualities = deepcopy(
            (self.rig.devices, self.rig.qualities)
        )
        had_control = self.had_control
        self.started(late)
        self.had_control = had_control
        self.scan(then)

    def check_last_outputs(self, action, fault):
        rig, reachable = self.rig, [node for node in self.outputs if self.healthy(node)]
        tripped = rig["Interlocks.trip.Tripped"]
        if action == "safe" or tripped:
            values = self.at(self.design["trip_value"] if tripped else SAFE)
            assert all(rig.nodes[node] == values[node] for node in reachable)
            waits = fault and self.design["resume"] == "manual" and self.had_control
            if (
                not tripped
                and len(reachable) == len(values)
                and (waits or rig["Mode"] == Mode.MANUAL)
            ):
                self.kept_safe = self.values()
        elif self.pulsed and reachable:
            assert rig.nodes["u"] == 0


TestHostilePlant = HostilePlant.TestCase
TestHostilePlant.settings = settings(stateful_step_count=40)
