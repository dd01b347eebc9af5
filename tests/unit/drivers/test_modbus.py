"""Modbus nodes, the plan of requests, the checks of a file, and a simulation through the map."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from plant_emulator.plant import Plant
from plcsvc.config.plc import read_plc
from plcsvc.core.errors import BadInput
from plcsvc.drivers.modbus.nodes import TYPES, ModbusNode
from plcsvc.drivers.modbus.plan import Signal, runs_to_read, runs_to_write
from plcsvc.files.demos import demo_folder
from plcsvc.files.document import Document
from plcsvc.lab.scenarios.scenario import Scenario
from plcsvc.lab.scenarios.simulation import simulate
from tests.rig import loop_table

DEMO = demo_folder("modbus")
ORDERS = ["ABCD", "CDAB", "BADC", "DCBA"]


@pytest.mark.parametrize(
    ("kind", "value", "in_each_order"),
    [
        ("float32", 123456.0, "47f12000 200047f1 f1470020 0020f147"),
        ("int32", -2, "fffffffe fffeffff fffffeff feffffff"),
        ("uint16", 0x1234, "1234 1234 3412 3412"),
        ("float64", 1.5, "3ff8000000000000 0000000000003ff8 f83f000000000000 000000000000f83f"),
    ],
)
def test_the_four_byte_orders(kind, value, in_each_order):
    node = ModbusNode("holding", 5, kind)
    for order, text in zip(ORDERS, in_each_order.split(), strict=True):
        assert node.encode(value, order).hex() == text
        assert node.decode(bytes.fromhex(f"aaaa{text}bbbb"), 4, order) == value


@given(st.sampled_from(sorted(TYPES)), st.sampled_from(ORDERS), st.floats(-1e300, 1e300))
def test_a_value_is_limited_and_never_wrapped(kind, order, value):
    node = ModbusNode("holding", 0, kind)
    held = node.decode(node.encode(value, order), 0, order)
    assert held == pytest.approx(node.limits.clamp(value), rel=1e-7, abs=0.5)


@given(
    st.lists(
        st.tuples(st.sampled_from(sorted(TYPES)), st.sampled_from([0] * 60 + [1])),
        min_size=150,
        max_size=300,
    )
)
def test_requests_keep_to_the_limits_and_neither_split_a_value_nor_bridge_a_gap(layout):
    signals, address = [], 0
    for kind, gap in layout:
        signals.append(Signal(node := ModbusNode("holding", address + gap, kind), "ABCD"))
        address = node.end
    for runs, most in ((runs_to_read(signals), 125), (runs_to_write(signals, 16), 123)):
        assert [signal for run in runs for signal in run.signals] == signals
        for run, following in zip(runs, [*runs[1:], None], strict=True):
            assert (
                run.count == sum(each.node.end - each.node.address for each in run.signals) <= most
            )
            assert (
                not following
                or following.start > run.end
                or following.signals[0].node.end - run.start > most
            )


def test_bits_have_their_own_limit():
    coils = [Signal(ModbusNode("coil", at), "ABCD") for at in range(2001)]
    assert [run.count for run in runs_to_read(coils)] == [2000, 1]
    assert [run.count for run in runs_to_write(coils, 16)] == [1968, 33]


def read(pv=None, out=None, others=None, scan=0.1, **device):
    loop = loop_table()
    loop["pv"] |= {"node": "input:3:int16"} | (pv or {})
    loop["out"] |= {"node": "holding:0:int16"} | (out or {})
    devices = {"plant": {"endpoint": "modbus+tcp://127.0.0.1"} | device} | (others or {})
    return read_plc(
        Document(Path("plc.toml"), {"plc": {"scan": scan}, "device": devices, "loop": {"L": loop}})
    )


SERIAL = {"endpoint": "modbus+rtu:///dev/ttyUSB0"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pv": {"node": "40001"}}, 'pv.node: 40001 looks like a manual.* write "holding:0:int16"'),
        ({"pv": {"node": 30011}}, 'write "input:10:int16"'),
        ({"pv": {"node": "400101:float32"}}, 'write "holding:100:float32"'),
        ({"pv": {"node": "holding:400101:float32"}}, 'write "holding:100:float32"'),
        ({"pv": {"node": "00017"}}, 'write "coil:16"'),
        ({"pv": {"node": "holding:3"}}, "needs a type"),
        ({"pv": {"node": "holdng:3:int16"}}, "did you mean 'holding'"),
        ({"pv": {"node": "ns=2;s=R1.y"}}, "is not a Modbus node"),
        ({"pv": {"node": "input:65535:int32"}}, "reaches past address 65535"),
        ({"pv": {"bit": 16}}, "has no bit 16"),
        ({"pv": {"bad_values": [32768]}}, "write -32768"),
        ({"pv": {"index": 1}}, "has no `index`"),
        ({"out": {"node": "input:0:int16"}}, "cannot be written"),
        ({"out": {"node": "holding:0:float32"}, "write_function": 6}, "in pieces"),
        ({"heartbeat": {"node": "holding:0:uint16", "bit": 2}}, "give each output one owner"),
        ({"endpoint": "modbus://127.0.0.1"}, r"is not an endpoint.*modbus\+rtutcp"),
        ({"endpoint": "modbus+rtu://dev/ttyUSB0"}, "is not a Modbus endpoint"),
        (SERIAL | {"unit_id": 0}, "must be 1 to 247"),
        (
            SERIAL | {"others": {"b": SERIAL | {"baud": 19200}}},
            "device.b.baud: differs from that of plant",
        ),
        ({"refresh": 1}, "is for write"),
        ({"security": "sign"}, "unknown key"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(keys, message):
    with pytest.raises(BadInput, match=message):
        read(**keys)


def test_what_is_probably_wrong_is_a_warning():
    assert read().warnings() == read(**SERIAL).warnings() == []
    # A read of 8 + 7 characters and a write of 11 + 8, with 3.5 before each, are 48 of 11 bits.
    assert "take at least 55 ms, and the scan is 50 ms" in read(**SERIAL, scan=0.05).warnings()[0]
    assert 'write "holding:0:int16"' in read(pv={"node": "holding:40001:int16"}).warnings()[0]
    assert "cannot hold 0 to 65535" in read(out={"raw": [0, 65535]}).warnings()[0]


def scenario(*keys, value=None):
    whole = Scenario.read(DEMO / "broken_sensor.toml")
    return Scenario(
        whole.document, whole.plant.override(*keys, value=value) if keys else whole.plant, whole.plc
    )


def test_a_simulation_goes_through_the_map_and_its_types():
    run = simulate(scenario())
    assert run.passed
    assert all(abs(10 * pv - round(10 * pv)) < 1e-9 for pv in run.trace["TIC101.PV"][:900])
    assert "is one of its `bad_values`" in str(run.events)
    assert not simulate(scenario("modbus", "byte_order", value="DCBA")).passed
    with pytest.raises(BadInput, match="the plant has nothing at input:3:int16 of unit 1"):
        simulate(scenario("modbus", "unit_id", value=2))


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("listen", "0.0.0.0:5020", "insecure = true"),
        ("map", {"R1.z": "coil:0"}, "did you mean"),
        ("map", {"R1": {"y": "input:0:int32", "u": "input:1:int16"}}, "overlaps R1.y"),
        ("map", {"R1.y": "40001"}, "looks like a manual's"),
        ("map", {"R1.y": {"node": "input:0:int16", "raw": [0, 1]}}, "range: is required"),
    ],
)
def test_a_mistake_in_the_map_is_named(key, value, message):
    with pytest.raises(BadInput, match=message):
        Plant(Document.read(DEMO / "plant.toml").override("modbus", key, value=value))


@given(
    st.integers(0, 255), st.sampled_from([1, 2, 3, 4, 5, 6, 15, 16, 22, 43]), st.binary(max_size=20)
)
def test_the_face_answers_anything(unit, function, rest):
    face = Plant(Document.read(DEMO / "plant.toml")).modbus
    for each in (unit, 1):
        assert face.answer(each, bytes([function]) + rest)[0] & 0x7F == function
