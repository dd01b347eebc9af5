"""The keys that drivers add to a signal."""

import pytest

from plcsvc.core.errors import BadInput
from plcsvc.core.protocol_keys import ProtocolKeys
from plcsvc.drivers.modbus.settings import ModbusKeys
from plcsvc.drivers.opcua.settings import OpcUaKeys
from plcsvc.engine.address import Address
from plcsvc.engine.image import Channel, DeviceImage
from tests.rig import Rig, loop_table, plc_table, signal, upstream


def address(**keys):
    return Address(device="d", node="n", **keys)


@pytest.mark.parametrize(
    ("keys", "place"),
    [
        ({"index": 0}, "d n[0]"),
        ({"bit": 0, "Member": "A.B", "index": "2"}, "d n[2].A.B bit 0"),
        ({"byte-order": "cdab", "bad_values": [1]}, "d n"),
    ],
)
def test_a_place_is_stored_in_one_spelling(keys, place):
    assert address(**keys).place == place


def test_signals_share_a_channel_only_if_their_keys_are_equal():
    image, orders = DeviceImage("d"), ("CDAB", "cdab", "DCBA")
    first, same, other = (image.channel(address(byte_order=each), Channel) for each in orders)
    assert first is same is not other
    assert ModbusKeys.of(other.address).byte_order == "DCBA"
    assert OpcUaKeys.of(other.address).index is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"pv": signal("y", idnex=1)}, "pv.idnex: unknown key; did you mean 'index'"),
        ({"pv": signal("y", protocol_keys=[])}, "pv.protocol_keys: unknown key"),
        ({"pv": signal("y", index=-1)}, "pv.index: must be greater than or equal to 0"),
        ({"pv": signal("y", byte_order="CDAB")}, "pv.byte_order: .* plant has no `byte_order`"),
        ({"pv": {"tag": "L.SP", "range": [0, 1], "index": 0}}, "pv.index: has no meaning beside"),
        (upstream("y", setpoint_of="M", member="A"), "out.member: has no meaning beside"),
    ],
)
def test_a_mistake_is_named_by_its_key(keys, message):
    with pytest.raises(BadInput, match=f"plc.toml: loop.L.{message}"):
        Rig(plc_table(L=loop_table() | keys))


def test_an_owed_value_is_stored_with_the_keys_of_its_output():
    rig = Rig(out={"index": 2, "safe": 3, "bad_values": [-1]}, y=40, u=50)
    rig.scan(3)
    rig.plant.state = "lost"
    rig.reload(plc_table(M=loop_table() | {"out": signal("v")}))
    again = rig.restarted()
    assert rig.stored["device/plant"]["owed"] == [
        [{"device": "plant", "node": "ns=2;s=u", "index": 2}, 3]
    ]
    assert [str(output.address) for output in again.image.abandoned] == ["ns=2;s=u[2]"]


def test_two_drivers_cannot_give_one_key_two_meanings():
    with pytest.raises(TypeError, match="another driver declares `index`"):

        class Rival(ProtocolKeys):
            index: str = ""
