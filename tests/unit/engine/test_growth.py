"""The work of loading and reloading a file grows in proportion to the file's size."""

import cProfile
from copy import deepcopy
from pathlib import Path

import pytest

from plcsvc.config.build import load_plc
from plcsvc.config.plc import read_plc
from plcsvc.files.document import Document
from tests.rig import Rig, condition, equipment, revise, signal, unit_table

SMALL = 20


def calculation(expression):
    return {"expression": expression, "range": [0, 100]}


def motors(size, **keys):
    return {f"M{n}": equipment(f"u{n}", **keys) for n in range(size)}


def chain(size):
    links = {f"C{n}": calculation(f"C{n - 1}.PV") for n in range(1, size)}
    return {"signal": {"C0": {"input": signal("y")}} | links}


def star(size):
    """Switches make one trip signal, which interlocks as many motors."""
    signals = {f"S{n}": {"input": condition("y")} for n in range(size)}
    groups = {
        f"G{first}": {"expression": " or ".join(f"S{first + n}.PV" for n in range(10))}
        for first in range(0, size, 10)
    }
    trip = {"expression": " or ".join(f"{name}.PV" for name in groups)}
    guarded = motors(size, interlocks={"trip": {"tag": "Trip.PV"}})
    return {"signal": signals | groups | {"Trip": trip}, "motor": guarded}


def one_circle(size):
    return {"signal": {f"C{n}": calculation(f"C{(n + 1) % size}.PV") for n in range(size)}}


def many_circles(size):
    """Each calculation reads both of its neighbours."""
    sums = (f"C{(n - 1) % size}.PV + C{(n + 1) % size}.PV" for n in range(size))
    return {"signal": {f"C{n}": calculation(each) for n, each in enumerate(sums)}}


def long_sequence(size):
    steps = [
        {"name": f"s{n}", "set": {"M0.Command": bool(n % 2)}, "until": f"C0.PV > {n}"}
        for n in range(size)
    ]
    return chain(1) | {"motor": motors(1), "sequence": {"Q": {"step": steps}}}


def wide_sequence(size):
    """One sequence starts every motor and reads it, so each motor closes a circle."""
    steps = [
        {"name": f"s{n}", "set": {f"M{n}.Command": True}, "until": f"M{n}.Command"}
        for n in range(size)
    ]
    return {"motor": motors(size), "sequence": {"Q": {"step": steps}}}


def document(table):
    return Document(Path("plc.toml"), table)


def calls(work, *arguments):
    with cProfile.Profile() as profile:
        work(*arguments)
    return sum(entry.callcount for entry in profile.getstats())


def checking(table):
    return calls(lambda: load_plc(document(table))[0].warnings())


def reloading(table, change):
    _, engine = load_plc(document(table))
    change(new := deepcopy(table))
    before, after = (read_plc(document(each)).blocks for each in (table, new))
    changed = [block for name, block in after.items() if before.get(name) != block]
    return calls(revise, engine, changed, before.keys() - after.keys())


def redescribing_one(table):
    return reloading(table, lambda new: new["signal"]["Note"].update(description="new"))


def adding_one(table):
    return reloading(table, lambda new: new["signal"].update(Other={"value": 1}))


def removing_all(table):
    return reloading(table, lambda new: new.update(with_a_note({"motor": {}, "sequence": {}})))


def with_a_note(kinds):
    return unit_table(**kinds | {"signal": kinds.get("signal", {}) | {"Note": {"value": 1}}})


@pytest.mark.parametrize("work", [checking, redescribing_one, adding_one, removing_all])
@pytest.mark.parametrize(
    "shape", [chain, star, one_circle, many_circles, long_sequence, wide_sequence]
)
def test_ten_times_the_size_takes_at_most_twelve_times_the_calls(shape, work):
    work(with_a_note(shape(SMALL)))  # The first run also fills the caches.
    small, large = (work(with_a_note(shape(size))) for size in (SMALL, 10 * SMALL))
    assert large <= 12 * small


def test_a_slow_device_is_seen_through_a_chain_and_round_a_circle():
    signals = chain(5)["signal"] | {"C2": calculation("C1.PV + 0 * C4.PV")}
    rig = Rig(unit_table(signal=signals | {"Apart": calculation("1")}))
    rig.scan(3)
    rig.plant.state = "frozen"
    rig.scan()
    readers = [block for block in rig.engine.blocks if block.wiring.derived]
    late = {block.name for block in readers if block.wiring.derived[0].device.late}
    assert late == {"C1", "C2", "C3", "C4"}
