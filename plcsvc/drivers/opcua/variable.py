"""One node of a device, with the signals on it: several, if it is an array or a structure."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from plcsvc.core.quality import CONFIGURATION_ERROR, GOOD, NO_COMMUNICATION, is_bad, is_good
from plcsvc.drivers.opcua.settings import OpcUaKeys
from plcsvc.engine.address import Address
from plcsvc.engine.image import Channel, Output
from plcsvc.ua.data_types import Structure
from plcsvc.ua.numbers import NUMERIC, convert
from plcsvc.ua.status import status_name
from plcsvc.ua.values import DataType, Node, Sample, Write

UNKNOWN_NODE = ("BadNodeIdUnknown", "BadNodeIdInvalid", "BadAttributeIdInvalid")
_WRITE_ONLY = ("BadNotReadable", "BadUserAccessDenied")

Demand = tuple[Output, float]


@dataclass(eq=False)
class Variable:
    inputs: list[Channel] = field(default_factory=list)
    outputs: list[Output] = field(default_factory=list)
    node: Node | None = None  # None until the device is known to have it.
    data_type: DataType = DataType.Double
    structure: Structure | None = None
    takes_ranges: bool = False  # The server writes part of an array if it is asked to.
    whole: Any = None  # the array or the structure as last read
    types: dict[Output, DataType] = field(default_factory=dict)
    # Every signal was found to be a plain element of an array of numbers, of this type and length.
    shape: tuple[DataType, int] | None = None
    elements: dict[Channel, int] = field(default_factory=dict)  # the indices, if `shape` is set

    def needs_reading(self) -> bool:
        if self.inputs or self.whole is not None:
            return True
        return any(output.needs_reading for output in self.outputs)

    @property
    def overwrites_others(self) -> bool:
        """Whether a write carries elements or members that are not ours, as last read."""
        if self.whole is None or self.structure:
            return self.whole is not None
        return not self.takes_ranges and len(self.outputs) < len(self.whole)

    def reject(self, why: str) -> None:
        self.node = self.shape = None
        for channel in (*self.inputs, *self.outputs):
            channel.fail(CONFIGURATION_ERROR, why)

    def store(
        self, sample: Sample, without_a_value: Callable[[Output, bool], None]
    ) -> list[Output]:
        """Put a sample into the channels, and return the outputs whose type is new."""
        value, quality, retyped = sample.value, sample.quality, []
        shape = (sample.data_type, len(value)) if _is_plain_array(sample) else None
        if shape and shape == self.shape:
            self.whole = value
            for channel, index in self.elements.items():
                channel.set(float(value[index]))
            return []
        self.shape = shape if all(c.is_plain for c in (*self.inputs, *self.outputs)) else None
        if self.shape:
            self.elements = {c: _element(c) for c in (*self.inputs, *self.outputs)}
        status = "" if is_good(quality) else status_name(quality)
        if status in UNKNOWN_NODE:  # A download of its program may have removed it.
            self.reject(f"is not a variable on the device ({status}); check `node`")
            return []
        if value is not None:
            self.data_type = sample.data_type
        if is_bad(quality) or status == "UncertainInitialValue":
            value = None
        is_whole = isinstance(value, list) or self.data_type is DataType.ExtensionObject
        self.whole = value if is_whole else None
        for channel in (*self.inputs, *self.outputs):
            try:
                number, kind = self._pick(channel.address, value)
            except ValueError as misfit:
                channel.fail(CONFIGURATION_ERROR, str(misfit))
                self.shape = None
                continue
            if isinstance(channel, Output):
                if self.types.get(channel) is not kind:
                    self.types[channel] = kind
                    retyped.append(channel)
                if number is not None:
                    channel.receive(number)
                    continue
                if not channel.address.protocol_keys:
                    without_a_value(channel, bool(status) and status not in _WRITE_ONLY)
                    continue
            channel.receive(math.nan if number is None else number)
            if status or number is None:
                channel.fail(
                    quality if status else NO_COMMUNICATION,
                    f"is {status}" if status else "has no value",
                )
        return retyped

    def number_in(self, sample: Sample, address: Address) -> float:
        """Return one signal's number in a sample, or NaN, and store nothing."""
        with suppress(ValueError):
            if is_good(sample.quality) and sample.value is not None:
                number, _ = self._pick(address, sample.value)
                return math.nan if number is None else float(number)
        return math.nan

    def stamp(self, sample: Sample) -> None:
        """Give the inputs the sample's time, after `store`. An empty time reads as year 1601."""
        moment = sample.source_time
        for channel in self.inputs:
            is_as_sent = channel.quality == sample.quality or not channel.problem
            given = moment and 1970 <= moment.year < 9000 and is_as_sent
            channel.source_time = moment.timestamp() if moment and given else None

    def writes(self, demands: list[Demand]) -> Iterator[tuple[Write, list[Demand]]]:
        """Each write, with the demands that it carries. A demand that does not fit is refused."""
        node, whole, fitting = self.node, self.whole, []
        if node and self.shape == (DataType.Double, len(demands)):
            elements = self.elements  # Each has a demand, and none needs converting.
            for output, demand in demands:
                whole[elements[output]] = demand
            yield Write(node, whole, self.data_type), demands
            return
        for output, demand in demands if node else ():
            try:
                whole = self._put(whole, output.address, convert(demand, self.types[output]))
                fitting.append((output, demand))
            except OverflowError:
                why = f"is a {self.types[output].name}, too small for OUT; check `range` and `raw`"
                output.refuse(demand, why, for_its_value=True)
        if not (node and fitting):
            return
        if not (self.takes_ranges and isinstance(whole, list)) or len(
            {_index(d) for d in fitting}
        ) == len(whole):
            self.whole = None if self.whole is None else whole
            yield Write(node, whole, self.data_type), fitting
            return
        rank = {index: n for n, index in enumerate(sorted({*map(_index, fitting)}))}
        for _, run in groupby(sorted(fitting, key=_index), lambda d: _index(d) - rank[_index(d)]):
            first, last = _index((carried := list(run))[0]), _index(carried[-1])
            span = f"{first}:{last}" if last > first else str(first)
            yield Write(node, whole[first : last + 1], self.data_type, span), carried

    def _pick(self, address: Address, value: Any) -> tuple[Any, DataType]:
        """The signal's number, or None, and its type. Raises ValueError if it cannot be there."""
        keys, kind = OpcUaKeys.of(address), self.data_type
        index, member = keys.index, keys.member
        if isinstance(value, list):
            if index is None:
                raise ValueError("is an array; give `index`")
            if index >= len(value):
                raise ValueError(f"has only {len(value)} elements, counted from 0; check `index`")
            if isinstance(value := value[index], list):
                raise ValueError("has more than one dimension; choose another node")
        elif index is not None and value is not None:
            raise ValueError("is not an array; remove `index`")
        if kind is DataType.ExtensionObject:
            if not self.structure:
                raise ValueError(
                    "is a structure that the device does not describe; use a member's own node"
                )
            if not member:
                some = ", ".join(
                    [path for path, each in self.structure.paths() if each in NUMERIC][:8]
                )
                raise ValueError(f"is a structure; give `member`, such as {some}")
            value, kind = (
                (None, DataType.Double) if value is None else self.structure.read(value, member)
            )
        elif member:
            raise ValueError("is not a structure; remove `member`")
        if kind not in NUMERIC:
            raise ValueError(f"holds a {kind.name}, not a number; check `node`")
        return value, kind

    def _put(self, whole: Any, address: Address, number: Any) -> Any:
        index = (keys := OpcUaKeys.of(address)).index
        if self.structure and keys.member:
            number = self.structure.replaced(
                whole if index is None else whole[index], keys.member, number
            )
        if index is None:
            return number
        whole[index] = number
        return whole


def _is_plain_array(sample: Sample) -> bool:
    value = sample.value
    is_array = isinstance(value, list) and value and not isinstance(value[0], list)
    return bool(is_array) and sample.quality == GOOD and sample.data_type in NUMERIC


def _index(demand: Demand) -> int:
    return _element(demand[0])


def _element(channel: Channel) -> int:
    return OpcUaKeys.of(channel.address).index or 0
