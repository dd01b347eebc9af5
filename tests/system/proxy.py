"""A TCP link on loopback that a test can cut."""

import asyncio
from contextlib import asynccontextmanager, suppress

from plcsvc.host.endpoint import host_and_port
from tests.system.harness import free_url


class Link:
    """`state` is "up", "silent" (it swallows what is sent) or "down" (it hangs up at once)."""

    def __init__(self, target):
        self.target, self.url, self.state = target, free_url(), "up"
        self.largest_message = 0  # This counts the bytes of all chunks, towards the client.
        self.renewals = 0
        self._writers = set()

    def hang_up(self):
        self.state = "down"
        for writer in self._writers:
            writer.transport.abort()

    async def attend(self, reader, writer):
        ends = {writer}
        with suppress(OSError, EOFError):
            if self.state == "up":
                far_reader, far_writer = await asyncio.open_connection(*host_and_port(self.target))
                self._writers |= (ends := {writer, far_writer})
                ways = self._carry(reader, far_writer, False), self._carry(far_reader, writer, True)
                await asyncio.wait(map(asyncio.create_task, ways), return_when="FIRST_COMPLETED")
        self._writers -= ends
        for end in ends:
            end.close()

    async def _carry(self, reader, writer, to_client):
        opened, size = False, 0
        with suppress(OSError, EOFError):
            while True:
                head = await reader.readexactly(8)
                chunk = head + await reader.readexactly(int.from_bytes(head[4:], "little") - 8)
                if to_client:
                    self.renewals += opened and head.startswith(b"OPN")
                    opened |= head.startswith(b"OPN")
                    self.largest_message = max(self.largest_message, size := size + len(chunk))
                    size *= head[3:4] == b"C"
                if self.state == "up":
                    writer.write(chunk)


@asynccontextmanager
async def link_to(url):
    link = Link(url)
    async with await asyncio.start_server(link.attend, *host_and_port(link.url)):
        yield link
        link.hang_up()
