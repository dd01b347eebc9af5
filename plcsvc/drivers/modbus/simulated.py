"""A unit that is the emulator in this process, for `simulate`."""

from plcsvc.drivers.emulator import Plant
from plcsvc.drivers.modbus.protocol import Request


class SimulatedUnit:
    retry_after = waited = 0.0
    on_probation = False

    def __init__(self, plant: Plant, number: int) -> None:
        self._face, self._number = plant.modbus, number

    async def ask(self, request: Request, not_after: float | None = None) -> bytes:
        reply: bytes = self._face.answer(self._number, request.pdu)
        return reply

    async def probe(self, request: Request) -> bytes:
        return await self.ask(request)

    def leave(self) -> None:
        """It has no connection to close."""
