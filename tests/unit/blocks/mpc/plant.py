"""A predictive block `L` on a virtual clock, with a plant that follows what the devices receive."""

import math
from collections import deque

from plcsvc.engine.context import perform
from tests.rig import Rig, signal, unit_table

# By output and input: the gain, the time constant and the dead time.
PATHS = {
    "y": {"u": (1.0, 10, 2), "v": (0.5, 15, 3), "d": (0.8, 12, 4)},
    "z": {"u": (-0.4, 8, 3), "v": (1.0, 12, 1)},
}
REST = 50.0  # Every signal starts here.


def mpc_table(u=None, v=None, y=None, z=None, d=None, paths=PATHS, others=None, **keys):
    """A signal's keys are added to its table. A key that is None is left out."""

    def table(node, own, **usual):
        return {k: x for k, x in (signal(node, **usual) | (own or {})).items() if x is not None}

    names = "gain", "time_constant", "dead_time"
    block = {
        "mode": "auto",
        "sample_period": 1,
        "horizon": 40,
        "on_fault": "hold",
        "manipulated": {"u": table("u", u, safe=0), "v": table("v", v, safe=10)},
        "controlled": {"y": table("y", y, sp=REST), "z": table("z", z, sp=REST)},
        "disturbances": {"d": table("d", d)},
        "model": {
            to: {by: dict(zip(names, path, strict=True)) for by, path in row.items()}
            for to, row in paths.items()
        },
    }
    whole = unit_table(mpc={"L": block | keys}, **others or {})
    return whole | {"plc": {"scan": 0.5}}


class Plant:
    def __init__(self, paths=PATHS):
        self.paths, self.loads = paths, dict.fromkeys(paths, 0.0)
        keys = [(to, by) for to, row in paths.items() for by in row]
        self._lags = dict.fromkeys(keys, 0.0)
        self._pipes = {(to, by): deque([0.0] * round(paths[to][by][2] / 0.5)) for to, by in keys}

    def step(self, nodes):
        for to, row in self.paths.items():
            nodes[to] = REST + self.loads[to]
            for by, (gain, lag, _) in row.items():
                self._pipes[to, by].append(nodes[by] - REST)
                steady = gain * self._pipes[to, by].popleft()
                self._lags[to, by] += (steady - self._lags[to, by]) * -math.expm1(-0.5 / lag)
                nodes[to] += self._lags[to, by]


class MpcRig(Rig):
    """Tags may be named like `y.SP` and `u.OUT`."""

    def __init__(self, table=None, *, nodes=None, stored=None, outage=0.0, process=None, **keys):
        nodes = dict.fromkeys("uvdyz", REST) | (nodes or {})
        super().__init__(table or mpc_table(**keys), nodes=nodes, stored=stored, outage=outage)
        self.process = process or Plant()
        self.solves = True  # The service does its jobs.

    def scan(self, count=1, dt=None):
        for _ in range(count):
            super().scan(dt=dt)
            for job in self.engine.context.take_jobs() if self.solves else ():
                job.finish(perform(job.work))
        return self.nodes["u"], self.nodes["v"]

    def run(self, seconds):
        """Returns each node's value after each scan."""
        trace = {name: [] for name in self.nodes}
        for _ in range(round(seconds / self.period)):
            self.scan()
            self.process.step(self.nodes)
            for name, values in trace.items():
                values.append(self.nodes[name])
        return trace

    def restarted(self, table=None, outage=0.0):
        again = super().restarted(table, outage)
        again.process = self.process
        return again

    def _full(self, name):
        branch = {"y": "Controlled.", "z": "Controlled.", "u": "Manipulated.", "v": "Manipulated."}
        return super()._full(branch.get(name.partition(".")[0], "") + name)
