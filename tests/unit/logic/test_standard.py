import pytest

from plcsvc.logic import CTD, CTU, F_TRIG, R_TRIG, RS, SR, TOF, TON, TP


def outputs(call, inputs):
    return "".join("01"[call(each == "1")] for each in inputs)


@pytest.mark.parametrize(
    ("timer", "inputs", "expected"),
    [
        (TON, "0111101101", "0001100000"),  # First seen at 5 ms, it is on at 15 ms.
        (TON, "1111", "0011"),
        (TOF, "0100010100", "0111011111"),
        (TOF, "0000", "0000"),
        (TP, "0100011110101", "0110011000110"),
        (TP, "1111", "0000"),
    ],
)
def test_timers_of_10_ms_at_a_scan_of_5(timer, inputs, expected):
    block = timer()
    assert outputs(lambda on: block(on, 0.005, preset=0.01), inputs) == expected


def test_the_first_scan_makes_no_edge():
    assert outputs(R_TRIG(), "110110") == "000100"
    assert outputs(F_TRIG(), "001001") == "000100"


def test_latches_differ_only_when_both_inputs_are_true():
    inputs = [(1, 0), (0, 0), (1, 1), (0, 1)]
    for latch, expected in ((SR(), [1, 1, 1, 0]), (RS(), [1, 1, 0, 0])):
        assert [latch(set=s, reset=r) for s, r in inputs] == expected


def test_counters_count_edges():
    up, down = CTU(), CTD()
    assert outputs(lambda on: up(on, preset=2), "1011010") == "0000011"
    assert (up(True, preset=2, reset=True), up.count) == (False, 0)
    down(False, preset=2, load=True)
    assert (outputs(lambda on: down(on, preset=2), "110101"), down.count) == ("000111", 0)
