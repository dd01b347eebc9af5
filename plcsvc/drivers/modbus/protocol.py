"""Requests and frames. This is the only module that touches pymodbus.

Its client is not used. That repeats a write which got no answer, closes every unit's connection
when one unit is silent, takes a reply that is too short, and on RTU takes a late reply for the
answer to the next request. Its encoders, framers and serial transport have none of those faults.
"""

import asyncio
import struct
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

from pymodbus.framer import FramerBase, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, register_message
from pymodbus.pdu.utils import pack_bitstring, unpack_bitstring
from pymodbus.transport.serialtransport import create_serial_connection

from plcsvc.drivers.modbus.nodes import BIT_TABLES
from plcsvc.drivers.modbus.settings import SERIAL, LineSettings

BAD_FUNCTION, BAD_ADDRESS, BAD_VALUE, FAILURE, ACKNOWLEDGE, BUSY = range(1, 7)
NO_PATH, NO_TARGET = 10, 11
_EXCEPTIONS = {
    BAD_FUNCTION: "it does not have that function",
    BAD_ADDRESS: "it does not have that address",
    BAD_VALUE: "it does not take that value",
    FAILURE: "it has a failure",
    ACKNOWLEDGE: "it needs more time",
    BUSY: "it is busy",
    NO_PATH: "the gateway has no path to that unit",
    NO_TARGET: "the unit does not answer the gateway",
}
_READS: dict[str, Any] = {
    "coil": bit_message.ReadCoilsRequest,
    "discrete": bit_message.ReadDiscreteInputsRequest,
    "holding": register_message.ReadHoldingRegistersRequest,
    "input": register_message.ReadInputRegistersRequest,
}
_CODEC = DecodePDU(False)


class Refused(Exception):
    """The unit has answered with an exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"exception {code}: {_EXCEPTIONS.get(code, 'it gives no known reason')}")
        self.code = code


class Request(NamedTuple):
    """With all that is known of its reply beforehand."""

    pdu: bytes
    reply_begins: bytes
    reply_size: int

    @property
    def is_write(self) -> bool:
        return self.pdu[0] > 4

    def is_answered_by(self, reply: bytes) -> bool:
        if len(reply) == 2 and reply[0] == self.pdu[0] | 0x80:
            return True
        return len(reply) == self.reply_size and reply.startswith(self.reply_begins)

    def data_in(self, reply: bytes) -> bytes:
        """The registers, or a byte for each bit. Raises Refused."""
        if reply[0] & 0x80:
            raise Refused(reply[1])
        return bits_of(reply[2:]) if self.pdu[0] <= 2 else reply[2:]


@lru_cache(4096)  # Every scan asks the same.
def read_request(table: str, start: int, count: int) -> Request:
    pdu = _encoded(_READS[table](address=start, count=count))
    size = (count + 7) // 8 if table in BIT_TABLES else 2 * count
    return Request(pdu, bytes([pdu[0], size]), 2 + size)


def write_request(table: str, start: int, data: bytes, function: int) -> Request:
    """`data` has a byte for each coil. One coil goes by function 5, which every device has."""
    message: Any
    if table == "coil":
        single, several = bit_message.WriteSingleCoilRequest, bit_message.WriteMultipleCoilsRequest
        message = (several if len(data) > 1 else single)(address=start, bits=[*map(bool, data)])
    else:
        registers = struct.unpack(f">{len(data) // 2}H", data)
        if function == 6:
            message = register_message.WriteSingleRegisterRequest(
                address=start, registers=registers
            )
        else:
            message = register_message.WriteMultipleRegistersRequest(
                address=start, registers=registers
            )
    return Request(pdu := _encoded(message), pdu[:5], 5)


def mask_request(address: int, mask: int, on: bool) -> Request:
    """Function 22 changes some bits of a register, and leaves the others to whoever owns them."""
    pdu = _encoded(register_message.MaskWriteRegisterRequest(address, mask ^ 0xFFFF, mask * on))
    return Request(pdu, pdu, len(pdu))


def bits_of(packed: bytes) -> bytes:
    return bytes(unpack_bitstring(packed))


def packed(bits: bytes) -> bytes:
    return pack_bitstring([*map(bool, bits)])


def framer_for(rtu: bool) -> FramerBase:
    return (FramerRTU if rtu else FramerSocket)(_CODEC)


async def open_serial(line: LineSettings, protocol: Callable[[], asyncio.Protocol]) -> Any:
    """Returns the transport. The port is locked, so that two programs cannot share it unawares."""
    path, loop = line.endpoint.removeprefix(f"{SERIAL}://"), asyncio.get_running_loop()
    opening = create_serial_connection(
        loop, protocol, path, line.baud, 8, line.parity, line.stop_bits
    )
    return (await opening)[0]


def _encoded(message: ModbusPDU) -> bytes:
    return bytes([message.function_code]) + _CODEC.encode(message)
