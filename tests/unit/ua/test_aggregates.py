"""Aggregates against the results that OPC 10000-13, annex A, gives for its stepped example."""

import pytest

from plcsvc.core.quality import UNCERTAIN, grade
from plcsvc.ua.aggregates import AGGREGATES, BAD, NO_DATA, Aggregator, Treatment, intervals

SECOND = 10**6
VALUES = {
    2: 10,
    25: 20,
    28: 25,
    39: 30,
    42: None,
    48: 40,
    52: 50,
    72: 60,
    77: 70,
    83: 70,
    86: 80,
    90: 90,
}
QUALITIES = {42: BAD, 77: UNCERTAIN}
HALVES = Treatment(percent_bad=50, percent_good=50)


class Recorded:
    def __init__(self, values=VALUES, end=90):
        self.all = [(t * SECOND, value, QUALITIES.get(t, 0)) for t, value in values.items()]
        self.end = end * SECOND

    def rows(self, first, last, most=-1):
        found = [row for row in self.all if min(first, last) <= row[0] <= max(first, last)]
        return iter(found[:: -1 if first > last else 1][: None if most < 0 else most])


def results(name, width, start=0, end=100, treatment=HALVES, recording=None):
    """Each as its value, ? if it is Uncertain, and its flags. A dash is no data, and ! is Bad."""
    aggregator, texts = Aggregator(recording or Recorded(), treatment), []
    for interval in intervals(start * SECOND, end * SECOND, width * SECOND):
        time, value, status = AGGREGATES[name].compute(aggregator, interval)
        if grade(status) == "Bad":
            text = "-" if status == NO_DATA else "!"
        else:
            flags = "".join(f for f, bit in zip("cipm", (1, 2, 4, 16), strict=True) if status & bit)
            text = f"{round(value, 3):g}{'?' * (grade(status) != 'Good')}{flags}"
        texts.append(text + f"@{time // SECOND}" * (time != interval.stamp))
    return " ".join(texts)


@pytest.mark.parametrize(
    ("name", "width", "expected"),
    [
        (
            "Interpolative",
            5,
            "- 10i 10i 10i 10i 20 25i 25i 30i 30?i 40i 50i 50i 50i 50i 60i 60?i 70i 90 90?i",
        ),
        ("Average", 5, "10c - - - - 22.5c - 30c - 40c 50c - - - 60c - 70c 80c 90c -"),
        (
            "TimeAverage",
            5,
            "10.652?cp 12.391c 14.565c 16.739c 18.913c 23.682c 27.045c 29.384?c 33.889?c 40?c "
            "49.45c 52.75c 55.25c 57.75c 60.618?c 65?c 70.515?c 83.667c 90?cp -",
        ),
        ("Minimum", 16, "10cp 20c 30?c 40 60?c 70cp -"),
        ("Maximum", 16, "10cp 25c 30?c 50c 60?c 90cp -"),
        ("Count", 16, "1cp 2c 1c 2c 1c 3cp -"),
        ("Start", 16, "10p@2 20@25 30@39 40 60@72 70p@83 -"),
        ("End", 16, "10p@2 25@28 !@42 50@52 70?@77 90p@90 -"),
    ],
)
def test_the_standards_example(name, width, expected):
    assert results(name, width) == expected


@pytest.mark.parametrize(
    ("name", "empty", "bad", "cut_short"),
    [
        ("Interpolative", "50i", "30?i", "20 25"),
        ("Average", "-", "-", "20c 25c"),
        ("TimeAverage", "52.75c", "36.111?c", "22.5c 25.227cp"),
        ("TimeAverage2", "50c", "-", "20c 25cp"),
        ("Minimum", "-", "-", "20 25p"),
        ("Count", "0c", "!", "1c 1cp"),
        ("Start", "-", "!", "20 25p"),
    ],
)
def test_an_empty_interval_a_bad_stretch_and_a_partial_last_interval(name, empty, bad, cut_short):
    assert results(name, 0, 55, 60, Treatment()) == empty
    assert results(name, 0, 42, 47, Treatment()) == bad
    assert results(name, 3, 25, 29, Treatment()) == cut_short


def test_backwards_an_interval_has_its_later_end():
    assert results("Maximum", 3, 28, 22) == "25 20"


def test_a_value_that_has_not_changed_is_still_good():
    setpoint = Recorded({0: 40, 90: 60}, end=200)
    assert results("Interpolative", 0, 150, 160, recording=setpoint) == "60i"
    assert results("TimeAverage2", 100, 0, 200, recording=setpoint) == "42c 60c"
    assert results("Maximum", 0, 0, 99, recording=Recorded({1: 5, 2: 5}, 99)) == "5cpm"
