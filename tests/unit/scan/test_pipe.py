import asyncio
import pickle
import socket

from plcsvc.scan.pipe import Pipe


async def test_a_message_that_is_still_arriving_is_a_sign_of_life():
    ours, theirs = socket.socketpair()
    pipe, data = await Pipe.over(ours), pickle.dumps("x" * 1000)
    receiving = asyncio.create_task(pipe.receive())
    theirs.sendall(len(data).to_bytes(4) + data[:500])
    while not pipe.pieces:  # noqa: ASYNC110
        await asyncio.sleep(0)
    assert not receiving.done()
    theirs.sendall(data[500:] + len(data).to_bytes(4) + data[:500])
    theirs.close()
    assert (await receiving, await pipe.receive()) == ("x" * 1000, None)
    pipe.close()
