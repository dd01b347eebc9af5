"""Which signals go into which request."""

from collections.abc import Iterable
from dataclasses import dataclass

from plcsvc.drivers.modbus.nodes import BIT_TABLES, ByteOrder, ModbusNode
from plcsvc.drivers.modbus.settings import ModbusKeys
from plcsvc.engine.address import Address

# The most registers and the most bits in one request (Modbus Application Protocol 1.1b3, 6).
_MOST_READ, _MOST_WRITTEN = (125, 2000), (123, 1968)


@dataclass(eq=False)
class Signal:
    """Signals share a request only while their group is the same. A refusal parts the groups."""

    node: ModbusNode
    order: ByteOrder
    bit: int | None = None
    read_group: object = None
    write_group: object = None

    @classmethod
    def of(cls, address: Address, usual_order: ByteOrder) -> "Signal":
        order = ModbusKeys.of(address).byte_order or usual_order
        return cls(ModbusNode.parse(address.node), order, address.bit)


@dataclass
class Run:
    """Signals at addresses that touch. A gap is never bridged, since it may not exist."""

    table: str
    start: int
    end: int
    signals: list[Signal]

    @property
    def count(self) -> int:
        return self.end - self.start


def runs_to_read(signals: Iterable[Signal]) -> list[Run]:
    return _runs(signals, "read_group", _MOST_READ)


def runs_to_write(signals: Iterable[Signal], write_function: int) -> list[Run]:
    return _runs(signals, "write_group", _MOST_WRITTEN if write_function == 16 else (1, 1))


def halves(run: Run, group: str) -> list[Run]:
    """The two parts of a run that was refused. They stay apart until their groups are cleared."""
    middle = len(run.signals) // 2
    parts = run.signals[:middle], run.signals[middle:]
    for part in parts:
        for signal in part:
            setattr(signal, group, part[0])
    return [each for part in parts for each in _runs(part, group, _MOST_READ)]


def _runs(signals: Iterable[Signal], group: str, most: tuple[int, int]) -> list[Run]:
    runs: list[Run] = []
    for signal in sorted(signals, key=lambda each: each.node):
        node, run = signal.node, runs[-1] if runs else None
        if (
            run
            and (run.table, getattr(run.signals[0], group)) == (node.table, getattr(signal, group))
            and (node.address <= run.end if group == "read_group" else node.address == run.end)
            and node.end - run.start <= most[node.table in BIT_TABLES]
        ):
            run.signals.append(signal)
            run.end = max(run.end, node.end)
        else:
            runs.append(Run(node.table, node.address, node.end, [signal]))
    return runs
