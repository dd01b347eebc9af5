"""The driver for one Modbus unit."""

import asyncio
import logging
import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from time import monotonic

from plcsvc.core.quality import CONFIGURATION_ERROR, DEVICE_FAILURE
from plcsvc.core.settings import Span
from plcsvc.core.speed import LOCKSTEP
from plcsvc.drivers.driver import RETRY, Driver
from plcsvc.drivers.modbus import protocol
from plcsvc.drivers.modbus.line import TooLate, Unit
from plcsvc.drivers.modbus.nodes import ModbusNode
from plcsvc.drivers.modbus.plan import Run, Signal, halves, runs_to_read, runs_to_write
from plcsvc.drivers.modbus.protocol import Refused, Request
from plcsvc.drivers.modbus.settings import ModbusSettings
from plcsvc.drivers.modbus.wire import Garbled, NoAnswer
from plcsvc.drivers.read_back import ReadBack
from plcsvc.engine.image import Channel, DeviceImage, Output
from plcsvc.engine.plc_settings import PlcSettings
from plcsvc.host.stopping import first_to_end

_TRIES = 3  # Noise spoils one reply now and then. This many in a row are a fault.
_LONGEST_WAIT = 0.5  # A write may wait this long for its line, or a scan if that is longer.
_ASK_AGAIN = 1.0  # An address that the unit does not have is tried this often.
_BUSY = protocol.ACKNOWLEDGE, protocol.BUSY
_NOT_THERE = protocol.NO_PATH, protocol.NO_TARGET
_WRONG_ADDRESS = protocol.BAD_FUNCTION, protocol.BAD_ADDRESS, protocol.BAD_VALUE

log = logging.getLogger(__name__)


class ModbusDriver(Driver):
    def __init__(
        self, settings: ModbusSettings, image: DeviceImage, plc: PlcSettings, unit: Unit
    ) -> None:
        super().__init__(image)
        self._settings, self._plc, self._unit = settings, plc, unit
        self._signals: dict[Channel, Signal] = {}
        self._channels: dict[Signal, Channel] = {}
        self._revision = -1
        self._refused: dict[Signal, float] = {}  # when to ask for each again
        self._plan: tuple[list[Signal], list[Run]] = [], []
        self._write_plan: tuple[object, list[Run]] = None, []
        self._unconfirmed: Counter[Output] = Counter()  # unconfirmed writes in a row
        self._lost = asyncio.Event()
        self._clock = settings.advance_to and ModbusNode.parse(settings.advance_to)
        self.read_back = ReadBack(image, settings, plc, self._read_outputs)
        self._offset: float | None = None  # the emulator's clock less ours
        if plc.speed == LOCKSTEP and not self._clock:
            image.speed_warning = "cannot run in lockstep without `advance_to`; add that key"
            log.warning("device %s: %s", image.name, image.speed_warning)

    async def run(self) -> None:
        await first_to_end(self._keep_connected(), self.read_back.run())

    async def _keep_connected(self) -> None:
        try:
            while True:
                try:
                    await self._meet()
                    await self._lost.wait()
                    await asyncio.sleep(RETRY / 2)
                except NoAnswer as error:
                    if not self.is_starting:
                        self._lose(error)
                    await asyncio.sleep(self._unit.retry_after / (5 if self.is_starting else 1))
        finally:
            self._unit.leave()

    async def read(self) -> None:
        self._follow_image()
        if not self.image.connected:
            return
        wanted = [signal for channel, signal in self._signals.items() if channel.needs_reading]
        if self._refused:
            now = monotonic()
            wanted = [signal for signal in wanted if self._refused.get(signal, now) <= now]
        if wanted != self._plan[0]:
            self._plan = wanted, runs_to_read(wanted)
        channels = self._channels  # A reload may replace it while a reply is awaited.
        try:
            for run in self._plan[1]:
                await self._read_run(run, channels)
        except NoAnswer as error:
            self._lose(error)

    async def write(self) -> None:
        demands = self.image.take_demands()
        if not (demands and self.image.connected):
            return
        self._follow_image()
        wanted = {self._signals[output]: (output, demand) for output, demand in demands}
        # After a reload, an old output's last value may overlap a new one, which must prevail.
        last = [signal for signal, (output, _) in wanted.items() if output.final_value is not None]
        if (basis := (list(wanted), last)) != self._write_plan[0]:
            groups, function = (last, wanted.keys() - last), self._settings.write_function
            self._write_plan = basis, [r for each in groups for r in runs_to_write(each, function)]
        patience = max(self._plc.wall_period if self._plc.speed else math.inf, _LONGEST_WAIT)
        runs, is_watched = self._write_plan[1], self.read_back.begin_write(demands)
        if is_watched:
            await self.read_back.before_write()
        try:
            for run in runs if self.image.connected else ():
                await self._write_run(run, wanted, patience)
                if self._unit.waited > patience:  # The remaining writes are just as late.
                    patience = -math.inf
        except NoAnswer as error:
            self._lose(error)
        if is_watched:
            await self.read_back.after_write()

    async def advance(self, time: float) -> bool:
        if not (self.image.connected and (clock := self._clock)):
            return False
        order = self._settings.byte_order
        try:
            if self._offset is None:
                data = await self._ask(protocol.read_request(clock.table, clock.address, 4))
                self._offset = clock.decode(data, clock.address, order) - max(
                    time - self._plc.scan, 0
                )
            data = clock.encode(time + self._offset, order)
            request = protocol.write_request(clock.table, clock.address, data, 16)
            request.data_in(await self._unit.ask(request))
        except Refused as refusal:
            if refusal.code != protocol.BUSY:
                self.image.speed_warning = (
                    f"refuses `advance_to` ({refusal}); check the plant's map"
                )
            return False
        except NoAnswer as error:
            self._lose(error)
            return False
        return True

    async def _meet(self) -> None:
        """Connect on any reply. A refusal will do, unless it is a gateway's or says busy."""
        self._follow_image()
        table, address, _ = min((each.node for each in self._channels), default=("holding", 0, ""))
        reply = await self._unit.probe(request := protocol.read_request(table, address, 1))
        try:
            request.data_in(reply)
        except Refused as refusal:
            if refusal.code in _NOT_THERE:  # Each try costs a gateway its whole timeout.
                raise NoAnswer(f"answers {refusal}") from None
        with suppress(Refused):
            await self._ask(request)
        self._merge_again()
        self._lost.clear()
        self._unconfirmed, self._offset = Counter(), None
        self.connect(self._settings.identity)

    @property
    def is_returning(self) -> bool:
        return self._unit.on_probation

    def _lose(self, error: NoAnswer) -> None:
        why = str(error) or f"did not answer within {self._settings.timeout:g} s"
        if self.image.connected:
            self._lost.set()
        self.lose(f"{self._settings.identity} {why}")

    def _follow_image(self) -> None:
        """Make a signal for each channel, at the start and again after a reload."""
        image = self.image
        if self._revision == image.revision:
            return
        self._revision, order = image.revision, self._settings.byte_order
        self._signals = {
            each: Signal.of(each.address, order) for each in (*image.inputs, *image.outputs)
        }
        self._channels = {signal: channel for channel, signal in self._signals.items()}
        for output in image.outputs:
            signal = self._signals[output]
            node = signal.node if signal.bit is None else ModbusNode("coil", 0)
            self.declare(output, node.limits, node.rounded)
        self._merge_again()

    def _merge_again(self) -> None:
        """Forget how refusals have parted the requests."""
        self._refused, self._plan, self._write_plan = {}, ([], []), (None, [])
        for signal in self._channels:
            signal.read_group = None
            signal.write_group = None if signal.bit is None else signal

    async def _ask(self, request: Request, not_after: float | None = None) -> bytes:
        """Send a request, and repeat it only if it is a read. Raises Refused or NoAnswer."""
        tries = 1 if request.is_write else _TRIES
        while True:
            try:
                try:
                    return request.data_in(await self._unit.ask(request, not_after))
                except Refused as refusal:
                    if refusal.code not in (*_BUSY, *_NOT_THERE):
                        raise
                    kind = Garbled if refusal.code in _BUSY else NoAnswer
                    raise kind(f"answers {refusal}") from None
            except Garbled:
                if not (tries := tries - 1):
                    raise

    async def _read_run(self, run: Run, channels: dict[Signal, Channel]) -> None:
        try:
            data = await self._ask(protocol.read_request(run.table, run.start, run.count))
        except Refused as refusal:
            if len(run.signals) == 1:
                self._not_read(run.signals[0], channels[run.signals[0]], refusal)
                return
            self._plan = [], []
            for half in halves(run, "read_group"):
                await self._read_run(half, channels)
            return
        for signal in run.signals:
            channels[signal].receive(signal.node.decode(data, run.start, signal.order))
            if self._refused and self._refused.pop(signal, None) is not None and not self._refused:
                self._merge_again()

    async def _read_outputs(self, outputs: Sequence[Output]) -> dict[Output, float]:
        """Read outputs for `read_back`, apart from those that are known to be write-only."""
        signals = {self._signals[each]: each for each in outputs if each in self._signals}
        values = {}
        try:
            for run in runs_to_read(signals.keys() - self._refused.keys()):
                if not self.image.connected:
                    break
                with suppress(Refused):
                    data = await self._ask(protocol.read_request(run.table, run.start, run.count))
                    for each in run.signals:
                        values[signals[each]] = each.node.decode(data, run.start, each.order)
        except NoAnswer as error:
            self._lose(error)
        return values

    def _not_read(self, signal: Signal, channel: Channel, refusal: Refused) -> None:
        wrong, why = refusal.code in _WRONG_ADDRESS, f"cannot be read ({refusal})"
        if wrong:
            why += f"; {signal.node.convention() or 'check `node`, which counts from 0'}"
        if isinstance(channel, Output):  # Many outputs can only be written.
            if wrong and signal not in self._refused:
                log.warning("%s", channel.describe(f"{why}. It counts as write-only").text)
            self.without_a_value(channel, may_come=not wrong)
        else:
            channel.fail(CONFIGURATION_ERROR if wrong else DEVICE_FAILURE, why)
        self._refused[signal] = monotonic() + _ASK_AGAIN * (
            wrong and not isinstance(channel, Output)
        )

    async def _write_run(
        self, run: Run, wanted: dict[Signal, tuple[Output, float]], patience: float
    ) -> None:
        demands, first = [wanted[signal] for signal in run.signals], run.signals[0]
        # A safety action is never out of date. Anything else is, once the next scan has its own.
        urgent = any(output.urgent or output.final_value is not None for output, _ in demands)
        try:
            not_after = None if urgent else monotonic() + patience
            await self._ask(self._write_request(run, demands), not_after)
        except (Garbled, TooLate) as error:
            for output, demand in demands:
                output.leave_unconfirmed()
                self._unconfirmed[output] += 1
                if self._unconfirmed[output] >= _TRIES:
                    output.refuse(demand, f"has not taken its last writes: it {error}")
        except Refused as refusal:
            if len(demands) > 1:
                self._write_plan = None, []
                for half in halves(run, "write_group"):
                    await self._write_run(half, wanted, patience)
            else:
                why = f"refused the write ({refusal}){self._remedy(first, refusal)}"
                demands[0][0].refuse(demands[0][1], why, refusal.code == protocol.BAD_VALUE)
        else:
            for output, demand in demands:
                limits: Span = output.limits
                output.confirm(demand, clamped=not limits.holds(output.rounded(demand)))
                self._unconfirmed.pop(output, None)

    def _write_request(self, run: Run, demands: list[tuple[Output, float]]) -> Request:
        if (first := run.signals[0]).bit is not None:
            mask = ModbusNode("holding", 0, "uint16").encode(1 << first.bit, first.order)
            return protocol.mask_request(run.start, int.from_bytes(mask), demands[0][1] >= 0.5)
        pairs = zip(run.signals, demands, strict=True)
        data = b"".join(signal.node.encode(demand, signal.order) for signal, (_, demand) in pairs)
        return protocol.write_request(run.table, run.start, data, self._settings.write_function)

    def _remedy(self, signal: Signal, refusal: Refused) -> str:
        if refusal.code != protocol.BAD_FUNCTION or signal.node.table == "coil":
            return ""
        if signal.bit is not None:
            return "; `bit` needs function 22, so drive a coil or a whole register instead"
        return f"; try write_function = {16 if self._settings.write_function == 6 else 6}"
