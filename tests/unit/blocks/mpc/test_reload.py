"""A reload that changes a predictive block's variables while a solve is under way."""

import pytest

from plcsvc.engine.context import perform
from tests.rig import signal
from tests.unit.blocks.mpc.plant import MpcRig, mpc_table

KINDS = {"manipulated": "v", "controlled": "z", "disturbances": "d"}


def rename(block, kind, names):
    def renamed(table):
        return {names.get(name, name): each for name, each in table.items()}

    block[kind] = renamed(block[kind])
    block["model"] = {to: renamed(row) for to, row in renamed(block["model"]).items()}


def renaming(block, kind):
    rename(block, kind, {KINDS[kind]: "other"})


def swapping_names(block, kind):
    first, last = next(iter(block[kind])), list(block[kind])[-1]
    rename(block, kind, {first: last, last: first})


def adding(block, kind):
    path = {"gain": 0.1, "time_constant": 10}
    if kind == "controlled":
        block[kind]["w"], block["model"]["w"] = signal("w", limits=[0, 100]), {"u": path}
    else:
        block[kind]["w"], block["model"]["y"]["w"] = signal("w"), path


def removing(block, kind):
    del block[kind][KINDS[kind]]
    for table in (block["model"], *block["model"].values()):
        table.pop(KINDS[kind], None)


def reordering(block, kind):
    block[kind] = dict(reversed(block[kind].items()))


def table():
    whole = mpc_table(y={"sp": 60})
    block = whole["mpc"]["L"]
    block["disturbances"]["e"] = signal("e")
    block["model"]["y"]["e"] = {"gain": 0.2, "time_constant": 5}
    return whole


@pytest.mark.parametrize("is_answered", [False, True], ids=["unanswered", "answered"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("change", [renaming, swapping_names, adding, removing, reordering])
def test_a_reload_during_a_solve_leaves_the_block_in_auto(change, kind, is_answered):
    rig = MpcRig(table(), nodes={"e": 50.0, "w": 50.0})
    rig.run(5)
    rig.solves, jobs = False, []
    while not jobs:
        rig.run(0.5)
        jobs = rig.engine.context.take_jobs()
    (job,) = jobs
    before, changed = (rig.nodes["u"], rig.nodes["v"]), table()
    change(changed["mpc"]["L"], kind)
    if is_answered:
        job.finish(perform(job.work))
    rig.reload(changed)
    if not is_answered:
        rig.scan()
        job.finish(perform(job.work))
    rig.solves = True
    assert rig.scan() == pytest.approx(before, abs=2)
    for _ in range(300):
        rig.run(0.5)
        assert (rig["ModeText"], rig["Reason"]) == ("Auto", "")
    # One output cannot hold two setpoints, and a setpoint stays with its name.
    if (change, kind) not in [(removing, "manipulated"), (swapping_names, "controlled")]:
        assert rig.nodes["y"] == pytest.approx(60, abs=0.1)


def test_a_plan_never_reaches_the_output_that_has_taken_the_name_of_another():
    rig = MpcRig(table(), nodes={"e": 50.0, "u": 20.0, "v": 80.0})
    rig.scan()
    changed = table()
    swapping_names(changed["mpc"]["L"], "manipulated")
    rig.reload(changed)
    assert rig.scan() == (20, 80)
