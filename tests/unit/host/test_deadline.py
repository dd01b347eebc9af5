import asyncio

from plcsvc.host.deadline import Deadline


async def test_only_the_last_time_that_was_set_counts():
    loop, ended = asyncio.get_running_loop(), asyncio.Queue()
    deadline = Deadline(lambda: ended.put_nowait(loop.time()))
    for first, last in ((0.001, 0.03), (1000, 0.01)):
        began = loop.time()
        deadline.set(began + first)
        deadline.set(began + last)
        assert last - 1e-6 <= await ended.get() - began < 100
    assert ended.empty()


async def test_one_that_is_cleared_never_expires():
    now, ended, later = asyncio.get_running_loop().time(), [], asyncio.Event()
    deadline = Deadline(lambda: ended.append(1))
    deadline.set(now)
    deadline.clear()
    Deadline(later.set).set(now + 0.01)
    await later.wait()
    assert not ended
