"""2,500 loops through a server that takes 1,000 nodes a call, and Modbus beside bare pymodbus."""

import asyncio
import statistics
import time

from pymodbus.client import AsyncModbusTcpClient

from benchmarks.figures import Figure
from benchmarks.site import new_site
from plcsvc.drivers.modbus.definition import ModbusDefinition
from plcsvc.drivers.modbus.settings import ModbusSettings
from plcsvc.engine.address import Address
from plcsvc.engine.image import Channel, DeviceImage, Output
from plcsvc.engine.plc_settings import PlcSettings
from tests.system.harness import free_port, hmi_at, until
from tests.system.modbus.peers import build_server
from tests.system.test_real_plcs import HEAD, loop, start_device

LOOPS, SCAN, SCANS = 2500, 2.0, 15
SIGNALS, EXCHANGES, ROUNDS = 10, 500, 15


async def measure() -> list[Figure]:
    return [*await through_a_limited_server(), *await beside_pymodbus()]


async def through_a_limited_server() -> list[Figure]:
    with new_site() as site:
        # PV stays below SP, so each output goes to 100 once the transfer offset has faded.
        keys = 'mode = "auto"\ntransfer_time = 1'
        loops = "".join(loop(f"L{n}", f"u{n}", pv=f"y{n}", keys=keys) for n in range(LOOPS))
        site.write("plc.toml", HEAD.replace('"50ms"', str(SCAN)) + 'timeout = "5s"\n' + loops)
        start_device(site, loops=LOOPS, nodes=1000, quiet=True).wait_for("is serving")
        site.start_plc().wait_for("is serving")
        async with hmi_at(site.url) as hmi, hmi_at(site.plant_url) as device:
            await hmi.wait(f"L{LOOPS - 1}.ModeText", "Auto")
            await hmi.set("PLC.ResetStatistics", True)
            await hmi.scans(SCANS)
            missed, took = await hmi.get("PLC.MissedScans"), await hmi.get("PLC.ScanTime")
            nodes = [device.client.get_node(f"ns=3;s=u{n}") for n in range(LOOPS)]
            held = [
                value
                for at in range(0, LOOPS, 500)
                for value in await device.client.read_values(nodes[at : at + 500])
            ]
    return [
        Figure("outputs that the device holds at the law's value", held.count(100), least=LOOPS),
        Figure(f"missed scans, of {SCANS} at {SCAN:g} s", missed, most=0),
        Figure("from asking for the inputs to sending the outputs, s", took),
    ]


async def beside_pymodbus() -> list[Figure]:
    """Each reads ten input registers and writes ten holding registers of a libmodbus server."""
    with new_site() as site:
        server, ports = build_server(site.folder), (free_port(), free_port())
        for port in ports:
            site.start(server, "tcp", port).wait_for("is serving")
        image = DeviceImage("d")
        image.keep_only(
            [
                image.channel(Address(device="d", node=f"{table}:{20 + n}:int16"), kind)
                for table, kind in (("input", Channel), ("holding", Output))
                for n in range(SIGNALS)
            ]
        )
        settings = ModbusSettings(endpoint=f"modbus+tcp://127.0.0.1:{ports[0]}")
        driver = ModbusDefinition("d", settings).build_driver(image, PlcSettings(scan=0.1), None)
        running = asyncio.create_task(driver.run())
        await until(lambda: image.connected)

        async def ours(number: int) -> None:
            await driver.read()
            for output in image.outputs:
                output.demand, output.released = float(number), False
            await driver.write()

        async def theirs(number: int) -> None:
            await client.read_input_registers(20, count=SIGNALS)
            await client.write_registers(20, [number] * SIGNALS)

        async def timed(exchange) -> tuple[float, float]:
            began, busy = time.perf_counter(), time.process_time()
            for number in range(EXCHANGES):
                await exchange(number)
            return time.perf_counter() - began, time.process_time() - busy

        async with AsyncModbusTcpClient("127.0.0.1", port=ports[1], retries=0) as client:
            rounds = [(await timed(ours), await timed(theirs)) for _ in range(ROUNDS)]
        assert all(output.accepted == EXCHANGES - 1 for output in image.outputs)
        running.cancel()
    wall, cpu = (statistics.median(a[n] / b[n] for a, b in rounds) for n in (0, 1))
    return [
        Figure("a Modbus read and write, µs", min(a[0] for a, _ in rounds) / EXCHANGES * 1e6),
        Figure("that over bare pymodbus: time", wall, most=1.5),
        Figure("that over bare pymodbus: CPU", cpu, most=1.5),
    ]
