"""The engine on a virtual clock, with the test playing the devices."""

import json
import math
from copy import deepcopy
from pathlib import Path

from plcsvc.config.build import load_plc
from plcsvc.config.plc import read_plc
from plcsvc.core.errors import BadInput
from plcsvc.core.quality import NO_COMMUNICATION
from plcsvc.core.tags import Role, User
from plcsvc.engine.revision import Revision
from plcsvc.files.document import Document

ENGINEER = User("test", Role.ENGINEER)
SCANS_UNTIL_A_STALL = 3

# Each built-in law, tuned for the plant of `Rig.control`: gain 1, 10 s, in a 0 to 100 range.
TUNINGS = {
    "pid": {"type": "pid", "kp": 2, "ti": 8, "td": 0.3},
    "npid": {"type": "npid", "a1": 60, "a2": 40, "b": 20, "c1": 0.5, "c2": 0.5},
    "erf_npid": {"type": "erf_npid", "a1": 60, "a2": 40, "b": 20, "c": 0.2},
    "bounded_adaptive": {"type": "bounded_adaptive", "slope": 1, "learning_rate": 0.3},
    "imc_pid": {"type": "imc_pid", "gain": 1, "time_constant": 10, "dead_time": 0.2, "lambda": 4},
    "adaptive_pid": {"type": "adaptive_pid", "detuning": 10, "sample_period": 0.1},
    "pole_placement": {
        "type": "pole_placement",
        "natural_frequency": 0.5,
        "damping": 1,
        "sample_period": 0.1,
    },
    "predictive": {
        "type": "predictive",
        "closed_loop_time": 4,
        "gain": 1,
        "time_constant": 10,
        "sample_period": 0.1,
    },
}


def without_learning(law):
    """One of the `TUNINGS`, with its estimator stopped if it has one."""
    learns = law["type"] in ("adaptive_pid", "pole_placement")
    return law | {"learning": False} if learns else law


def signal(node, /, **keys):
    return {"device": "plant", "node": f"ns=2;s={node}", "range": [0, 100], **keys}


def condition(node, **keys):
    return {"device": "plant", "node": f"ns=2;s={node}", **keys}


def upstream(node, law=TUNINGS["pid"], sp=50, **out):
    """A loop whose output goes to another."""
    return loop_table(law, sp=sp) | {"pv": signal(node), "out": {"range": [0, 100], **out}}


def loop_table(law=TUNINGS["pid"], pv=None, out=None, **keys):
    return {
        "mode": "auto",
        "sp": 50,
        "pv": signal("y", **pv or {}),
        "out": signal("u", **out or {}),
        "controllers": {"main": law},
        **keys,
    }


def plc_table(scan=0.1, **loops):
    """With the device `plant`, and `far` too if a loop names it."""
    names = ["plant", "far"] if '"far"' in json.dumps(loops) else ["plant"]
    devices = {
        name: {"endpoint": f"opc.tcp://127.0.0.1:{4841 + n}"} for n, name in enumerate(names)
    }
    return {"plc": {"scan": scan}, "device": devices, "loop": loops}


def unit_table(**kinds):
    """Each keyword is a kind, with its blocks by name."""
    return plc_table() | {"device": plc_table(L=kinds)["device"]} | kinds


def equipment(node, contact=None, kind="opened", **keys):
    confirmed = {kind: condition(contact), "confirm_time": 1} if contact else {}
    return {"out": condition(node), **confirmed, **keys}


class Device:
    """What a real driver and a real device would do together, with the faults of both.

    `state` is "up", "connecting" (not heard from yet), "frozen" or "lost".
    """

    def __init__(self):
        self.state = "up"
        self.refuses = lambda value: False
        self.blames_the_value = False
        self.ceiling = math.inf  # It takes a higher value, but says that it has clamped it.
        self.frozen_for = 0

    def read(self, image, nodes, qualities):
        self.frozen_for = self.frozen_for + 1 if self.state == "frozen" else 0
        image.mark(not self.frozen_for, self.frozen_for >= SCANS_UNTIL_A_STALL)
        if self.state == "lost":
            image.disconnect(NO_COMMUNICATION, "is switched off")
        if self.state != "up":
            return
        image.connect()
        for channel in image.inputs:
            channel.receive(nodes[node := node_of(channel)])
            if node in qualities:
                channel.fail(qualities[node], "is not Good")
        for output in image.outputs:
            if output.needs_reading:
                value = nodes[node_of(output)]
                output.receive(value if math.isfinite(value) else output.value)

    def write(self, image, nodes):
        """Returns what arrived, whether or not it was accepted."""
        demands = image.take_demands()
        if self.state != "up":
            return []
        for output, demand in demands:
            if self.refuses(demand):
                output.refuse(demand, "refused the write", self.blames_the_value)
            else:
                output.confirm(demand, clamped=demand > self.ceiling)
                nodes[node_of(output)] = min(demand, self.ceiling)
        return [(node_of(output), demand) for output, demand in demands]


def node_of(channel):
    return channel.address.node.removeprefix("ns=2;s=")


def revise(engine, changed, removed):
    """In the smallest steps that a reload may take."""
    revision = Revision(engine, removed)
    try:
        for definition in changed:
            revision.prepare(definition)
        revision.plan(size=1)
    except BadInput:
        revision.abandon()
        raise
    while not revision.done:
        revision.step()


class Rig:
    """`nodes` is the devices' memory. Tags of the loop `L` may be named without it."""

    mirror = {}

    def __init__(self, table=None, *, y=0.0, u=0.0, nodes=None, stored=None, outage=0.0, **keys):
        self.table = table = table or plc_table(L=loop_table(**keys))
        self.stored = dict(stored or {})
        settings, self.engine = load_plc(Document(Path("plc.toml"), table), stored, outage)
        self.period = settings.plc.scan
        self.image = self.engine.devices["plant"]
        self.devices = {name: Device() for name in self.engine.devices}
        self.nodes = {"y": y, "u": u, **(nodes or {})}
        self.qualities = {}
        self.time = 0.0
        self.expects_failures = False
        self.received = []  # each write that reached a device, as its node and its value

    def __getitem__(self, name):
        return self.engine.tags.read(self._full(name))

    def __setitem__(self, name, value):
        if refusal := self.engine.write(self._full(name), value, ENGINEER):
            raise refusal

    @property
    def loop(self):
        return next(block for block in self.engine.blocks if block.name == "L")

    @property
    def plant(self):
        return self.devices["plant"]

    @property
    def far(self):
        return self.devices["far"]

    def quality(self, name):
        return self.engine.tags[self._full(name)].reading()[1]

    def scan(self, count=1, dt=None):
        """Scan with the inputs as they stand. Returns what the device's `u` then holds."""
        for _ in range(count):
            self.time += self.period if dt is None else dt
            self._read()
            self.engine.scan(self.time)
            self._write()
        return self.nodes["u"]

    def trace(self, count):
        return [self.scan() for _ in range(count)]

    def control(self, seconds, gain=1.0, offset=0.0):
        """Scan with y following u through a lag of 10 s. Returns u after each scan."""
        decay = math.exp(-self.period / 10)
        trace = []
        for _ in range(round(seconds / self.period)):
            trace.append(self.scan())
            steady = offset + gain * trace[-1]
            self.nodes["y"] = steady + (self.nodes["y"] - steady) * decay
        return trace

    def stop(self, clean=True):
        """After a kill the scan still sets its last outputs, but nobody is left to store them."""
        self._store()
        self.engine.shut_down(clean)
        self._read()
        self._write()
        if clean:
            self._store()
        self.engine.take_unsaved()
        return self

    def restarted(self, table=None, outage=0.0):
        """A new engine on the same devices, from what this one has retained."""
        self._store()
        stored = {key: value for key, value in self.stored.items() if value is not None}
        again = type(self)(table or self.table, nodes=self.nodes, stored=stored, outage=outage)
        again.devices |= self.devices
        again.qualities = self.qualities
        return again

    def changes(self):
        """Into `mirror`, as the service follows them."""
        changed, gauges = self.engine.changes(), self.engine.context.gauges
        changed |= self.engine.tags.loose.changes()
        self.mirror = self.mirror | changed
        for tag, value in zip(gauges.places, gauges.values, strict=True):
            if not math.isnan(value) and value != self.mirror[tag][0]:
                changed[tag] = self.mirror[tag] = value, self.mirror[tag][1]
        return changed

    def reload(self, table):
        old, new = (read_plc(Document(Path("plc.toml"), t)).blocks for t in (self.table, table))
        changed = [block for name, block in new.items() if old.get(name) != block]
        revise(self.engine, changed, old.keys() - new.keys())
        self.table = table

    def redescribe(self):
        """A reload that changes every block's description, and nothing else."""
        table = deepcopy(self.table)
        for kind in table.keys() - {"plc", "device"}:
            for block in table[kind].values():
                block["description"] = block.get("description", "") + "+"
        self.reload(table)

    @property
    def log(self):
        return "\n".join(f"{entry.source}: {entry.message}" for entry in self.engine.journal)

    def _full(self, name):
        return name if name in self.engine.tags else f"L.{name}"

    def _store(self):
        self.stored |= json.loads(json.dumps(self.engine.take_unsaved()))

    def _read(self):
        for name, image in self.engine.devices.items():
            self.devices[name].read(image, self.nodes, self.qualities)

    def _write(self):
        # The engine contains a block's exception, which would otherwise hide it from every test.
        assert self.expects_failures or not self.engine.context.failures
        for name, image in self.engine.devices.items():
            self.received += self.devices[name].write(image, self.nodes)
