"""Sessions, browsing and bad requests, on a server in this process."""

import asyncio
import struct

import pytest
from asyncua import Client, ua
from asyncua.ua import uaerrors

from plcsvc.host.endpoint import host_and_port
from plcsvc.ua.client import Connection, Unreachable
from plcsvc.ua.nodes import tag_id
from plcsvc.ua.server.wire import Body, Fault, decode
from plcsvc.ua.values import DataType, Write
from tests.system.harness import hmi_at, until
from tests.system.served import X, ask, monitor, serving, subscribe, values


@pytest.fixture
async def memory(tmp_path, no_leaked_tasks):
    async with serving(tmp_path) as memory:
        yield memory


async def test_tokens_and_subscription_ids_do_not_repeat_after_a_restart(tmp_path):
    seen = []
    for _ in range(2):
        async with serving(tmp_path) as memory, hmi_at(memory.url) as hmi:
            token = hmi.client.uaclient.protocol.authentication_token.Identifier
            seen += [token, (await subscribe(hmi)).SubscriptionId]
    assert len(set(seen)) == 4
    assert len(token) == 32


async def test_a_session_cannot_touch_another_or_be_used_from_another_channel(memory):
    async with hmi_at(memory.url) as owner, hmi_at(memory.url) as other:
        number = (await subscribe(owner)).SubscriptionId
        (code,) = (await ask(other, "DeleteSubscriptions", SubscriptionIds=[number])).Results
        assert code.name == "BadSubscriptionIdInvalid"
        theirs = owner.client.uaclient.protocol.authentication_token
        other.client.uaclient.protocol.authentication_token = theirs
        with pytest.raises(uaerrors.BadSecureChannelIdInvalid):
            await other.get("A.x")
        assert await owner.get("A.x") == 1


async def test_a_session_takes_its_subscription_to_a_new_connection(memory):
    async with hmi_at(memory.url) as hmi:
        await monitor(hmi, await subscribe(hmi))
        assert await values(hmi) == [1]
        hmi.client.uaclient.protocol.transport.abort()
        (session,) = memory.server.shared.sessions.values()
        await until(lambda: session.channel is None)
        memory.set(2.0)
        client = Client(memory.url)
        await client.connect_sessionless()
        client.uaclient.session.restore_authentication_token(session.token)
        await client.activate_session()
        assert await values(type(hmi)(client)) == [2]
        await client.disconnect()


@pytest.mark.parametrize("service", ["AddNodes", "DeleteNodes", "RegisterServer2", "QueryFirst"])
async def test_an_unsupported_service_leaves_the_session_alive(memory, service):
    async with hmi_at(memory.url) as hmi:
        with pytest.raises(uaerrors.BadServiceUnsupported):
            await ask(hmi, service)
        assert await hmi.client.register_nodes([hmi.node("A.x")])
        assert await hmi.get("A.x") == 1


async def test_discovery_gives_the_address_that_the_client_dialled(memory):
    async with hmi_at(memory.url) as hmi:
        (offer,) = (await ask(hmi, "GetEndpoints", EndpointUrl="opc.tcp://plc:14840")).Endpoints
    assert [offer.EndpointUrl] == offer.Server.DiscoveryUrls == ["opc.tcp://plc:14840"]


async def test_browsing_in_pages_gives_every_reference_once(memory):
    async with hmi_at(memory.url) as hmi:
        wanted = [ua.BrowseDescription(ua.NodeId(ua.ObjectIds.Server))]
        (whole,) = (await ask(hmi, "Browse", NodesToBrowse=wanted)).Results
        (page,) = (
            await ask(hmi, "Browse", NodesToBrowse=wanted, RequestedMaxReferencesPerNode=4)
        ).Results
        paged = page.References
        while point := page.ContinuationPoint:
            (page,) = (
                await ask(
                    hmi, "BrowseNext", ContinuationPoints=[point], ReleaseContinuationPoints=False
                )
            ).Results
            paged += page.References
        assert paged == whole.References
        assert len(paged) > 8
        node = await hmi.client.nodes.root.get_child(["0:Objects", "2:A", "2:x", "0:EURange"])
        assert await node.read_value() == ua.Range(0, 200)


async def test_every_attribute_of_every_standard_node_can_be_read(memory):
    nodes = [ua.NodeId(number) for number in range(1, 3000)]
    async with hmi_at(memory.url) as hmi:
        for attribute in ua.AttributeIds:
            results = await hmi.client.uaclient.read_attributes(nodes[::3], attribute)
            names = {each.StatusCode.name for each in results}
            assert names <= {"Good", "BadNodeIdUnknown", "BadAttributeIdInvalid", "BadOutOfService"}
        results = await hmi.client.uaclient.read_attributes(nodes, ua.AttributeIds.Value)
        assert results[ua.ObjectIds.Server_ServerStatus - 1].Value.Value.State == 0


@pytest.mark.parametrize(
    ("sent", "answer"),
    [
        (b"GET / HTTP/1.1\r\n\r\n", "BadTcpMessageTypeInvalid"),
        (b"HELF" + struct.pack("<I", 2**31), "BadTcpMessageTooLarge"),
        (b"MSGF" + struct.pack("<I", 40) + bytes(32), "BadTcpMessageTypeInvalid"),
    ],
)
async def test_what_is_not_opc_ua_is_turned_away_at_once(memory, sent, answer):
    reader, writer = await asyncio.open_connection(*host_and_port(memory.url))
    writer.write(sent)
    assert (await reader.read(200)).endswith(answer.encode())
    writer.close()


@pytest.mark.parametrize(
    "variant", [b"\x80\xff\xff\xff\x7f", b"\x8c\xff\xff\xff\x7f\xfc\xff\xff\xff"]
)
def test_a_few_bytes_cannot_claim_a_huge_array(variant):
    write = struct.pack("<IHIi", 1, 0, 13, -1) + b"\x01" + variant
    with pytest.raises(Fault):
        decode(ua.WriteParameters, Body(write), 10)


async def test_a_write_that_waits_holds_up_nothing_else(memory):
    memory.answering.clear()
    async with hmi_at(memory.url) as hmi:
        writing = asyncio.create_task(hmi.set("A.x", 2.0))
        await asyncio.sleep(0)
        assert [await hmi.get("A.x"), await hmi.get("A.x")] == [1, 1]
        memory.answering.set()
        await writing


async def test_the_client_keeps_status_codes(memory):
    memory.set(1.0, ua.StatusCodes.UncertainLastUsableValue)
    async with Connection(memory.url, 30) as connection:
        known, unknown = await connection.read([X, tag_id("A.y")])
    assert known.quality == ua.StatusCodes.UncertainLastUsableValue
    assert unknown.quality == ua.StatusCodes.BadNodeIdUnknown


async def test_after_a_missed_deadline_nothing_more_is_sent(memory):
    memory.answering.clear()
    async with Connection(memory.url, 1) as connection:
        with pytest.raises(Unreachable, match="did not answer within 1 s"):
            await connection.write([Write(X, 2.0, DataType.Double)])
        with pytest.raises(Unreachable):
            await connection.write([Write(X, 3.0, DataType.Double)])
    memory.answering.set()
    async with Connection(memory.url, 30) as connection:
        (sample,) = await connection.read([X])
    assert sample.value != 3


async def test_every_variable_of_the_server_object_has_a_value_or_says_why_not(memory):
    async with hmi_at(memory.url) as hmi:
        found, empty = [hmi.client.nodes.server], []
        for node in found:
            found += await node.get_children()
            if await node.read_node_class() == ua.NodeClass.Variable:
                data = await node.read_data_value(raise_on_bad_status=False)
                empty += [node.nodeid] * (data.StatusCode.is_good() and data.Value.Value is None)
        assert (len(found) > 80, empty) == (True, [])
        profiles = hmi.client.get_node(ua.ObjectIds.Server_ServerCapabilities_ServerProfileArray)
        assert (
            "http://opcfoundation.org/UA-Profile/Server/DataAccess" in await profiles.read_value()
        )


async def test_a_write_whose_answer_would_not_fit_changes_nothing(memory):
    async def limit(client):
        client.max_messagesize = 8192

    async with hmi_at(memory.url, secure=limit) as hmi:
        with pytest.raises(uaerrors.BadResponseTooLarge):
            await hmi.request(*[hmi.item("A.x", 5.0)] * 2100)
        assert await hmi.get("A.x") == 1


async def test_each_renewal_has_a_new_token_and_a_lifetime_of_0_is_revised(memory):
    async with hmi_at(memory.url) as hmi:
        renew = ua.OpenSecureChannelParameters(0, ua.SecurityTokenRequestType.Renew)
        renew.SecurityMode, renew.RequestedLifetime = ua.MessageSecurityMode.None_, 0
        stack = hmi.client.uaclient
        tokens = [(await stack.open_secure_channel(renew)).SecurityToken for _ in range(2)]
        assert tokens[0].TokenId != tokens[1].TokenId
        assert tokens[1].RevisedLifetime == 3_600_000
        stack.revolve_security_token()
        assert await hmi.get("A.x") == 1


async def test_a_chunk_is_offered_that_gopcua_does_not_overfill(memory):
    reader, writer = await asyncio.open_connection(*host_and_port(memory.url))
    writer.write(b"HELF" + struct.pack("<7I", 32, 0, 65_535, 65_535, 0, 0, 0))
    assert struct.unpack("<4s6I", await reader.readexactly(28))[3] == 65_520
    writer.close()
