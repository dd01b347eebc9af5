"""A unit that is the emulator in this process, for `simulate`."""

from plcsvc.drivers.emulator import Plant
from plcsvc.drivers.modbus.protocol import Request


class SimulatedUnit:
    retry_after = 0.0

    def __init__(self, plant: Plant, number: int) -> None:
        self._face, self._number = plant.modbus, number

    async def ask(self, request: Request, not_after: float | None = None) -> bytes:
        reply: bytes = self._face.answer(self._number, request.pdu)
        return reply

    async def probe(self, request: Request) -> None:
        """It is always there."""

    def leave(self) -> None:
        """It has no connection to close."""
