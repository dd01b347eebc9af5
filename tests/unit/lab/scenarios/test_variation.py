"""A range that would vary nothing, and a run that takes its process with it."""

import os

import pytest

from plcsvc.core.errors import BadInput, Failure
from plcsvc.lab.scenarios.parallel import workers
from plcsvc.lab.scenarios.variation import runner_for
from tests.lab import scenario_of

PATHS = {"y": {"u": {"gain": 2, "time_constant": [1, 2]}}}
UNIT = {"model": "transfer_matrix", "parameters": {"paths": PATHS}, "initial": {"u": 1}}


def varied(*keys):
    ranges = {f"plant.R1.Parameters.paths.y.{key}": [5, 6] for key in keys}
    steps = {0: {"plant.R1.u": 2}}
    return scenario_of({"R1": UNIT}, None, steps, scan=1, duration=5, vary={"ranges": ranges})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["u.gain.0"], "goes inside a single value"),
        (["u.time_constant.2"], "beyond the end of a list"),
        (["v.gain"], "the plant has no R1.v"),
        (["u.gain", "u.Gain"], "is given twice"),
    ],
)
def test_a_range_that_would_vary_nothing_is_refused(keys, message):
    with pytest.raises(BadInput, match=message):
        runner_for(varied(*keys), None, [])


def test_an_item_of_a_list_can_be_varied():
    runs = (runner_for(varied("u.time_constant.1"), number, [])(None) for number in (1, 2))
    first, second = (run.trace["plant.R1.y"][-1] for run in runs)
    assert 2 < first != second < 3.2  # With the file's lag of 2 s it would reach 3.7.


def test_a_worker_that_dies_fails_its_job_at_once():
    with workers() as pool:
        assert list(pool.imap(abs, range(-9, 0))) == list(range(9, 0, -1))
        with pytest.raises(Failure, match="ended with status 7"):
            list(pool.imap(os._exit, [7]))
