import math

import pytest

from plcsvc.blocks.equipment.definition import ValveDefinition
from plcsvc.core.duration import parse_duration
from plcsvc.core.errors import BadInput, describe
from plcsvc.core.settings import Span
from plcsvc.core.table import matching, no_such_tag
from plcsvc.core.tags import Kind, Refusal, Tag, Why
from plcsvc.ua.nodeid import NodeId

SP = Tag("SP", Kind.DOUBLE, "", range=Span(0, 100))
GAIN = Tag("kp", Kind.DOUBLE, "")
TIME = Tag("ti", Kind.DOUBLE, "", "s")
MODE = Tag("Mode", Kind.INT, "", states=("Off", "Manual", "Auto"))
FLAG = Tag("Flag", Kind.BOOLEAN, "")
TEXT = Tag("Text", Kind.STRING, "")


@pytest.mark.parametrize(
    ("tag", "value", "accepted"),
    [(SP, 7, 7.0), (SP, 100.0, 100.0), (MODE, 2.0, 2), (FLAG, 1, True), (FLAG, 0.0, False)],
)
def test_another_numeric_type_passes_if_nothing_is_lost(tag, value, accepted):
    result = tag.accept(value)
    assert (result, type(result)) == (accepted, type(accepted))


@pytest.mark.parametrize(
    ("tag", "value", "why"),
    [
        (SP, 100.001, Why.OUT_OF_RANGE),
        (GAIN, math.nan, Why.OUT_OF_RANGE),
        (GAIN, -math.inf, Why.OUT_OF_RANGE),
        (GAIN, 2**53 + 1, Why.TYPE_MISMATCH),
        (SP, "50", Why.TYPE_MISMATCH),
        (SP, True, Why.TYPE_MISMATCH),
        (MODE, 2.5, Why.TYPE_MISMATCH),
        (MODE, 99, Why.OUT_OF_RANGE),
        (MODE, -1, Why.OUT_OF_RANGE),
        (MODE, math.nan, Why.OUT_OF_RANGE),
        (FLAG, 2, Why.TYPE_MISMATCH),
        (TEXT, 1, Why.TYPE_MISMATCH),
        (TEXT, "x" * 1001, Why.OUT_OF_RANGE),
    ],
)
def test_refusals(tag, value, why):
    with pytest.raises(Refusal) as caught:
        tag.accept(value)
    assert caught.value.why is why


@pytest.mark.parametrize(
    ("tag", "text", "value"),
    [(MODE, " AUTO", 2), (MODE, "1", 1), (TIME, "2min", 120), (FLAG, "On", True), (SP, "1e1", 10)],
)
def test_text_as_people_type_it(tag, text, value):
    assert tag.parse(text) == value


@pytest.mark.parametrize(
    ("description", "remedy"),
    [
        (ValveDefinition.command, "; true opens it, and false closes it"),
        ("Write true to end early", "; write true to end early"),
        ("Its value", ""),
    ],
)
def test_a_word_that_is_no_boolean_is_told_what_true_does(description, remedy):
    with pytest.raises(Refusal) as caught:
        Tag("V2.Command", Kind.BOOLEAN, description).parse("close")
    assert str(caught.value) == f"'close' is neither true nor false{remedy}"


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("100ms", 0.1),
        ("9.5min", 570),
        ("2h", 7200),
        (" 10 S ", 10),
        (3, 3),
        (1e-05, 1e-5),
        ("4", 4),
    ],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["5m", "1,5s", "-1s", "1e999", math.nan, True, "", [1], "9" * 999])
def test_bad_durations(text):
    with pytest.raises(ValueError, match=r"duration|0 or more"):
        parse_duration(text)


@pytest.mark.parametrize(
    ("text", "remedy"),
    [("5m", "did you mean '5min'"), ("1.5 Hours", "did you mean '1.5h'"), ("5x", "write seconds")],
)
def test_a_unit_in_another_spelling_is_refused_with_ours(text, remedy):
    with pytest.raises(ValueError, match=f"is not a duration; {remedy}"):
        parse_duration(text)


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("heater", "a tag begins with the name of its block: choose from TIC101, V2"),
        ("v2.whereabouts", "choose from V2.Command, V2.State"),
        ("V2.Comand", "did you mean 'V2.Command'?"),
    ],
)
def test_an_unknown_tag_gets_the_nearest_or_its_blocks_tags_or_the_blocks(name, remedy):
    known = [*(f"TIC101.Limit{number}" for number in range(30)), "V2.Command", "V2.State"]
    assert str(no_such_tag(name, known)) == f"no such tag; {remedy}"
    with pytest.raises(BadInput) as caught:
        matching(name, known)
    assert str(caught.value) == f"there is no tag {name!r}; {remedy}"


def test_node_ids():
    assert NodeId.parse("ns=2;s=a;b=c") == (2, "a;b=c")
    assert NodeId.parse("i=2258") == (0, 2258)
    assert NodeId.parse("nsu=http://x/y;i=7") == ("http://x/y", 7)
    assert NodeId.parse("NS=3; B=AQI=") == (3, b"\x01\x02")


@pytest.mark.parametrize("text", ["R1.y", "ns=2", "ns=70000;i=1", "ns=2;i=x", "ns=2;g=1", "i=-1"])
def test_bad_node_ids(text):
    with pytest.raises(ValueError, match="is not a NodeId"):
        NodeId.parse(text)


def test_an_error_names_the_line_in_the_users_file():
    with pytest.raises(ValueError, match="nonsense") as raised:
        NodeId.parse("nonsense")
    assert describe(raised.value).endswith(f"(test_tags.py, line {raised.tb.tb_lineno})")
