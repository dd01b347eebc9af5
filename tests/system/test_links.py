"""Two independent clients on links that are cut, quiet or narrow."""

import asyncio
import json
import re
import shutil
import signal
from contextlib import AsyncExitStack, closing
from datetime import UTC, datetime
from pathlib import Path

import pytest
from asyncua import Client, ua

from plcsvc.config.plc import HistorySettings
from plcsvc.security.certificates import read_certificate
from plcsvc.security.pki import Pki
from plcsvc.service.historian import Historian
from plcsvc.storage.history_file import FILE
from plcsvc.storage.history_writer import Batch, HistoryWriter
from plcsvc.ua.client import Connection
from tests.system.harness import PATIENCE, hmi_at, require, until
from tests.system.proxy import link_to
from tests.system.served import X, serving
from tests.system.test_security import secured

NODE = Path(__file__).with_name("node")
SMALL, TAGS, PAST = 8192, 500, 2000


class Clients(AsyncExitStack):
    """Each subscribes to A.x over a link of its own, and `seen` says what each has been sent."""

    def __init__(self, site, memory):
        super().__init__()
        self.site, self.memory, self.links, self.ours = site, memory, [], []

    @property
    def seen(self):
        theirs = [float(text) for text in re.findall(r"^value (.+)\n", self.node.output, re.M)]
        return [self.ours, theirs]

    async def start(self, **options):
        self.links = [await self.enter_async_context(link_to(self.memory.url)) for _ in range(2)]
        await asyncio.gather(self._start_node(options), self._start_asyncua(**options))
        await until(lambda: all(self.seen))

    async def node_says(self, pattern):
        def found():
            assert self.node.popen.poll() is None, self.node.output
            return re.search(pattern, self.node.output)

        return await until(found, f"for {pattern}")

    def datachange_notification(self, node, value, _):
        self.ours.append(value if node.nodeid == X else node.nodeid)

    async def _start_node(self, options):
        node = shutil.which("node")
        require(node and (NODE / "node_modules").is_dir(), "Node.js 20 or later, and `make test`")
        arguments = self.links[1].url, self.site.folder / "node", json.dumps(options)
        self.node = self.site.start(node, NODE / "subscriber.js", *arguments)
        self.callback(self.node.stop)
        certificate = read_certificate(Path((await self.node_says("(?m)^certificate (.+)\n"))[1]))
        self.memory.security.pki.file(certificate, "trusted")
        self.node.popen.send_signal(signal.SIGUSR2)

    async def _start_asyncua(self, secure=False, channel=3_600_000, keepAlive=10, limit=0):  # noqa: N803
        self.client = client = Client(self.links[0].url, PATIENCE, PATIENCE, True, 1)
        client.secure_channel_timeout, client.max_messagesize = channel, limit
        if secure:
            pki = Pki(self.site.folder / "asyncua", "hmi", "hmi")
            self.memory.security.pki.file(pki.identity.certificate, "trusted")
            await secured(pki)(client)
        await self.enter_async_context(client)
        wanted = ua.CreateSubscriptionParameters(50, 2400, keepAlive, 0, True)
        self.subscription = await client.create_subscription(wanted, self)
        await self.subscription.subscribe_data_change(
            client.get_node(X), queuesize=1000, sampling_interval=0
        )


async def test_a_link_that_is_cut_loses_no_sample(site, tmp_path):
    async def count(numbers):
        for number in numbers:
            memory.set(float(number))
            await asyncio.sleep(0.02)

    async with serving(tmp_path) as memory, Clients(site, memory) as clients:
        await clients.start()
        await count(range(2, 20))
        for link in clients.links:  # The server goes on answering into the void.
            link.state = "silent"
        await count(range(20, 60))
        for link in clients.links:
            link.hang_up()
        await count(range(60, 180))
        for link in clients.links:
            link.state = "up"
        await count(range(180, 201))
        await until(lambda: all(200 in seen for seen in clients.seen))
        assert [sorted(set(seen)) for seen in clients.seen] == [list(range(1, 201))] * 2


async def test_a_session_is_kept_for_the_time_granted_and_no_longer(tmp_path):
    async def briefly(client):
        client.session_timeout = 120_000

    async with serving(tmp_path) as memory:
        async with hmi_at(memory.url, secure=briefly) as hmi:
            hmi.client.uaclient.protocol.transport.abort()
        (session,) = (sessions := memory.server.shared.sessions).values()
        await until(lambda: session.channel is None)
        session.heard -= 110
        assert not session.overdue
        session.heard -= 10
        await until(lambda: not sessions)


@pytest.mark.parametrize("security", ["none", "encrypt"])
async def test_a_quiet_subscriber_sees_a_change_after_several_renewals(site, tmp_path, security):
    async with serving(tmp_path, security=security) as memory, Clients(site, memory) as clients:
        await clients.start(secure=security != "none", channel=4000, keepAlive=600)
        await until(lambda: min(link.renewals for link in clients.links) >= 3)
        memory.set(2.0)
        await until(lambda: clients.seen == [[1, 2]] * 2)


async def test_a_client_limited_to_8_kib_browses_subscribes_and_reads_history(site, tmp_path):
    with closing(HistoryWriter(tmp_path / FILE, 1e9)) as file:
        file.append(Batch(0, 10**10, [("A.x", ((9 + n) * 10**6, n / 2, 0)) for n in range(PAST)]))
    historian = Historian(tmp_path, HistorySettings(), {})
    async with serving(tmp_path, historian, TAGS) as memory, Clients(site, memory) as clients:
        await clients.start(limit=SMALL)
        client, subscription = clients.client, clients.subscription
        tags = await client.get_node("ns=2;s=B").get_children()
        await subscription.set_publishing_mode(False)
        for first in range(0, TAGS, 100):
            await subscription.subscribe_data_change(tags[first : first + 100])
        await subscription.set_publishing_mode(True)
        await until(lambda: len(set(clients.ours)) == 1 + TAGS)
        past = await client.get_node(X).read_raw_history(datetime.fromtimestamp(1, UTC))
        assert [each.Value.Value for each in past] == [n / 2 for n in range(PAST)]
        await clients.node_says(f"shows {TAGS} tags")
        await clients.node_says(f"read {PAST} past values")
        assert all(SMALL * 0.9 < link.largest_message <= SMALL for link in clients.links)
    await historian.close()


async def test_the_numbers_of_requests_start_again_before_they_pass_32_bits(tmp_path):
    """At 1 ms a connection gets there within a month."""
    async with serving(tmp_path) as memory, Connection(memory.url, PATIENCE) as link:
        link.stack.protocol._request_id = link.stack.protocol._request_handle = 2**32 - 2
        assert [(await link.read([X]))[0].value for _ in range(4)] == [1.0] * 4
