"""The driver against units that misbehave, on TCP and on RTU through a gateway."""

import asyncio
import struct
from collections import defaultdict
from contextlib import asynccontextmanager, suppress

import pytest

from plcsvc.core.settings import Span
from plcsvc.drivers.modbus.definition import ModbusDefinition
from plcsvc.drivers.modbus.settings import ModbusSettings
from plcsvc.engine.address import Address
from plcsvc.engine.image import Channel, DeviceImage, Output
from plcsvc.engine.plc_settings import PlcSettings
from tests.system.harness import until

both_framings = pytest.mark.parametrize("rtu", [False, True], ids=["tcp", "rtu"])


def with_checksum(frame):
    value = 0xFFFF
    for byte in frame:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0xA001 * (value & 1)
    return frame + value.to_bytes(2, "little")


class Gateway:
    """Register N holds N until it is written. `spoil` changes a reply, or gives None."""

    def __init__(self, rtu):
        self.rtu, self.connections, self.echoes = rtu, 0, False
        self.requests = []  # Each is the unit, the function, the address and the count or value.
        self.registers = defaultdict(dict)
        self.spoil = lambda request, reply: reply
        self.spoil_frame = lambda frame: frame
        self.withheld = []

    async def attend(self, reader, writer):
        self.connections, self.writer = self.connections + 1, writer
        with suppress(ConnectionError, asyncio.CancelledError):
            while frame := await reader.read(300):
                unit, pdu = (frame[0], frame[1:-2]) if self.rtu else (frame[6], frame[7:])
                self.requests.append(request := (unit, *struct.unpack_from(">BHH", pdu)))
                writer.write(frame * self.echoes)
                if reply := self.spoil(request, true := self.perform(request, pdu)):
                    writer.write(self.spoil_frame(self.framed(frame, unit, reply)))
                else:
                    self.withheld.append(self.framed(frame, unit, true))
        writer.close()

    def perform(self, request, pdu):
        unit, function, start, count = request
        held = self.registers[unit]
        if function == 3:
            values = [held.get(at, at) for at in range(start, start + count)]
            return struct.pack(f">BB{count}H", 3, 2 * count, *values)
        if function == 22:
            held[start] = held.get(start, start) & count | int.from_bytes(pdu[5:]) & ~count
            return pdu
        held.update(
            enumerate([count] if function == 6 else struct.unpack(f">{count}H", pdu[6:]), start)
        )
        return pdu[:5]

    def framed(self, frame, unit, reply):
        if self.rtu:
            return with_checksum(bytes([unit]) + reply)
        return frame[:4] + struct.pack(">HB", len(reply) + 1, unit) + reply

    @property
    def writes(self):
        return [request[1:] for request in self.requests if request[1] > 4]


class Bench:
    def __init__(self, gateway, port, tasks):
        self.gateway, self.tasks = gateway, tasks
        self.endpoint = f"modbus+{'rtutcp' if gateway.rtu else 'tcp'}://127.0.0.1:{port}"

    async def unit(self, inputs, outputs=(), wait=True, **keys):
        keys = {"endpoint": self.endpoint, "timeout": 0.3, "baud": 10**7} | keys
        image, channels = DeviceImage("d"), []
        for kind, nodes in ((Channel, inputs), (Output, outputs)):
            for node in nodes:
                signal = node if isinstance(node, dict) else {"node": f"holding:{node}:int16"}
                channels.append(image.channel(Address(device="d", **signal), kind))
        image.keep_only(channels)
        definition = ModbusDefinition("d", ModbusSettings(**keys))
        driver = definition.build_driver(image, PlcSettings(scan=0.1), None)
        self.tasks.append(asyncio.create_task(driver.run()))
        if wait:
            await until(lambda: image.connected)
            await driver.read()
        return driver


@asynccontextmanager
async def bench(rtu=False):
    gateway, tasks = Gateway(rtu), []
    async with await asyncio.start_server(gateway.attend, "127.0.0.1", 0) as server:
        try:
            yield gateway, Bench(gateway, server.sockets[0].getsockname()[1], tasks)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)


def values(driver):
    return [None if channel.problem else channel.value for channel in driver.image.inputs]


async def send(driver, *demands):
    for output, demand in zip(driver.image.outputs, demands, strict=True):
        output.demand, output.released = demand, False
    await driver.write()


@both_framings
async def test_a_refused_block_is_narrowed_to_the_guilty_signal_and_joined_again(rtu):
    async with bench(rtu) as (gateway, units):
        gateway.spoil = lambda r, reply: b"\x83\x02" if r[2] <= 5 < r[2] + r[3] else reply
        driver = await units.unit(range(1, 9))
        assert values(driver) == [1, 2, 3, 4, None, 6, 7, 8]
        gateway.spoil = lambda request, reply: reply

        async def whole_again():
            gateway.requests.clear()
            await driver.read()
            return gateway.requests == [(1, 3, 1, 8)]

        await until(whole_again)
        assert values(driver) == [*range(1, 9)]


@both_framings
@pytest.mark.parametrize(
    "spoil",
    [
        lambda reply: b"\x03\x02" + reply[4:],  # a register short
        lambda reply: b"\x03\x06\x00\x09" + reply[2:],  # one too many
        lambda reply: b"\x04" + reply[1:],  # another function's
        lambda reply: b"\x83\x06",  # always busy
        lambda reply: b"\x83\x0b",  # The gateway has lost it.
    ],
)
async def test_a_reply_that_does_not_fit_never_becomes_a_value(rtu, spoil):
    async with bench(rtu) as (gateway, units):
        driver = await units.unit([1, 2])
        gateway.spoil = lambda request, reply: spoil(reply)
        await driver.read()
        assert (values(driver), driver.image.connected) == ([None, None], False)


@both_framings
async def test_half_a_frame_is_no_value_and_does_not_spoil_the_next(rtu):
    async with bench(rtu) as (gateway, units):
        driver = await units.unit([1, 2])
        gateway.spoil_frame = lambda frame: frame[:-3]
        await driver.read()
        assert "only part of a reply" in driver.image.problem
        gateway.spoil_frame = lambda frame: frame
        await until(lambda: driver.image.connected)
        await driver.read()
        assert values(driver) == [1, 2]


async def test_noise_costs_a_read_a_second_try_and_a_write_its_confirmation():
    async with bench(rtu=True) as (gateway, units):
        driver, flips = await units.unit([1], [20]), [1, 0, 1]
        gateway.spoil_frame = lambda frame: frame[:3] + bytes([frame[3] ^ flips.pop(0)]) + frame[4:]
        driver.image.outputs[0].released = False
        await driver.read()
        await send(driver, 7)
        assert (values(driver), driver.image.outputs[0].deferred) == ([1], True)
        assert (gateway.writes, driver.image.connected) == ([(16, 20, 1)], True)


@both_framings
async def test_a_unit_that_is_always_one_reply_behind_is_never_believed(rtu):
    async with bench(rtu) as (gateway, units):
        driver, other = await units.unit([1, 50]), await units.unit([9], unit_id=2)

        def deliver():
            gateway.writer.write(b"".join(gateway.withheld))
            gateway.withheld.clear()

        def lag(request, reply):
            """Each reply comes during the unit's next request, or half a second late."""
            if request[0] == 2:
                return reply
            deliver()
            timers[-1].cancel()
            timers.append(asyncio.get_running_loop().call_later(0.5, deliver))
            return None

        timers, gateway.spoil = [asyncio.get_running_loop().call_soon(deliver)], lag
        while sum(request[0] == 1 for request in gateway.requests) < 9:
            await driver.read()
            await other.read()
            assert (values(driver), values(other)) == ([None, None], [9])
            await asyncio.sleep(0.02)
        timers[-1].cancel()


@both_framings
async def test_a_write_that_gets_no_answer_is_sent_once(rtu):
    async with bench(rtu) as (gateway, units):
        driver = await units.unit([1], [20])
        gateway.spoil = lambda request, reply: None if request[1] == 16 else reply
        await send(driver, 7)
        assert not driver.image.connected
        await until(lambda: driver.image.connected)
        assert gateway.writes == [(16, 20, 1)]


@both_framings
async def test_a_dead_unit_costs_the_others_little_and_leaves_them_their_connection(rtu):
    async with bench(rtu) as (gateway, units):
        living = await units.unit([1], timeout=30)
        dead = await units.unit([1], unit_id=2, timeout=1)
        gateway.spoil = lambda request, reply: None if request[0] == 2 else reply
        await dead.read()
        asked = sum(request[0] == 2 for request in gateway.requests)
        await until(lambda: sum(request[0] == 2 for request in gateway.requests) > asked)
        for _ in range(20):  # Each of these would wait a second if the dead unit were asked too.
            await dead.read()
            await living.read()
        assert sum(request[0] == 2 for request in gateway.requests) <= asked + 3
        assert (values(living), gateway.connections) == ([1], 1)
        gateway.spoil = lambda request, reply: reply
        await until(lambda: dead.image.connected)


async def test_a_write_that_waited_behind_a_dead_unit_is_dropped_unless_it_is_a_safety_action():
    async with bench() as (gateway, units):
        late, safe = await units.unit([], [20, 25]), await units.unit([], [30], unit_id=3)
        dead = await units.unit([1], unit_id=2, timeout=0.8)
        gateway.spoil = lambda request, reply: None if request[0] == 2 else reply
        safe.image.outputs[0].urgent = True
        await asyncio.gather(dead.read(), send(late, 7, 8), send(safe, 0))
        assert (gateway.writes, late.image.outputs[0].deferred) == ([(16, 30, 1)], True)


async def test_neighbours_are_written_together_and_a_value_is_limited_to_its_type():
    async with bench() as (gateway, units):
        driver = await units.unit([], [20, 21, 23])
        await send(driver, -2.4, 1e6, -1e6)
        assert gateway.writes == [(16, 20, 2), (16, 23, 1)]
        assert gateway.registers[1] == {20: 0xFFFE, 21: 0x7FFF, 23: 0x8000}
        assert [bool(output.clamp) for output in driver.image.outputs] == [False, True, True]
        assert driver.image.outputs[0].limits == Span(-32768, 32767)


async def test_only_the_guilty_output_of_a_refused_block_is_refused():
    async with bench() as (gateway, units):
        driver = await units.unit([], [20, 21, 22])
        gateway.spoil = lambda r, reply: (
            b"\x90\x03" if r[1] == 16 and r[2] <= 21 < r[2] + r[3] else reply
        )
        await send(driver, 1, 2, 3)
        refusals = [
            output.refusal and output.refusal.for_its_value for output in driver.image.outputs
        ]
        assert refusals == [None, True, None]


async def test_a_bit_is_written_by_mask_or_refused_and_function_6_is_obeyed():
    async with bench() as (gateway, units):
        bit = {"node": "holding:240:uint16", "bit": 1}
        driver = await units.unit([bit | {"bit": 4}], [20, 21, bit], write_function=6)
        await send(driver, 1, 2, 1)
        assert (values(driver), gateway.registers[1]) == ([1], {20: 1, 21: 2, 240: 242})
        assert [write[0] for write in gateway.writes] == [6, 6, 22]
        gateway.spoil = lambda request, reply: b"\x96\x01" if request[1] == 22 else reply
        await send(driver, None, None, 0)
        assert "needs function 22" in driver.image.outputs[2].refusal.problem.text
        assert [write[0] for write in gateway.writes] == [6, 6, 22, 22]


async def test_an_adapter_that_echoes_is_named_and_can_be_used():
    async with bench(rtu=True) as (gateway, units):
        gateway.echoes = True
        deaf = await units.unit([1], wait=False)
        await until(lambda: "set echo = true" in deaf.image.problem)
    async with bench(rtu=True) as (gateway, units):
        gateway.echoes = True
        assert values(await units.unit([1], echo=True)) == [1]


async def test_noise_ahead_of_a_slow_reply_does_not_shift_the_replies():
    async with bench(rtu=True) as (gateway, units):
        driver, noise = await units.unit([1, 50], timeout=5), [b"\xff\x00\xfe\x13\x55\x00\xff\x7f"]

        def slowly(request, reply):
            gateway.writer.write(noise.pop() if noise else b"")
            later = asyncio.get_running_loop().call_later
            later(0.15, lambda: gateway.writer.write(gateway.withheld.pop(0)))

        gateway.spoil = slowly
        await driver.read()
        assert values(driver) == [1, 50]


async def test_an_output_that_is_always_busy_is_refused_although_its_neighbours_are_taken():
    async with bench() as (gateway, units):
        driver = await units.unit([], [20, 30])
        gateway.spoil = lambda r, reply: b"\x90\x06" if r[1:3] == (16, 20) else reply
        for _ in range(3):
            await send(driver, 1, 2)
        assert [bool(output.refusal) for output in driver.image.outputs] == [True, False]


async def test_a_last_value_that_overlaps_a_new_output_goes_first_and_alone():
    async with bench() as (gateway, units):
        driver = await units.unit([], [20, {"node": "holding:20:uint16"}])
        driver.image.outputs[1].final_value = 0
        await send(driver, 7, None)
        assert (gateway.writes, gateway.registers[1]) == ([(16, 20, 1)] * 2, {20: 7})
