"""The scan's own encoding of Read and Write must be asyncua's, byte for byte."""

import math
from datetime import UTC, datetime

import pytest
from asyncua import ua
from asyncua.common.utils import Buffer, NotEnoughData
from asyncua.ua.ua_binary import struct_to_binary

from plcsvc.ua import values
from plcsvc.ua.values import DataType, Sample, Write

NODES = [ua.NodeId(7), ua.NodeId(70_000, 3), ua.NodeId("Tank °C", 2), ua.NodeId(b"\0\1", 300)]
NOON = datetime(2026, 6, 1, 12, tzinfo=UTC)
VARIANTS = [
    *(ua.Variant(value, DataType.Boolean) for value in (True, [False, True])),
    *(
        ua.Variant(value, DataType.Double)
        for value in (-1.5, math.inf, [0.1, 2], [], [[1.0], [2.0]])
    ),
    *(ua.Variant(value, DataType.Float) for value in (0.5, [0.25, -8])),
    *(ua.Variant(-100, DataType[name]) for name in ("SByte", "Int16", "Int32", "Int64")),
    *(ua.Variant([200, 1], DataType[name]) for name in ("Byte", "UInt16", "UInt32", "UInt64")),
    *(ua.Variant(value) for value in ("text", ["a", "b"], NODES[2], ua.Range(0.0, 1.0), None)),
]


@pytest.mark.parametrize("index_range", [None, "2:5"])
def test_a_read_request(index_range):
    theirs = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Source)
    theirs.NodesToRead = [ua.ReadValueId(node, 14, index_range) for node in NODES]
    assert values.read_request(NODES, 14, index_range) == struct_to_binary(theirs)


@pytest.mark.parametrize("variant", VARIANTS, ids=lambda each: repr(each.Value))
def test_a_write_request(variant):
    value = ua.DataValue(variant, StatusCode=None)
    theirs = ua.WriteParameters([ua.WriteValue(node, 13, "3", value) for node in NODES])
    ours = [Write(node, variant.Value, variant.VariantType, "3") for node in NODES]
    assert values.write_request(ours) == struct_to_binary(theirs)


@pytest.mark.parametrize("quality", [None, 0, 0x40000000])
@pytest.mark.parametrize(
    "times",
    [
        {},
        {"SourceTimestamp": NOON},
        {"ServerTimestamp": NOON},
        {"SourceTimestamp": NOON, "SourcePicoseconds": 9, "ServerTimestamp": NOON},
    ],
)
def test_the_results_of_a_read(quality, times):
    status = None if quality is None else ua.StatusCode(quality)
    body = b"".join(struct_to_binary(ua.DataValue(each, status, **times)) for each in VARIANTS)
    found = values.read_results(Buffer(len(VARIANTS).to_bytes(4, "little") + body + bytes(4)))
    stamp = times.get("SourceTimestamp")
    assert found == [Sample(each.Value, quality or 0, each.VariantType, stamp) for each in VARIANTS]


def test_an_array_that_claims_more_than_was_sent_is_refused():
    with pytest.raises(NotEnoughData):
        values.read_results(Buffer(b"\1\0\0\0\1\x8b\xff\xff\xff\x7f" + bytes(64)))
