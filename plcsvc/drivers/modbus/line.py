"""A connection or a serial line, which its units share by asking one request at a time."""

import asyncio
import os
import termios
from collections import Counter, deque
from time import monotonic
from typing import Protocol
from weakref import WeakValueDictionary

from plcsvc.drivers.modbus.protocol import Request, open_serial
from plcsvc.drivers.modbus.settings import SERIAL, TCP, LineSettings, ModbusSettings
from plcsvc.drivers.modbus.wire import Garbled, NoAnswer, Wire
from plcsvc.host.endpoint import host_and_port
from plcsvc.host.sockets import why_unreachable

_IDLE = 2.0  # Many devices close a connection that has been unused for some seconds.
_SHORTEST_PROBE = 0.05
_FULL_PROBE_EVERY = 30.0
_RETRY, _LONGEST_RETRY = 0.25, 5.0
_SHARE_FOR_THE_DEAD = 0.05  # This much of a shared line's time may go to each dead unit.


class TooLate(Exception):
    """A write waited so long for its turn that it was not sent."""


class Unit(Protocol):
    """One unit, as its driver asks it. Both calls raise NoAnswer."""

    retry_after: float
    waited: float  # This is how long its last request waited for its turn.
    on_probation: bool  # It has answered again, and is not believed yet.

    async def ask(self, request: Request, not_after: float | None = None) -> bytes: ...

    async def probe(self, request: Request) -> bytes:
        """Find out whether it is there, and whether its replies can be believed again."""

    def leave(self) -> None: ...


class Line:
    def __init__(self, settings: LineSettings) -> None:
        self.settings = settings
        self.units: set[LineUnit] = set()
        self.strays: Counter[int] = Counter()
        self.unanswered: dict[int, float] = {}  # It has the time of each unit's last such request.
        self.slowest = 0.0  # This is the longest that a recent reply has taken.
        self.last_wait = 0.0
        self._wire: Wire | None = None
        self._busy = False
        self._writers: deque[asyncio.Future[None]] = deque()
        self._readers: deque[asyncio.Future[None]] = deque()

    async def exchange(
        self,
        unit: ModbusSettings,
        request: Request,
        timeout: float,
        not_after: float | None,
        probing: bool,
    ) -> bytes:
        asked_at = monotonic()
        await self._take_turn(self._writers if request.is_write else self._readers)
        self.last_wait = monotonic() - asked_at
        try:
            # Another device of the file may have this unit's number, and have just lost it.
            if unit.unit_id in self.unanswered and self.settings.scheme != TCP and not probing:
                raise NoAnswer("")
            wire = self._wire
            if not wire or (
                not wire.transport and (probing or monotonic() - wire.heard_at > _IDLE)
            ):
                wire = await self._open(unit.timeout)
            if (wait := wire.heard_at + max(self.settings.gap, unit.pause) - monotonic()) > 0:
                await asyncio.sleep(wait)
            if (sent_at := monotonic()) > (not_after or sent_at):
                raise TooLate("waits too long for its line")
            try:
                reply = await wire.exchange(unit.unit_id, request, timeout)
            except NoAnswer as error:
                if not isinstance(error, Garbled):
                    self._note_silence(unit.unit_id, sent_at)
                raise
            self.slowest = max(monotonic() - sent_at, 0.999 * self.slowest)
            return reply
        finally:
            self._pass_turn()

    def close(self) -> None:
        if self._wire:
            self._wire.close()

    def _note_silence(self, unit: int, sent_at: float) -> None:
        """With every unit silent it may be the connection that is dead, so that is made anew."""
        self.unanswered[unit] = sent_at
        all_silent = all(each.settings.unit_id in self.unanswered for each in self.units)
        if all_silent and self.settings.scheme != SERIAL:
            self.close()

    async def _open(self, timeout: float) -> Wire:
        settings, wire = self.settings, Wire(self.settings, self.strays)
        try:
            if settings.scheme == SERIAL:
                wire.transport = await open_serial(settings, lambda: wire)
            else:
                async with asyncio.timeout(timeout):
                    connect = asyncio.get_running_loop().create_connection
                    wire.transport, _ = await connect(
                        lambda: wire, *host_and_port(settings.endpoint)
                    )
        except TimeoutError:
            raise NoAnswer("") from None
        except (OSError, ValueError, termios.error) as error:
            if isinstance(error, OSError) and settings.scheme != SERIAL:
                raise NoAnswer(why_unreachable(error)) from None
            raise NoAnswer(f"cannot be opened: {_why_not_opened(error)}") from None
        self._wire = wire
        return wire

    async def _take_turn(self, queue: deque[asyncio.Future[None]]) -> None:
        if self._busy:
            queue.append(turn := asyncio.get_running_loop().create_future())
            try:
                await turn
            except asyncio.CancelledError:
                if not turn.cancelled():
                    self._pass_turn()
                raise
        self._busy = True

    def _pass_turn(self) -> None:
        """Writes go first, so that an output leaves in the scan that computed it."""
        while queue := self._writers or self._readers:
            if not (turn := queue.popleft()).cancelled():
                turn.set_result(None)
                return
        self._busy = False


_LINES: WeakValueDictionary[LineSettings, Line] = WeakValueDictionary()


class LineUnit:
    """Units with the same endpoint share one Line, since many devices take only one connection."""

    def __init__(self, settings: ModbusSettings) -> None:
        self.settings, self.retry_after = settings, _RETRY
        self.waited, self.on_probation = 0.0, False
        self._line = _LINES.setdefault(settings.line, Line(settings.line))
        self._line.units.add(self)
        self._probed_in_full_at = -_FULL_PROBE_EVERY

    async def ask(self, request: Request, not_after: float | None = None) -> bytes:
        line, timeout = self._line, self.settings.timeout
        try:
            return await line.exchange(self.settings, request, timeout, not_after, probing=False)
        finally:
            self.waited = line.last_wait

    async def probe(self, request: Request) -> bytes:
        line, number, began = self._line, self.settings.unit_id, monotonic()
        timeout, self.retry_after = self._patience(began), _RETRY
        previous, strays = line.unanswered.get(number), line.strays[number]
        try:
            reply = await line.exchange(self.settings, request, timeout, None, probing=True)
        finally:
            if self._others_answer:
                spent = min(monotonic() - began, timeout)
                self.retry_after = min(max(spent / _SHARE_FOR_THE_DEAD, _RETRY), _LONGEST_RETRY)
        if previous is not None and line.settings.scheme != TCP:
            # That may have been the late reply to the request before. If so, the true one will
            # follow it by about as much as the two requests were apart.
            line.unanswered[number], self.on_probation = began, True
            await asyncio.sleep(min(began - previous, 2 * _LONGEST_RETRY) + self.settings.timeout)
            self.on_probation = False
            if line.strays[number] != strays:
                raise NoAnswer("answers too late; lengthen `timeout`")
        line.unanswered.pop(number, None)
        self._probed_in_full_at = monotonic()
        return reply

    def leave(self) -> None:
        self._line.units.discard(self)
        if not self._line.units:
            self._line.close()

    @property
    def _others_answer(self) -> bool:
        others = {each.settings.unit_id for each in self._line.units} - {self.settings.unit_id}
        return bool(others - self._line.unanswered.keys())

    def _patience(self, now: float) -> float:
        """Waiting out `timeout` would stall the other units, so most probes are much briefer."""
        line, full = self._line, self.settings.timeout
        is_dead = self.settings.unit_id in line.unanswered
        if is_dead and self._others_answer and now - self._probed_in_full_at < _FULL_PROBE_EVERY:
            return min(max(3 * line.slowest, _SHORTEST_PROBE), full)
        self._probed_in_full_at = now
        return full


def _why_not_opened(error: Exception) -> str:
    number = error.args[0] if error.args and isinstance(error.args[0], int) else 0
    if "lock" in str(error):
        return "another program has the port; stop that program"
    if not number or isinstance(error, termios.error):
        return "it is no serial port, or does not take this `baud` and `parity`"
    return os.strerror(number)
