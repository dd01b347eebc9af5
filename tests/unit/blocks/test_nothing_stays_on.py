"""Random histories of owners, an operator and a hostile plant, judged by what the devices hold.

1. Once an owner is not running and the device can be reached, all that it started is at rest, or as
   `on_hold` says.
2. A running sequence has all that it started.
3. Resume sends only values that the owner itself once set, in their order.
4. Only a person ends a wait for a person.

After every step, the disk also has every latch and mode, and every claim that is a second old.
"""

import json
import math
from collections import Counter
from copy import deepcopy
from random import Random

from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from plcsvc.core.errors import BadInput
from plcsvc.core.quality import SENSOR_FAILURE
from plcsvc.core.tags import Refusal
from tests.unit.blocks import owners
from tests.unit.blocks.owners import MOTORS, OF_THE_PROGRAM, OUTPUTS, PUMP_OF, SEQUENCES, VALVES

NODE_OF = {tag: node for node, (tag, *_) in OUTPUTS.items()}
SWITCHED = *VALVES, *MOTORS
# These change in every scan, and so are saved once a second.
PERIODIC = {"elapsed", "seconds_on", "all", "target", "manual", "lost_for", "variables"}


class History:
    def __init__(self, seed):
        self.random, self.story, self.seen = Random(seed), [], Counter()
        self.design = owners.choose_design(self.random)
        self.steps = owners.steps_of(self.design)
        ends = "", "_on", "_trip", "_pv"
        nodes = {node + end: 0.0 for node in OUTPUTS for end in ends} | {"hot": 0}
        self.rig = owners.ModelFreeRig(self.file(), nodes=nodes, stored={})
        self.started = {}  # what the sequences have set in this run, in order, and who did
        self.by_hand, self.waits, self.stuck = set(), set(), set()
        self.stopped_for, self.running_for, self.reachable_for = Counter(), 0, Counter()
        self.was_restarted = self.is_restoring = False
        self.missing, self.yet_to_set = Counter(), set()
        self.unsure = frozenset()  # A jump or a skip may rightly have dropped these.
        self.moving, self.claims_since = {}, {}
        self.scan(6)

    def file(self):
        return owners.controller_file(self.design, deepcopy(self.steps))

    def state(self, name):
        tag = f"{name}.StateText"
        return self.rig[tag] if tag in self.rig.engine.tags else "Aborted"

    @property
    def is_running(self):
        return self.state("S1") == "Running"

    def device(self, node):
        return self.rig.far if node in self.design["far"] else self.rig.plant

    def write(self, tag, value=True):
        try:
            self.rig[tag] = value
        except Refusal as refusal:
            self.story.append(f"{tag} = {value} was refused: {refusal}")
            return False
        self.story.append(f"{tag} = {value}")
        return True

    # A scan, and what must be true after it.

    def scan(self, count):
        rig = self.rig
        for _ in range(count):
            before, states = dict(rig.nodes), {n: self.state(n) for n in (*SEQUENCES, "T", "P")}
            self.was_running = self.is_running
            alarmed = rig["T.Alarms.Fault.Active"] and "restarted" not in rig["T.Reason"]
            self.read_the_log()
            rig.scan()
            rig.engine.context.take_jobs()
            self.read_the_log()
            self.follow_the_plant()
            for name in (*SEQUENCES, "P", *["T"] * alarmed):
                outer = SEQUENCES[: SEQUENCES.index(name)] if name in SEQUENCES else ()
                by_its_starter = any(states[each] == "Running" for each in outer)
                if states[name] == "Held" and not by_its_starter:
                    assert self.state(name) != "Running", f"{name} resumed by itself"
            for node in OUTPUTS:
                self.judge(node, before)
            self.a_running_sequence_has_all_that_it_started()

    def read_the_log(self):
        for source, message, _ in self.rig.engine.journal:
            self.story.append(f"    {self.rig.time:.1f} {source}: {message}")
            if source in SEQUENCES and message.startswith("step ") and "skipped" not in message:
                (step,) = (each for each in self.steps[source] if each["name"] == message[5:])
                for tag, value in step["set"].items():
                    node = "B" if tag == "B.Start" else NODE_OF.get(tag)
                    self.started.pop(node, None)
                    self.started |= {node: source} if node and value not in (False, "off") else {}
            node, is_first = NODE_OF.get(source), message[:2] in SEQUENCES and not self.is_restoring
            if node in self.started and is_first and "changed it" in message and self.is_running:
                self.started[node] = self.started.pop(node)  # The step may have had to wait.
            if source == "S1" and message == "Complete":  # It leaves the plant as it set it.
                self.by_hand |= {node for node in OUTPUTS if node not in OF_THE_PROGRAM}
        self.rig.engine.journal.clear()

    def follow_the_plant(self):
        rig = self.rig
        for node in set(SWITCHED) - self.stuck:  # A contact is two scans behind its output.
            rig.nodes[f"{node}_on"], self.moving[node] = self.moving.get(node, 0), rig.nodes[node]
        for node in OUTPUTS:
            device = self.device(node)
            is_well = device.state == "up" and not device.refuses(0)
            self.reachable_for[node] = self.reachable_for[node] + 1 if is_well else 0
        for name in ("S1", "P"):
            is_stopped = self.state(name) in ("Held", "Aborted")
            self.stopped_for[name] = self.stopped_for[name] + 1 if is_stopped else 0
        self.is_restoring &= self.state("S1") == "Running" and bool(rig["S1.Reason"])
        for node in ("L", "PL"):
            if (
                f"{node}_pv" in rig.qualities
                and "PV: " in rig[f"{node}.Reason"]
                and rig.nodes[node]
            ):
                self.waits |= {f"{node}.Mode"} if self.design["on_fault"] else set()
        for name, block in rig.engine.named.items():
            claims = getattr(getattr(block, "claims", None), "all", ())
            if self.claims_since.get(name, (None,))[0] != claims:
                self.claims_since[name] = claims, rig.time

    def judge(self, node, before):
        rig, owner = self.rig, "P" if node in OF_THE_PROGRAM else "S1"
        is_on, was_on = bool(rig.nodes[node]), bool(before[node])
        if node in self.by_hand:
            return
        if is_on and not was_on:
            self.it_may_come_on(node, owner, before)
        if was_on and not is_on and node in PUMP_OF and self.stopped_for[owner]:
            self.a_valve_has_waited_for_its_pump(node)
        settled = min(self.stopped_for[owner], self.reachable_for[node])
        is_frozen = any(device.state == "frozen" for device in rig.devices.values())
        if node in VALVES and (
            is_frozen or any("min_on" in rig[f"{m}.Reason"] for m in self.by_hand & {*MOTORS})
        ):
            self.stopped_for[owner] = min(self.stopped_for[owner], 2)  # It waits for a pump.
        if is_on and settled > (16 if node in VALVES else 1):
            self.seen["left on by on_hold"] += 1
            assert self.on_hold_allows(node), f"{node} stays on"

    def on_hold_allows(self, node):
        if node in OF_THE_PROGRAM or not self.design["on_hold"] or self.state("S1") != "Held":
            return False
        is_its_own = self.started.get(node) == "S1" or self.state(self.started.get(node)) != "Held"
        return node == "Horn" or (
            is_its_own and node not in ("L", "Drain") and not self.was_restarted
        )

    def it_may_come_on(self, node, owner, before):
        if node == "Horn":
            assert self.state("S1") == "Held" or self.is_restoring, "the horn sounds"
            return
        assert node not in self.waits, f"{node} started, though it had to wait for a person"
        if owner == "P":
            assert self.state("P") == "Running" or (node, self.state("T")) == ("TM", "Running")
            return
        was_held = self.stopped_for["S1"] > self.was_running  # A hold may come late in a scan.
        assert not was_held or self.on_hold_allows(node), f"{node} started in a hold"
        assert node in self.started, f"no sequence had set {node}"
        if self.is_restoring and self.design["contacts"]:
            self.seen["restored"] += 1
            for earlier in list(self.started)[: list(self.started).index(node)]:
                if earlier in SWITCHED and earlier not in self.unsure | self.yet_to_set:
                    has_arrived = self.rig[f"{earlier}.State"] in (2, 4)
                    has_just_tripped = before.get(earlier) and self.rig[f"{earlier}.FirstOut"]
                    assert has_arrived or has_just_tripped, f"{node} came before {earlier}"

    def a_valve_has_waited_for_its_pump(self, valve):
        rig, pump = self.rig, PUMP_OF[valve]
        was_tripped = rig[f"{valve}.FirstOut"] or rig[f"{valve}.State"] == 4 or self.was_restarted
        was_tripped, order = was_tripped or self.reachable_for[valve] < 3, list(self.started)
        is_after = valve in order and pump in order[order.index(valve) :]
        if is_after and not (was_tripped or {valve, pump} & (self.unsure | self.by_hand)):
            self.seen["valve after pump"] += 1
            assert rig[f"{pump}.State"] != 3, f"{valve} shut while {pump} ran down"

    def a_running_sequence_has_all_that_it_started(self):
        rig = self.rig
        is_calm = self.state("S1") == "Running" and not any(
            rig[f"{name}.Reason"] for name in SEQUENCES
        )
        is_calm &= all(self.reachable_for[node] for node in OUTPUTS)
        self.running_for = self.running_for + 1 if is_calm else 0
        self.missing = Counter(
            {
                node: self.missing[node] + 1
                for node in self.started
                if is_calm and not rig.nodes[node]
            }
        )
        for node in (
            self.missing.keys() - self.unsure - {"B" * self.design["batch"]}
        ):  # A batch ends.
            assert self.missing[node] < 8, f"the sequence runs without {node}"
        self.seen["deep and running"] += is_calm and "M2" in self.started

    def the_disk_is_current(self):
        def lasting(state):
            if not isinstance(state, dict):
                return state
            return {key: lasting(value) for key, value in state.items() if key not in PERIODIC}

        rig = self.rig
        rig._store()
        for name, block in rig.engine.named.items():
            stored, present = rig.stored[block.wiring.key], json.loads(json.dumps(block.save()))
            assert lasting(stored) == lasting(present), f"{name} is not saved"
            claims, since = self.claims_since.get(name, ((), math.inf))
            if "claims" in present and claims == block.claims.all and rig.time - since > 1.05:
                assert stored["claims"]["all"] == present["claims"]["all"], name

    # The operator.

    def start(self):
        if self.write("S1.Start"):
            self.was_restarted = False
            if any(self.state(name) in ("Running", "Held") for name in SEQUENCES[1:]):
                self.unsure = frozenset(OUTPUTS)  # The last run has left an inner one going.
            else:
                self.started, self.unsure = {}, frozenset()

    def hold(self):
        self.write(f"{self.random.choice([*SEQUENCES, 'S1', 'S1', 'P'])}.Hold")

    def resume(self, command="Resume", name="S1"):
        if self.write(f"{name}.{command}") and self.state("S1") == "Running":
            self.was_restarted, self.is_restoring = False, True
            blocks = self.rig.engine.named
            self.yet_to_set = {node for node in SWITCHED if not blocks[node].claims.all}

    def resume_another_way(self):
        name, command = (
            self.random.choice(SEQUENCES),
            self.random.choice(["Skip", "Repeat", "Resume"]),
        )
        if self.state(name) == "Held":
            self.read_the_log()
            self.unsure |= self.started.keys() if command != "Resume" else set()
            self.resume(command, name)

    def resume_the_program(self):
        if self.write("P.Resume"):
            self.waits -= set(OF_THE_PROGRAM) - self.waiting_loops()
        if self.random.random() < 0.5 and self.write("T.Resume"):
            self.waits.discard("TM")
            self.by_hand.add("TM")

    def waiting_loops(self):
        return {node for node in ("L", "PL") if f"{node}.Mode" in self.waits}

    def abort(self):
        name = self.random.choice([*SEQUENCES, "S1", "S1", "S1", "B"])
        was_under_way = self.state(name) in ("Running", "Held")
        if self.write(f"{name}.Abort") and name == "S1" and was_under_way:
            self.stopped_for["S1"] = min(self.stopped_for["S1"], 1)
            named = (tag for step in self.steps["S1"] for tag in step["set"])
            self.by_hand -= {NODE_OF.get(tag) for tag in named}
        self.unsure |= self.started.keys()

    def jump(self):
        name = self.random.choice(SEQUENCES)
        if self.write(f"{name}.Step", self.random.choice(self.steps[name])["name"]):
            self.read_the_log()
            self.unsure |= self.started.keys()

    def operate(self):
        node = self.random.choice(sorted(OUTPUTS))
        _, on, off = OUTPUTS[node]
        writes = self.random.choice([on, off])
        if sum(self.write(*each) for each in writes):
            self.by_hand.add(node)
            self.waits -= {node, f"{node}.Mode"}
        if (writes is off and node in VALVES) or (writes is off and not self.rig.nodes[node]):
            self.scan(3)
            if not self.rig.nodes[node]:
                self.by_hand.discard(node)
                self.unsure |= {node} if self.state("S1") != "Held" else set()

    def adjust(self):
        self.write(
            *self.random.choice([("L.SP", 55), ("Go.PV", True), ("Go.PV", True), ("Go.PV", False)])
        )

    def put_everything_right(self):
        rig = self.rig
        self.stuck.clear()
        rig.qualities.clear()
        rig.nodes |= {f"{node}_trip": 0 for node in SWITCHED}
        for device in rig.devices.values():
            device.state, device.refuses = "up", lambda _: False
        self.story.append("the plant is mended")
        self.scan(14)
        for node in SWITCHED:
            self.write(f"{node}.Reset")
            self.waits.discard(node)
        for node in ("L", "K", "C"):
            if " after " in rig[f"{node}.Reason"] and self.write(f"{node}.Mode", 0):
                self.waits -= {node, f"{node}.Mode"}
        if rig["B.Alarms.Fault.Active"]:
            self.write("B.Abort")
        self.scan(2)
        for name in reversed(SEQUENCES) if self.state("S1") == "Held" else ():
            self.resume(
                "Repeat" if "B" in self.started and self.design["batch"] else "Resume", name
            )
        self.start()

    # The plant and the service.

    def change_a_node(self):
        node = self.random.choice([*(f"{each}_trip" for each in SWITCHED), *["hot"] * 10])
        self.rig.nodes[node] = 1 - self.rig.nodes[node]
        self.story.append(f"{node} = {self.rig.nodes[node]}")

    def spoil_a_sensor(self):
        node = self.random.choice(["L_pv", "PL_pv", "K_pv", "hot", "M2_on", "V1_trip"])
        self.story.append(f"{node} is bad")
        self.rig.qualities[node] = SENSOR_FAILURE
        loop = node.removesuffix("_pv")
        was_controlling = loop in ("L", "PL") and self.rig[f"{loop}.ModeText"] == "Auto"
        self.scan(1)
        if was_controlling and self.rig[f"{loop}.Alarms.BadPV.Active"] and self.rig["Go.PV"]:
            self.waits |= (
                {loop, f"{loop}.Mode"} if "Fault" in self.rig[f"{loop}.ModeText"] else set()
            )

    def stick(self):
        self.stuck.add(node := self.random.choice(SWITCHED))
        self.story.append(f"{node} sticks")

    def upset_a_device(self):
        name, trouble = (
            self.random.choice(["plant", "far"]),
            self.random.choice(["lost", "frozen", "refuses", "up"]),
        )
        device = self.rig.devices[name]
        self.story.append(f"{name} {trouble}")
        if trouble == "refuses":
            device.refuses = lambda _: True
        elif trouble != "frozen" or device.state == "up":
            device.state = trouble

    def reload(self):
        rig, steps = self.rig, self.steps
        name = self.random.choice(SEQUENCES)
        done = [each["name"] for each in steps[name]]
        self.story.append(f"a reload of {name}")
        if self.random.random() < 0.5 and rig[f"{name}.Step"] in done[1:]:
            self.steps = steps | {name: steps[name][1:]}  # This step is finished.
        table = self.file()
        for kind in table.keys() - {"plc", "device", "batch"}:
            for block in table[kind].values():
                block["description"] = str(self.random.randrange(2))
        try:
            rig.reload(table)
        except BadInput:
            self.steps = steps
        named = {NODE_OF.get(tag) for each in self.steps.values() for s in each for tag in s["set"]}
        self.by_hand |= self.by_hand - named

    def restart(self):
        how = self.random.choice(["stop", "kill", "power cut"])
        self.story.append(how)
        self.read_the_log()
        if how != "power cut":
            self.rig.stop(clean=how == "stop")
        self.rig = self.rig.restarted()
        for device in self.rig.devices.values():
            if device.state == "frozen" or self.random.random() < 0.2:
                device.state = "connecting"
        self.was_restarted, self.claims_since = True, {}
        self.reachable_for.clear()
        self.waits |= set() if self.design["auto"] else set(OF_THE_PROGRAM) - self.by_hand
        self.scan(1)

    def run(self, length):
        weights = {
            self.start: 2, self.hold: 3, self.resume: 5, self.resume_another_way: 2, self.abort: 1,
            self.resume_the_program: 2, self.jump: 1, self.operate: 3, self.adjust: 2,
            self.put_everything_right: 6, self.change_a_node: 2, self.spoil_a_sensor: 1,
            self.stick: 1, self.upset_a_device: 2, self.reload: 2, self.restart: 2,
        }  # fmt: skip
        self.start()
        for action in [
            self.adjust,
            *self.random.choices([*weights], [*weights.values()], k=length),
        ]:
            action()
            self.scan(self.random.choice([0, 1, 1, 2, 5, 20, 40]))
            self.the_disk_is_current()


@settings(phases=[Phase.generate])
@given(st.integers(0, 2**32))
def test_nothing_stays_on(seed):
    history = History(seed)
    try:
        history.run(20)
    except AssertionError as error:
        error.add_note("\n".join([str(history.design), *history.story[-60:]]))
        raise
