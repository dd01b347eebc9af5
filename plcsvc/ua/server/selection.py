"""The part of a value that a client asks for by an index range (OPC 10000-4, 7.27)."""

import re
import time
from typing import Any

from asyncua import ua
from asyncua.ua.ua_binary import variant_from_binary, variant_to_binary

from plcsvc.core.quality import is_bad
from plcsvc.ua.server.wire import Body, Fault, Sample, Status, make, sample_of

_DIMENSION = re.compile(r"([0-9]{1,9})(?::([0-9]{1,9}))?")


class Selection:
    def __init__(self, target: ua.ReadValueId, example: Sample) -> None:
        """Raises Fault if the range or the encoding could never apply to a value like `example`."""
        if encoding := target.DataEncoding.Name:
            is_structure = _variant(example).VariantType is ua.VariantType.ExtensionObject
            if target.AttributeId != ua.AttributeIds.Value or not is_structure:
                raise Fault(Status.BadDataEncodingInvalid)
            if encoding != "Default Binary":
                raise Fault(Status.BadDataEncodingUnsupported)
        dimensions = target.IndexRange.split(",", 2) if target.IndexRange else ()
        self._slices = [*map(_slice, dimensions)]

    def of(self, whole: Sample) -> Sample:
        """It keeps the quality and the time of the whole."""
        if not self._slices or is_bad(whole.quality):
            return whole
        variant, now = _variant(whole), time.time()
        if (part := _part(variant.Value, self._slices)) is None:
            return sample_of(b"\0", None, Status.BadIndexRangeNoData, whole.time, now)
        encoded = variant_to_binary(make(ua.Variant, part, variant.VariantType))
        return sample_of(encoded, part, whole.quality, whole.time, now)


def _variant(sample: Sample) -> ua.Variant:
    return variant_from_binary(Body(sample.encoded, 1))


def _slice(dimension: str) -> slice:
    ends = _DIMENSION.fullmatch(dimension)
    if not ends or (ends[2] and int(ends[2]) <= int(ends[1])):
        raise Fault(Status.BadIndexRangeInvalid)
    return slice(int(ends[1]), int(ends[2] or ends[1]) + 1)


def _part(value: Any, slices: list[slice]) -> Any:
    """None if there is nothing there. A second dimension cuts each text of an array."""
    if not isinstance(value, list | str | bytes) or not (part := value[slices[0]]):
        return None
    if len(slices) == 1:
        return part
    inner = [_part(each, slices[1:]) for each in part] if isinstance(part, list) else [None]
    return None if None in inner else inner
