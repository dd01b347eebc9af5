"""Two outputs on one node are refused, however the file spells the device's address."""

from pathlib import Path

import pytest

from plcsvc.config.plc import read_plc
from plcsvc.core.errors import BadInput
from plcsvc.files.document import Document


def read(one, other, units=None):
    node = "ns=2;s=pump" if one.startswith("opc") else "coil:0"
    devices = {"d": {"endpoint": one}, "e": {"endpoint": other}}
    if units:
        devices["d"]["unit_id"], devices["e"]["unit_id"] = units
    motors = {name.upper(): {"out": {"device": name, "node": node}} for name in devices}
    table = {"plc": {"scan": 0.1}, "device": devices, "motor": motors}
    return read_plc(Document(Path("plc.toml"), table))


@pytest.mark.parametrize("scheme", ["opc.tcp", "modbus+tcp"])
@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("127.0.0.1:5020", "localhost:5020"),
        ("127.0.0.1", "[::1]"),
        ("127.0.0.1", "127.1"),
        ("LOCALHOST.", "0.0.0.0"),
        ("plc.example", "PLC.Example./"),
        ("192.0.2.5", "[::ffff:192.0.2.5]"),
        ("[2001:db8::1]", "[2001:DB8:0:0:0:0:0:01]"),
        ("bücher.example", "xn--bcher-kva.example"),
    ],
)
def test_two_spellings_of_a_host_are_one_device(scheme, one, other):
    with pytest.raises(BadInput, match=r"motor\.D\.out drives .* d and e are one device"):
        read(f"{scheme}://{one}", f"{scheme}://{other}")


@pytest.mark.parametrize(
    ("one", "other", "units"),
    [
        ("opc.tcp://plc", "opc.tcp://plc:04840/", None),
        ("opc.tcp://plc/ua/server", "OPC.TCP://plc:4840/ua//server/", None),
        ("modbus+tcp://plc", "modbus+rtutcp://plc:502", None),
        ("modbus+tcp://plc", "modbus+tcp://plc", (0, 255)),
    ],
)
def test_ports_paths_and_unit_numbers_that_mean_the_same_are_one_device(one, other, units):
    with pytest.raises(BadInput, match="give each output one owner"):
        read(one, other, units)


@pytest.mark.parametrize(
    ("one", "other", "units"),
    [
        ("opc.tcp://127.0.0.1", "opc.tcp://127.0.0.2", None),
        ("opc.tcp://plc", "opc.tcp://plc:4841", None),
        ("opc.tcp://plc/a", "opc.tcp://plc/b", None),
        ("modbus+tcp://localhost", "modbus+tcp://127.0.0.1", (1, 2)),
        ("modbus+rtu:///dev/ttyS8", "modbus+rtu:///dev/ttyS9", None),
    ],
)
def test_devices_that_differ_may_have_the_same_node(one, other, units):
    assert read(one, other, units).drivers.keys() == {"d", "e"}


@pytest.mark.parametrize("spelling", ["by-id", "./port", "/port/"])
def test_a_serial_port_has_one_spelling(tmp_path, spelling):
    (tmp_path / "by-id").symlink_to("port")
    one, other = f"modbus+rtu://{tmp_path}/port", f"modbus+rtu://{tmp_path}/{spelling}"
    with pytest.raises(BadInput, match="give each output one owner"):
        read(one, other)
    with pytest.raises(BadInput, match=r"device\.e\.endpoint: is the port of d"):
        read(one, other, (1, 2))
