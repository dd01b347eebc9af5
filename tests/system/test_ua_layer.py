"""The remedies for asyncua's faults, on a server in this process. Stock asyncua fails each."""

import asyncio
from datetime import UTC, datetime

import pytest
import pytest_asyncio
from asyncua import ua

from plcsvc.core.tags import Kind, Role, Tag
from plcsvc.ua.client import Connection, DataType, Unreachable
from plcsvc.ua.nodes import tag_id
from plcsvc.ua.server import TagServer
from plcsvc.ua.session import calling_user
from plcsvc.ua.source import Stamped
from tests.system.harness import free_url, hmi_at

pytestmark = pytest.mark.asyncio(loop_scope="module")


class Memory:
    tags = (Tag("A.x", Kind.DOUBLE, "", writer=Role.OPERATOR),)

    def __init__(self):
        self.value, self.quality = 1.0, 0
        self.answering = asyncio.Event()
        self.answering.set()

    def refresh(self):
        pass

    def sample(self, name):
        return Stamped(self.value, self.quality, datetime.now(UTC))

    async def write(self, writes, user):
        await self.answering.wait()
        self.value = writes[0][1]
        return [None]


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def served():
    url, memory = free_url(), Memory()
    server = TagServer("test", url, memory)
    async with server.serving():
        yield url, memory, server


async def test_tokens_and_subscription_ids_do_not_repeat_after_a_restart(served):
    url, memory, server = served
    restarted = TagServer("test", url, memory)
    first_ids = {s.stack.iserver.subscription_service._sub_id_counter for s in (server, restarted)}
    assert len(first_ids) == 2
    async with hmi_at(url) as hmi:
        token = hmi.client.uaclient.protocol.authentication_token
        assert isinstance(token.Identifier, bytes)
        assert len(token.Identifier) == 32


async def test_republish_of_a_lost_message_is_refused(served):
    async with hmi_at(served[0]) as hmi:
        subscription = await hmi.client.create_subscription(1000, None)
        request = ua.RepublishRequest()
        request.Parameters = ua.RepublishParameters(subscription.subscription_id, 12345)
        with pytest.raises(ua.uaerrors.BadMessageNotAvailable):
            await hmi.client.uaclient.protocol.send_request(request)


async def test_methods_know_their_caller_and_get_checked_arguments(served):
    url, _, server = served

    async def who(parent, number):
        return [ua.Variant(calling_user.get().name)]

    parent = server.stack.get_node(tag_id("A"))
    await parent.add_method(tag_id("A.Who"), "2:Who", who, [DataType.Double], [DataType.String])
    async with hmi_at(url) as hmi:
        assert await hmi.node("A").call_method("2:Who", 1.0) == "anonymous@127.0.0.1"
        for arguments, error in [
            ((), ua.uaerrors.BadArgumentsMissing),
            ((1.0, 2.0), ua.uaerrors.BadTooManyArguments),
            (("1",), ua.uaerrors.BadInvalidArgument),
        ]:
            with pytest.raises(error):
                await hmi.node("A").call_method("2:Who", *arguments)


async def test_the_client_keeps_status_codes(served):
    url, memory, _ = served
    memory.quality = ua.StatusCodes.UncertainLastUsableValue
    async with Connection(url, 30) as connection:
        known, unknown = await connection.read([tag_id("A.x"), tag_id("A.y")])
    memory.quality = 0
    assert known.quality == ua.StatusCodes.UncertainLastUsableValue
    assert unknown.quality == ua.StatusCodes.BadNodeIdUnknown


async def test_after_a_missed_deadline_nothing_more_is_sent(served):
    url, memory, _ = served
    memory.answering.clear()
    async with Connection(url, 1) as connection:
        with pytest.raises(Unreachable, match="did not answer within 1 s"):
            await connection.write([(tag_id("A.x"), 2.0, DataType.Double)])
        with pytest.raises(Unreachable):
            await connection.write([(tag_id("A.x"), 3.0, DataType.Double)])
    memory.answering.set()
    async with Connection(url, 30) as connection:
        (sample,) = await connection.read([tag_id("A.x")])
    assert sample.value != 3
