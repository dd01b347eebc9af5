"""The engine on a virtual clock, with the test playing the device."""

import json
import math
from pathlib import Path

from plcsvc.config.build import blueprints, load_plc, revise
from plcsvc.config.document import Document
from plcsvc.config.plc import PlcFile
from plcsvc.core.quality import NO_COMMUNICATION
from plcsvc.core.tags import Role, User

ENGINEER = User("test", Role.ENGINEER)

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
}


def signal(node, **keys):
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
    devices = {"plant": {"endpoint": "opc.tcp://127.0.0.1:4841"}}
    return {"plc": {"scan": scan}, "device": devices, "loop": loops}


class Rig:
    """`nodes` is the device's memory. Tags of the loop `L` may be named without it."""

    def __init__(self, table=None, *, y=0.0, u=0.0, nodes=None, stored=None, **keys):
        self.table = table = table or plc_table(L=loop_table(**keys))
        self.stored = dict(stored or {})
        settings, self.engine = load_plc(Document(Path("plc.toml"), table), stored)
        self.period = settings.plc.scan
        self.image = self.engine.devices["plant"]
        self.nodes = {"y": y, "u": u, **(nodes or {})}
        self.qualities = {}
        self.refusing = False
        self.online = True
        self.time = 0.0
        self.writes = 0

    def __getitem__(self, name):
        return self.engine.tags.read(self._full(name))

    def __setitem__(self, name, value):
        if refusal := self.engine.write(self._full(name), value, ENGINEER):
            raise refusal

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

    def control(self, seconds, gain=1.0, offset=0.0):
        """Scan with y following u through a lag of 10 s. Returns u after each scan."""
        decay = math.exp(-self.period / 10)
        trace = []
        for _ in range(round(seconds / self.period)):
            trace.append(self.scan())
            steady = offset + gain * trace[-1]
            self.nodes["y"] = steady + (self.nodes["y"] - steady) * decay
        return trace

    def restarted(self, table=None):
        """A new engine on the same device, from what this one has retained."""
        self.stored |= json.loads(json.dumps(self.engine.context.retained.take_unsaved()))
        stored = {key: value for key, value in self.stored.items() if value is not None}
        return Rig(table or self.table, nodes=self.nodes, stored=stored)

    def reload(self, table):
        document, old = Document(Path("plc.toml"), table), self.table["loop"]
        plans = blueprints(document, document.validate(PlcFile))
        changed = [plan for plan in plans if old.get(plan.name) != table["loop"][plan.name]]
        revise(self.engine, changed, old.keys() - table["loop"].keys())
        self.table = table

    @property
    def log(self):
        return "\n".join(f"{entry.source}: {entry.message}" for entry in self.engine.journal)

    def _full(self, name):
        return name if name in self.engine.tags else f"L.{name}"

    def _read(self):
        if not self.online:
            self.image.disconnect(NO_COMMUNICATION, "is switched off")
            return
        self.image.connect()
        for channel in (*self.image.inputs, *self.image.outputs):
            node = channel.address.node.removeprefix("ns=2;s=")
            channel.set(self.nodes[node])
            if node in self.qualities:
                channel.fail(self.qualities[node], "is not Good")

    def _write(self):
        for output, demand in self.image.take_demands():
            self.writes += 1
            if self.refusing:
                output.refusal = "refused the write"
            else:
                output.value, output.refusal = demand, ""
                self.nodes[output.address.node.removeprefix("ns=2;s=")] = demand
