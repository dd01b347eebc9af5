"""The `[device.NAME]` table of a Modbus unit, and the keys of its signals."""

from typing import Annotated, Literal, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, model_validator

from plcsvc.blocks.device.settings import DeviceSettings
from plcsvc.core.duration import Duration
from plcsvc.core.errors import quote
from plcsvc.core.protocol_keys import ProtocolKeys
from plcsvc.core.settings import reject, setting
from plcsvc.drivers.modbus.nodes import ByteOrder, ModbusNode

SCHEMES = TCP, SERIAL, GATEWAY = "modbus+tcp", "modbus+rtu", "modbus+rtutcp"
_FASTEST_TIMED = 19_200  # Above this rate the gap between frames is a fixed time.
_FIXED_GAP = 0.00175


def _endpoint(url: str) -> str:
    """Return the endpoint with its port, so that units which share a connection are seen to."""
    try:
        parts = urlsplit(url.strip())
        if parts.scheme == SERIAL and not parts.netloc and parts.path.startswith("/"):
            return f"{SERIAL}://{parts.path}"
        plain = not (parts.path.strip("/") or parts.query or "@" in parts.netloc)
        if parts.scheme in (TCP, GATEWAY) and parts.hostname and parts.port != 0 and plain:
            parts.hostname.encode("idna")
            host = f"[{parts.hostname}]" if ":" in parts.hostname else parts.hostname
            return f"{parts.scheme}://{host}:{parts.port or 502}"
    except ValueError:
        pass
    raise ValueError(
        f"{quote(url.rpartition('@')[2])} is not a Modbus endpoint; write it like "
        f'"{TCP}://192.0.2.5:502", "{SERIAL}:///dev/ttyUSB0" or "{GATEWAY}://192.0.2.5:4001"'
    )


class LineSettings(NamedTuple):
    """What all the units on one connection or one serial line must agree on."""

    endpoint: str
    baud: int
    parity: str
    stop_bits: int
    echo: bool

    @property
    def scheme(self) -> str:
        return self.endpoint.partition(":")[0]

    def time_for(self, characters: float) -> float:
        """Return the seconds that characters take. Each has a start bit and eight bits of data."""
        bits = 9 + (self.parity != "N") + self.stop_bits
        return 0.0 if self.scheme == TCP else characters * bits / self.baud

    @property
    def gap(self) -> float:
        """The silence that must precede a frame (Modbus over Serial Line 1.02, 2.5.1)."""
        if self.scheme != SERIAL:
            return 0.0
        return _FIXED_GAP if self.baud > _FASTEST_TIMED else self.time_for(3.5)


class ModbusKeys(ProtocolKeys):
    byte_order: ByteOrder | None = setting(
        None, "Modbus only: the order of this value's bytes", otherwise="the device's"
    )


class ModbusSettings(DeviceSettings):
    endpoint: Annotated[str, AfterValidator(_endpoint)] = setting(
        ...,
        '"modbus+tcp://HOST:502", "modbus+rtu:///dev/ttyUSB0" for a serial port, or '
        '"modbus+rtutcp://HOST:PORT" for a gateway',
    )
    unit_id: int = setting(
        1,
        "The unit's address. On a serial line or through a gateway it must be 1 to 247",
        ge=0,
        le=255,
    )
    byte_order: ByteOrder = setting(
        "ABCD",
        'The order of a value\'s bytes, where A is the most significant. "BADC" and "DCBA" also '
        "swap the bytes of a 16-bit value",
    )
    write_function: Literal[6, 16] = setting(
        16,
        "The function that writes registers. Use 6 for a device that takes one register at a "
        "time; it cannot write 32 bits",
    )
    pause: Duration = setting(0.0, "The least silence before each request", le=10)
    baud: int = setting(
        9600,
        "The speed of the serial line. Give it for a gateway too, so that `plcsvc check` can "
        "judge the line behind it",
        ge=50,
        le=12_000_000,
    )
    parity: Literal["N", "E", "O"] = setting(
        "E", "The parity of the serial line: none, even or odd"
    )
    stop_bits: Literal[1, 2] = setting(1, "The stop bits of the serial line")
    echo: bool = setting(False, "The adapter repeats each request, as some for RS-485 do")
    advance_to: Annotated[str, AfterValidator(lambda n: str(ModbusNode.parse(n)))] | None = setting(
        None,
        'For lockstep: the node of the emulator\'s `Sim.AdvanceTo`, such as "holding:100:float64"',
    )

    @property
    def identity(self) -> str:
        return f"{self.endpoint} unit {self.unit_id}"

    @property
    def line(self) -> LineSettings:
        if self.endpoint.startswith(f"{TCP}:"):  # The serial keys do not apply to TCP.
            return LineSettings(self.endpoint, 0, "N", 1, echo=False)
        return LineSettings(self.endpoint, self.baud, self.parity, self.stop_bits, self.echo)

    @model_validator(mode="after")
    def _can_be_asked(self) -> Self:
        if self.line.scheme != TCP and not 1 <= self.unit_id <= 247:
            reject("unit_id", "must be 1 to 247 on a serial line, where 0 reaches every unit")
        if self.advance_to and not (
            self.advance_to.startswith("holding") and self.advance_to.endswith("64")
        ):
            reject(
                "advance_to", 'must be a holding register of float64, like "holding:100:float64"'
            )
        return self
