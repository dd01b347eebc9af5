"""fuzzer.py FOLDER SECONDS: the service, instrumented, with atheris as its client on loopback.

An input's first byte says where the rest goes: into a new connection, into an open channel, or
into a session as the body of one service's request.
"""

import asyncio
import json
import logging
import os
import struct
import sys
import time
import traceback
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["plcsvc.ua"]):
    import plcsvc.ua.server.server  # noqa: F401

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary

from benchmarks.peers.fuzz_seeds import BODIES, SERVICES, SUBSCRIPTION
from plcsvc.config.build import load_plc
from plcsvc.files.document import Document
from plcsvc.host.endpoint import host_and_port
from plcsvc.service.main import serve

HELLO = b"HELF" + struct.pack("<7I", 32, 0, 8192, 8192, 0, 0, 0)
PROBE = ua.ReadParameters(NodesToRead=[ua.ReadValueId(ua.NodeId("PLC.MissedScans", 2), 13)])
HANG = 10.0  # seconds
INPUTS_A_SESSION = 200
FIRST_SERVICE = 2  # The two kinds of raw input come before.


class Client:
    """It has no security, and sends whatever it is given."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.reader, self.writer = reader, writer
        self.number = self.channel = self.subscription = 0
        self.token = ua.NodeId()

    def chunk(self, service: str, body: bytes) -> bytes:
        self.number += 1
        kind = ua.NodeId(getattr(ua.ObjectIds, f"{service}Request_Encoding_DefaultBinary"))
        header = ua_binary.struct_to_binary(ua.RequestHeader(self.token))
        opening = service == "OpenSecureChannel"
        security = ua_binary.struct_to_binary(ua.AsymmetricAlgorithmHeader())
        rest = struct.pack("<I", self.channel) + (security if opening else b"\1\0\0\0")
        rest += struct.pack("<II", self.number, self.number)
        rest += ua_binary.nodeid_to_binary(kind) + header + body
        return (b"OPNF" if opening else b"MSGF") + struct.pack("<I", 8 + len(rest)) + rest

    def opening(self) -> bytes:
        wanted = ua.OpenSecureChannelParameters(SecurityMode=ua.MessageSecurityMode.None_)
        return HELLO + self.chunk("OpenSecureChannel", ua_binary.struct_to_binary(wanted))

    async def receive(self) -> bytes:
        head = await self.reader.readexactly(8)
        return head + await self.reader.readexactly(int.from_bytes(head[4:], "little") - 8)

    async def open(self) -> None:
        self.writer.write(self.opening())
        await self.receive()
        (self.channel,) = struct.unpack_from("<I", await self.receive(), 8)

    async def ask(self, service: str, body: bytes) -> bytes:
        body = body.replace(struct.pack("<I", SUBSCRIPTION), struct.pack("<I", self.subscription))
        self.writer.write(self.chunk(service, body))
        while service != "Publish":
            chunk = await self.receive()
            if chunk.startswith(b"MSGF") and chunk[20:24] == struct.pack("<I", self.number):
                return chunk[24:]
        return b""

    async def parsed(self, service: str, body: bytes | None = None):
        answer = await self.ask(service, dict(BODIES)[service] if body is None else body)
        return ua_binary.struct_from_binary(getattr(ua, f"{service}Response"), Buffer(answer))

    async def log_in(self) -> None:
        await self.open()
        self.token = (await self.parsed("CreateSession")).Parameters.AuthenticationToken
        await self.parsed("ActivateSession")
        self.subscription = (await self.parsed("CreateSubscription")).Parameters.SubscriptionId
        await self.parsed("CreateMonitoredItems")


class Campaign(logging.Handler):
    """As a handler, it takes every exception that the service logs for a crash."""

    def __init__(self, folder: Path, seconds: float) -> None:
        super().__init__()
        self.folder, self.loop = folder, asyncio.new_event_loop()
        document = Document.read(folder / "plc.toml")
        settings, _ = load_plc(document)
        self.address = host_and_port(settings.opcua.endpoint)
        self.service = self.loop.create_task(
            serve(document, settings, lambda: document, False, False, None)
        )
        self.found = {"inputs": 0, "faults": {}, "slowest": (0.0, ""), "missed": 0}
        self.data, self.session, self.witness = b"", None, None
        self.loop.run_until_complete(self._meet_the_service())
        self.missed_before = self.found["missed"]
        self.ends = time.monotonic() + seconds

    def emit(self, record: logging.LogRecord) -> None:
        if record.exc_info and (error := record.exc_info[1]):
            frame = traceback.extract_tb(error.__traceback__)[-1]
            self._note(f"{type(error).__name__} at {frame.filename}:{frame.lineno}")

    def try_input(self, data: bytes) -> None:
        self.data, began = data, time.monotonic()
        try:
            self.loop.run_until_complete(asyncio.wait_for(self._send(data), HANG))
        except TimeoutError:
            self._note("a hang")
        self.found["inputs"] += 1
        if data[:1] != bytes([FIRST_SERVICE + SERVICES.index("ActivateSession")]):
            # A failed login is answered slowly on purpose.
            self.found["slowest"] = max(
                self.found["slowest"], (time.monotonic() - began, data.hex())
            )
        if time.monotonic() > self.ends:
            self._finish()

    async def _send(self, data: bytes) -> None:
        if data and data[0] < FIRST_SERVICE:
            client = await self._connect()
            if data[0]:
                await client.open()
            client.writer.write(data[1:].replace(b"CHAN", struct.pack("<I", client.channel)))
            client.writer.write_eof()
            with suppress(OSError):
                await client.reader.read()
            client.writer.close()
        elif data and data[0] < FIRST_SERVICE + len(SERVICES):
            if self.session is None or self.session.number > INPUTS_A_SESSION:
                await self._new_session()
            try:
                await self.session.ask(SERVICES[data[0] - FIRST_SERVICE], data[1:])
            except (OSError, EOFError):
                self.session = None
        await self._look_at_the_scan()

    async def _new_session(self) -> None:
        if self.session:
            with suppress(OSError, EOFError):
                await self.session.ask("CloseSession", b"\1")
            self.session.writer.close()
        self.session = await self._connect()
        await self.session.log_in()

    async def _connect(self) -> Client:
        return Client(*await asyncio.open_connection(*self.address))

    async def _look_at_the_scan(self) -> None:
        read = await self.witness.parsed("Read", ua_binary.struct_to_binary(PROBE))
        self.found["missed"] = max(self.found["missed"], read.Results[0].Value.Value)

    async def _meet_the_service(self) -> None:
        while self.witness is None and not self.service.done():
            await asyncio.sleep(0.1)
            with suppress(OSError):
                self.witness = await self._connect()
        await self.witness.log_in()
        await self._look_at_the_scan()

    def _note(self, what: str) -> None:
        self.found["faults"].setdefault(what, self.data.hex())

    def _finish(self) -> None:
        self.found["missed"] -= self.missed_before
        (self.folder / "found.json").write_text(json.dumps(self.found))
        self.service.cancel()
        with suppress(asyncio.CancelledError):
            self.loop.run_until_complete(self.service)
        os._exit(0)  # The fuzzer would otherwise report the exit as a crash.


def write_seeds(corpus: Path) -> None:
    corpus.mkdir()
    example = Client(None, None)
    seeds = [b"\0" + example.opening()]
    example.channel = int.from_bytes(b"CHAN", "little")
    seeds.append(b"\1" + example.chunk("GetEndpoints", dict(BODIES)["GetEndpoints"]))
    seeds += [bytes([FIRST_SERVICE + SERVICES.index(service)]) + body for service, body in BODIES]
    for number, seed in enumerate(seeds):
        (corpus / str(number)).write_bytes(seed)


def main(folder: str, seconds: str) -> None:
    write_seeds(corpus := Path(folder, "corpus"))
    campaign = Campaign(Path(folder), float(seconds))
    logging.basicConfig(level=logging.ERROR, handlers=[campaign])
    options = "-max_len=4096", "-seed=1", f"-artifact_prefix={folder}/"
    atheris.Setup([sys.argv[0], str(corpus), *options], campaign.try_input)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
