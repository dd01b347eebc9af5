"""The supervision of long-lived tasks."""

import asyncio

import pytest

from plcsvc.core.errors import Failure
from plcsvc.host import stopping
from plcsvc.host.stopping import supervised
from tests.system.harness import until

pytestmark = pytest.mark.usefixtures("no_leaked_tasks")


async def fails():
    raise ValueError("too long")


async def returns():
    pass


@pytest.mark.parametrize(("job", "how"), [(fails, "too long"), (returns, "returned")])
async def test_a_task_is_reported_and_restarted_each_time_it_ends(monkeypatch, job, how):
    monkeypatch.setattr(stopping, "_RESTART_AFTER", 0.01)
    reports = []
    async with supervised({"works": job, "waits": asyncio.Event().wait}, reports.append):
        await until(lambda: len(reports) > 2)
    assert all(each.startswith("the task that works") and how in each for each in reports)


async def test_without_restart_it_ends_the_block_and_the_other_tasks():
    with pytest.raises(Failure, match=r"the task that works failed.*too long"):
        async with supervised({"works": fails, "waits": asyncio.Event().wait}, restart=False):
            await asyncio.Future()
    assert not asyncio.current_task().cancelling()
