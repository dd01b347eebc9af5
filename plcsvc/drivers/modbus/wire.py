"""One open socket or serial port: it sends a request, and accepts only the reply that fits it."""

import asyncio
from collections import Counter
from typing import Any

from plcsvc.drivers.modbus.protocol import Request, framer_for
from plcsvc.drivers.modbus.settings import SERIAL, TCP, LineSettings
from plcsvc.host.deadline import Deadline
from plcsvc.host.sockets import has_unsent, reset

_SETTLE = 0.05  # After garbage this much silence ends a frame, even through a USB adapter.
_LONGEST_FRAME, _REFUSAL = 260, 5  # These are sizes in bytes.
_ANY_UNIT = (0, 255)  # On TCP these mean whoever answers, and may come back as another number.


class NoAnswer(Exception):
    """A write that ends this way may or may not have been applied."""


class Garbled(NoAnswer):
    """A reply came and was unusable, so no late one is to be feared."""


class Wire(asyncio.Protocol):
    def __init__(self, line: LineSettings, strays: Counter[int]) -> None:
        """`strays` counts, by unit, the replies that no request was waiting for."""
        self._line, self._strays, self._rtu = line, strays, line.scheme != TCP
        self._framer, self._loop = framer_for(self._rtu), asyncio.get_running_loop()
        self.transport: Any = None
        self.heard_at = self._loop.time()
        self._received = self._sent = self._echo = b""
        self._asked: tuple[int, Request, asyncio.Future[bytes]] | None = None
        self._transaction = 0
        self._limit, self._quiet = Deadline(self._time_out), Deadline(self._end_garbage)
        self._garbage = self._noise = ""  # The first is still arriving, and the second has ended.
        self._burst = b""  # This is all that has come since the request, or since noise.

    async def exchange(self, unit: int, request: Request, timeout: float) -> bytes:
        """Sends it once. Raises NoAnswer."""
        if self.transport is None:
            raise NoAnswer(self._closed)
        self._transaction = self._framer.next_transaction_id(self._transaction)
        self._sent = self._framer.encode(request.pdu, unit, self._transaction)
        self._echo, self._garbage = self._sent if self._line.echo else b"", ""
        self._burst, self._noise = b"", ""
        if self._rtu:
            self._received = b""
        answer: asyncio.Future[bytes] = self._loop.create_future()
        self._asked = unit, request, answer
        on_the_line = self._line.time_for(len(self._sent) + request.reply_size + 3)
        self._deadline = self._loop.time() + timeout + on_the_line
        self._limit.set(self._deadline)
        self.transport.write(self._sent)
        try:
            return await answer
        finally:
            self._limit.clear()
            self._quiet.clear()
            self._asked = None

    def close(self) -> None:
        """Whatever has not left this computer yet never will."""
        transport, self.transport = self.transport, None
        if transport and self._line.scheme == SERIAL:
            transport.close()
        elif transport:
            reset(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self.transport = None
        self._fail(NoAnswer(self._closed))

    def data_received(self, data: bytes) -> None:
        self.heard_at = self._loop.time()
        self._received += data
        self._burst = (self._burst + data)[: 2 * _LONGEST_FRAME + 1]
        if self._echo:
            if len(self._received) < len(self._echo) and self._echo.startswith(self._received):
                return
            if not self._received.startswith(self._echo):
                self._note_garbage("does not echo the request; check `echo` and the wiring")
            self._received, self._echo = self._received.removeprefix(self._echo), b""
        while self._received and not self._garbage and self._take_frame():
            pass
        if self._garbage:
            self._note_garbage(self._garbage)

    @property
    def _closed(self) -> str:
        return "has gone" if self._line.scheme == SERIAL else "closed the connection"

    def _take_frame(self) -> bool:
        received = self._received
        has_header = not self._rtu and len(received) >= 6
        if has_header and not 2 <= int.from_bytes(received[2:6]) <= 254:  # The protocol is 0.
            self._fail(NoAnswer("does not speak Modbus TCP; try modbus+rtutcp://"))
            self.close()
            return False
        used, unit, transaction, reply = self._framer.decode(received)
        self._received = received[used:]
        if reply:
            self._take_reply(unit, transaction, reply)
        elif used or len(received) > _LONGEST_FRAME:
            echoed = not self._line.echo and self._sent and received.startswith(self._sent)
            remedy = "set echo = true" if echoed else "check `baud`, `parity` and the wiring"
            self._note_garbage(f"sent a garbled reply; {remedy}")
        return bool(used)

    def _take_reply(self, unit: int, transaction: int, reply: bytes) -> None:
        asked, request, answer = self._asked or (None, None, None)
        ours = unit == asked if self._rtu else transaction == self._transaction
        if not (request and answer and ours) or answer.done():
            self._strays[unit] += 1
        elif request.is_answered_by(reply) and (unit == asked or asked in _ANY_UNIT):
            answer.set_result(reply)
        else:
            # RTU has no transaction number, so the true reply may still be on its way.
            self._fail(
                (NoAnswer if self._rtu else Garbled)("sent a reply that does not fit the request")
            )

    def _note_garbage(self, why: str) -> None:
        """More of it may be coming, so the next request waits for silence."""
        self._received, self._garbage = b"", why
        if self._asked:
            self._limit.clear()
            self._quiet.set(min(self.heard_at + _SETTLE + self._line.time_for(4), self._deadline))
        else:
            self._garbage = ""

    def _end_garbage(self) -> None:
        """Unless it was the reply, damaged, that is still to come and would answer the next."""
        if not self._asked:
            return
        unit, request, _ = self._asked
        size = request.reply_size + 3
        frame = self._burst.removeprefix(self._sent) if self._line.echo else self._burst
        is_addressed = frame[:1] == bytes([unit]) or frame[1:2] == request.pdu[:1]
        is_damaged = is_addressed and len(frame) in (size, _REFUSAL)
        follows_noise = frame[-size:].startswith(bytes([unit]) + request.reply_begins)
        if not self._rtu or is_damaged or follows_noise:
            self._fail(Garbled(self._garbage))
        else:
            self._noise, self._garbage, self._burst = self._garbage, "", b""
            self._limit.set(self._deadline)

    def _time_out(self) -> None:
        if not self._asked or self._asked[2].done():  # The reply came in this very instant.
            return
        self._fail(NoAnswer("sent only part of a reply" if self._received else self._noise))
        if self._line.scheme == SERIAL or not self.transport:
            return
        # A request that the other end has not taken would be applied whenever the network came
        # back. On TCP, the rest of a reply could no longer be told from the start of the next.
        if has_unsent(self.transport) or (self._received and not self._rtu):
            self.close()

    def _fail(self, error: NoAnswer) -> None:
        if self._asked and not self._asked[2].done():
            self._asked[2].set_exception(error)
