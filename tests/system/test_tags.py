"""What an HMI sees of a running service."""

import asyncio
import math
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import Client, ua

from tests.system.harness import hmi_at, until


@pytest.fixture
async def hmi(heater):
    async with hmi_at(heater.url) as hmi:
        await hmi.set("TIC101.Mode", 2)
        await hmi.set("TIC101.SP", 50.0)
        yield hmi


async def test_namespace_tree_types_ranges_and_units(hmi):
    assert await hmi.client.get_namespace_index("urn:plcsvc") == 2
    objects = hmi.client.nodes.objects
    kp = await objects.get_child(["2:TIC101", "2:Controllers", "2:main", "2:kp"])
    assert kp.nodeid == hmi.node("TIC101.Controllers.main.kp").nodeid
    for tag, high, unit in [("PV", 150, "°C"), ("SP", 150, "°C"), ("OUT", 100, "%")]:
        node = hmi.node(f"TIC101.{tag}")
        assert await node.read_type_definition() == ua.NodeId(ua.ObjectIds.AnalogItemType)
        assert await node.read_data_type_as_variant_type() == ua.VariantType.Double
        assert await (await node.get_child("0:EURange")).read_value() == ua.Range(0, high)
        units = await (await node.get_child("0:EngineeringUnits")).read_value()
        assert units.DisplayName.Text == unit
    assert (await hmi.data("TIC101.Mode")).Value == ua.Variant(2, ua.VariantType.Int32)
    assert await hmi.get("TIC101.Controllers.main.ti") == 15
    assert await hmi.get("Devices.plant.Connected") is True
    assert await hmi.get("PLC.ScanTime") > 0


@pytest.mark.parametrize(
    ("tag", "value", "kind", "result"),
    [
        ("SP", 40.5, "Float", "Good"),
        ("SP", 41, "Int32", "Good"),
        ("Mode", 1, "UInt32", "Good"),
        ("Mode", 0, "Int16", "Good"),
        ("Mode", 1.0, "Double", "Good"),
        ("Mode", 2.5, "Double", "BadTypeMismatch"),
        ("Mode", 99, "Int32", "BadOutOfRange"),
        ("Mode", 3, "Int32", "BadInvalidState"),
        ("SP", 500.0, "Double", "BadOutOfRange"),
        ("SP", math.nan, "Double", "BadOutOfRange"),
        ("SP", math.inf, "Float", "BadOutOfRange"),
        ("SP", [1.0, 2.0], "Double", "BadTypeMismatch"),
        ("SP", "45", "String", "BadTypeMismatch"),
        ("SP", None, "Null", "BadTypeMismatch"),
        ("SP", datetime.now(UTC), "DateTime", "BadTypeMismatch"),
        ("OUT", 10.0, "Double", "BadInvalidState"),
        ("ActualMode", 1, "Int32", "BadNotWritable"),
        ("Controllers.main.kp", -1.0, "Double", "BadOutOfRange"),
    ],
)
async def test_writes(hmi, tag, value, kind, result):
    before = await hmi.get(f"TIC101.{tag}")
    assert await hmi.attempt(f"TIC101.{tag}", value, kind) == result
    if result == "Good":
        assert await hmi.get(f"TIC101.{tag}") == value
    else:
        assert (await hmi.get("TIC101.LastRefusal")).startswith(f"{tag}: ")
        assert tag == "OUT" or await hmi.get(f"TIC101.{tag}") == before


async def test_each_write_in_a_request_is_answered_on_its_own(hmi):
    ranged = hmi.item("TIC101.SP", 1.0)
    ranged.IndexRange = "0"
    renamed = hmi.item("TIC101.SP", ua.LocalizedText("x"))
    renamed.AttributeId = ua.AttributeIds.DisplayName
    bad = ua.StatusCode(ua.StatusCodes.BadSensorFailure)
    assert await hmi.request(
        hmi.item("TIC101.SP", -1.0),
        hmi.item("TIC101.Mode", 1),
        hmi.item("Nothing", 1.0),
        hmi.item("TIC101.OUT", 12.0),
        ranged,
        renamed,
        hmi.item("TIC101.SP", 1.0, StatusCode=bad),
        hmi.item("TIC101.SP.EURange", ua.Range(0, 1)),
    ) == [
        "BadOutOfRange",
        "Good",
        "BadNodeIdUnknown",
        "Good",
        "BadIndexRangeNoData",
        "BadNotWritable",
        "BadWriteNotSupported",
        "BadNotWritable",
    ]
    assert (await hmi.get("TIC101.SP"), await hmi.get("TIC101.OUT")) == (50, 12)


async def test_no_subscriber_sees_a_refused_value(hmi):
    seen = await hmi.record("TIC101.SP")
    await hmi.attempt("TIC101.SP", 500.0)
    await hmi.set("TIC101.SP", 51.0)
    await until(lambda: len(seen) > 1)
    assert [data.Value.Value for data in seen] == [50, 51]


@pytest.mark.parametrize("stamp", [None, datetime(1999, 1, 1, tzinfo=UTC)])
async def test_the_server_stamps_both_times_itself(hmi, stamp):
    start = datetime.now(UTC) - timedelta(milliseconds=1)
    assert await hmi.request(hmi.item("TIC101.SP", 42.0, SourceTimestamp=stamp)) == ["Good"]
    data = await hmi.data("TIC101.SP")
    assert start <= data.SourceTimestamp <= data.ServerTimestamp


async def test_admin_with_any_password_gets_nowhere(heater):
    client = Client(heater.url)
    client.set_user("admin")
    client.set_password("anything")
    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        await client.connect()


async def test_the_endpoint_is_reachable_through_a_remapped_port(heater):
    async def pipe(reader, writer):
        while data := await reader.read(65536):
            writer.write(data)
        writer.close()

    async def forward(reader, writer):
        upstream = await asyncio.open_connection("127.0.0.1", int(heater.url.rpartition(":")[2]))
        await asyncio.gather(pipe(reader, upstream[1]), pipe(upstream[0], writer))

    async with await asyncio.start_server(forward, "127.0.0.1", 0) as proxy:
        url = f"opc.tcp://127.0.0.1:{proxy.sockets[0].getsockname()[1]}"
        (endpoint,) = await Client(url).connect_and_get_server_endpoints()
        assert endpoint.EndpointUrl == url
        async with hmi_at(endpoint.EndpointUrl) as hmi:
            assert await hmi.get("TIC101.Controller") == "main"


async def test_the_emulator_answers_for_the_instant_of_each_read(heater):
    async with hmi_at(heater.plant_url) as plant:
        assert await plant.client.get_namespace_index("urn:plant-emulator") == 2
        times = [await plant.get("Sim.Time") for _ in range(50)]
        assert times == sorted(set(times))
        assert await plant.attempt("R1.y", 1.0) == "BadNotWritable"
        assert await plant.attempt("R1.u", math.nan) == "BadOutOfRange"
        seen = await plant.record("Sim.Time")
        await until(lambda: len(seen) > 3)
