"""A plant with sequences nested four deep and a program, for the random histories."""

from unittest.mock import patch

from plcsvc.blocks.batch.definition import BatchDefinition
from plcsvc.logic import Program
from tests.rig import Rig, condition, equipment, loop_table, signal, unit_table

# By each output's node: the tag that starts it, and a person's writes to start and to stop it.
OUTPUTS = {
    **{n: (f"{n}.Command", [(f"{n}.Command", True)], [(f"{n}.Command", False)]) for n in (
        "V1", "V2", "V3", "M1", "M2", "M3", "Drain", "PV", "PM", "TM"
    )},
    **{n: (f"{n}.PV", [(f"{n}.PV", True)], [(f"{n}.PV", False)]) for n in ("H", "PH", "Horn")},
    **{n: (f"{n}.Mode", [(f"{n}.Mode", 2)], [(f"{n}.Mode", 0)]) for n in ("L", "PL")},
    "K": ("K.OUT", [("K.Mode", 1), ("K.OUT", 30)], [("K.Mode", 0)]),
    "C": ("C.Manipulated.u.OUT", [("C.Mode", 1), ("C.Manipulated.u.OUT", 30)], [("C.Mode", 0)]),
    "B": ("B.Inputs.feed", [("B.Mode", 1), ("B.Inputs.feed", 30)], [("B.Inputs.feed", 0)]),
}  # fmt: skip
VALVES, MOTORS = ("V1", "V2", "V3", "Drain", "PV"), ("M1", "M2", "M3", "PM", "TM")
OF_THE_PROGRAM = "PV", "PM", "PH", "PL", "TM"
PUMP_OF = {"V1": "M1", "V2": "M2", "V3": "M3", "PV": "PM"}
SEQUENCES = "S1", "S2", "S3", "S4"


class ModelFreeRig(Rig):
    """Its batch units have no model file, and so play `first` in every batch."""

    def __init__(self, *arguments, **keys):
        with patch.object(BatchDefinition, "load"):
            super().__init__(*arguments, **keys)


class Demand(Program):
    """Asks for everything in every scan, and tries to end every wait."""

    def scan(self, tags, dt):
        go = tags["Go.PV"]
        tags["PV.Command"] = go
        tags["PM.Command"] = go and (tags["PV.State"] == 2 or tags["PM.Command"])
        tags["PH.PV"] = go
        tags["PL.Mode"] = "auto" if go else "off"
        tags["T.Start"] = go and tags["T.State"] in (0, 4)
        tags["T.Resume"] = tags["T.State"] == 2


def choose_design(random):
    return {
        **{key: random.random() < 0.5 for key in ("on_hold", "waits", "contacts", "batch", "auto")},
        "on_fault": random.choice([{}, {}, {"on_fault": "hold"}]),
        "minimum": random.choice([{}, {}, {"min_on": 30}, {"min_off": 0.4}]),
        "far": set(random.sample(sorted(OUTPUTS), random.choice([0, 1, 4]))),
    }


def steps_of(design):
    def run(inner, waits=True):
        until = {"until": f"{inner}.State == 3"} if waits else {"wait": 0.2}
        return {"name": "inner", "set": {f"{inner}.Start": True}, **until}

    def step(name, wait=None, **writes):
        tags = {tag.replace("_", "."): value for tag, value in writes.items()}
        return {"name": name, "set": tags, **({"wait": wait} if wait else {})}

    feed = {"B_Start": True} if design["batch"] else {"B_Mode": 1, "B_Inputs_feed": 40}
    return {
        "S1": [
            step("open", V1_Command=True),
            run("S2", design["waits"]),
            step("pump", M1_Command=True),
            step("heat", L_Mode="auto", L_SP=60) | {"until": "Hot.PV"},
            step("drain", 0.5, L_Mode="off", Drain_Command=True),
            step("shut", Drain_Command=False),
        ],
        "S2": [step("open", V2_Command=True), run("S3"), step("heat", 0.4, K_Mode=1, K_OUT=70)],
        "S3": [
            run("S4"),
            step("pump", M2_Command=True),
            step("heat", 0.4, C_Mode=1, C_Manipulated_u_OUT=50),
        ],
        "S4": [
            step("open", V3_Command=True),
            step("pump", M3_Command=True),
            step("feed", 0.4, H_PV=True, **feed),
        ],
        "T": [step("run", TM_Command=True) | {"until": "Hot.PV", "timeout": 3}],
    }


def controller_file(design, steps):
    def out(node, **keys):
        return signal(node, device="far" if node in design["far"] else "plant", **keys)

    def switch(node, kind):
        table = equipment(node, f"{node}_on" if design["contacts"] else None, kind)
        table["out"]["device"] = out(node)["device"]
        trip = {"trip": condition(f"{node}_trip", latch=node in ("M1", "V2"))}
        return table | {"interlocks": trip} | (design["minimum"] if kind == "running" else {})

    def loop(node, **keys):
        law = {"type": "pid", "kp": 1, "ti": 1}
        wiring = {"pv": signal(f"{node}_pv"), "out": out(node, safe=0)}
        return loop_table(law, mode="off", **keys, **design["on_fault"]) | wiring

    def lamp(node):
        return {"output": condition(node, device=out(node)["device"], safe=False)}

    sequences = {name: {"step": each} for name, each in steps.items()}
    if design["on_hold"] and "S1" in sequences:
        sequences["S1"]["on_hold"] = {"L.Mode": "off", "Drain.Command": False, "Horn.PV": True}
    mpc = {
        "mode": "off",
        "sample_period": 1,
        "horizon": 10,
        "manipulated": {"u": out("C", safe=0)},
        "controlled": {"y": signal("y", sp=50)},
        "model": {"y": {"u": {"gain": 1, "time_constant": 3}}},
        **design["on_fault"],
    }
    batch = {
        "duration": 4,
        "sample_period": 1,
        "model": "none.json",
        "inputs": {"feed": out("B", first=40, idle=0, hold=0, step=1)},
        "tracked": {"y": signal("y", noise=1, reference=50, tolerance=1)},
    }
    writes = ["PV.Command", "PM.Command", "PH.PV", "PL.Mode", "T.Start", "T.Resume"]
    program = {"type": "tests.unit.blocks.owners:Demand", "writes": writes}
    return unit_table(
        valve={node: switch(node, "opened") for node in VALVES},
        motor={node: switch(node, "running") for node in MOTORS},
        loop={"L": loop("L", resume="manual"), "K": loop("K"), "PL": loop("PL", resume="manual")},
        signal={
            **{node: lamp(node) for node in ("H", "PH", "Horn")},
            "Go": {"value": False},
            "Hot": {"input": condition("hot")},
            "Far": {"input": condition("hot", device="far")},
        },
        mpc={"C": mpc},
        batch={"B": batch},
        sequence=sequences,
        program={"P": program | {"resume": "auto" if design["auto"] else "manual"}},
    )
