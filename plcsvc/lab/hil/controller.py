"""Someone else's controller, which is started and stopped for each scenario."""

import asyncio
import errno
import os
import shlex
import shutil
import signal
from asyncio.subprocess import DEVNULL, PIPE, STDOUT, Process
from contextlib import suppress
from pathlib import Path

from plcsvc.core.errors import BadInput, Failure, printable, quote
from plcsvc.drivers.emulator import Plant
from plcsvc.host.endpoint import host_and_port
from plcsvc.host.listen import require_free
from plcsvc.host.stopping import die_with_parent, how_it_ended

_PLACEHOLDERS = "{url}", "{modbus}", "{modbus_port}"
_KEPT_BYTES, _SHOWN_LINES = 4000, 10  # These are of its output.
_TIME_TO_STOP = 3.0  # seconds
# Its input closes however we end. It then kills the process group that it is given.
_GUARD = "/bin/sh", "-c", 'read _; kill -s KILL -- "-$0"'


class ControllerFailure(Failure):
    """It fails the scenario, and the next one is still run."""


class ControllerFinished(ControllerFailure):
    """It has ended by itself, with status 0."""


class Command:
    """No shell sees it, so an address is only ever put into the word that asks for it."""

    def __init__(self, text: str, patience: float) -> None:
        try:
            self._words, self._text, self._patience = shlex.split(text), text, patience
        except ValueError as error:
            raise BadInput(f"--controller-command cannot be read: {error}") from None
        if not (self._words and shutil.which(self._words[0])):
            program = quote(self._words[0] if self._words else "")
            remedy = 'give one with its arguments, like "python pi.py {url}"'
            if self._words and Path(self._words[0]).is_file():
                remedy = "that file must be executable, and be named by a path like ./control"
            raise BadInput(f"--controller-command: there is no program {program}; {remedy}")

    def require_lockstep_is_possible(self, plant: Plant) -> None:
        only_modbus = "{modbus" in self._text and "{url}" not in self._text
        if only_modbus and plant.modbus and "Sim.AdvanceTo" not in plant.modbus.settings.map:
            raise BadInput(
                "in lockstep the controller must write Sim.AdvanceTo; add it to the plant's "
                'modbus.map, like "Sim.AdvanceTo" = "holding:100:float64"'
            )

    def fixed_addresses(self, plant: Plant) -> tuple[str, str]:
        """For OPC UA and Modbus. One that the command does not ask for is the plant file's."""
        is_told = any(each in self._text for each in _PLACEHOLDERS)
        modbus = plant.modbus.settings.url if plant.modbus and "{modbus" not in self._text else ""
        opcua = "" if is_told else plant.endpoint
        return _if_free(opcua, needed=not modbus), _if_free(modbus, needed=not is_told)

    def controller_at(self, url: str, modbus: str, plant: Plant) -> "Controller":
        if "{modbus" in self._text and not plant.modbus:
            raise BadInput("--controller-command asks for Modbus; give the plant a [modbus] table")
        if plant.modbus and not modbus:  # It runs already, where its file says.
            modbus = f"{host_and_port(url)[0]}:{host_and_port(plant.modbus.settings.url)[1]}"
        words = self._words
        for name, value in zip(
            _PLACEHOLDERS, (url, modbus, modbus.rpartition(":")[2]), strict=True
        ):
            words = [word.replace(name, value) for word in words]
        return Controller(words, self._patience)


def _if_free(url: str, needed: bool) -> str:
    if not url:
        return ""
    address = f"127.0.0.1:{host_and_port(url)[1]}"
    try:
        require_free(f"tcp://{address}", "put {url} or {modbus} in the command, to use a free port")
    except Failure:
        if needed:
            raise
        return ""
    return address


class Controller:
    def __init__(self, words: list[str], patience: float) -> None:
        """It has `patience` seconds to reach the plant, and in lockstep for each scan."""
        self._words, self.patience = words, patience
        self._process: Process | None = None
        self._output = b""

    async def start(self) -> None:
        try:
            process = await asyncio.create_subprocess_exec(
                *self._words,
                stdin=DEVNULL,
                stdout=PIPE,
                stderr=STDOUT,
                env={"PYTHONUNBUFFERED": "1", **os.environ},  # Or a hang would hide its last words.
                process_group=0,
                preexec_fn=die_with_parent,
            )
        except OSError as error:
            hint = "; a script needs a first line like #!/bin/sh" * (error.errno == errno.ENOEXEC)
            problem = f"the controller cannot be started: {error.strerror}{hint}"
            raise ControllerFailure(problem) from None
        self._listening = asyncio.create_task(self._listen(process))
        # A wrapper script's children would otherwise outlive us, and write into the next test.
        self._guard = await asyncio.create_subprocess_exec(
            *_GUARD, str(process.pid), stdin=PIPE, stderr=DEVNULL, process_group=0
        )
        self._process = process

    async def require_running(self) -> None:
        if self._process is None or (status := self._process.returncode) is None:
            return
        await asyncio.wait([self._listening], timeout=1.0)
        failure = self.failure(f"the controller {how_it_ended(status)}")
        raise failure if status else ControllerFinished(str(failure))

    def failure(self, what: str) -> ControllerFailure:
        lines = self._output.decode(errors="replace").strip().splitlines()[-_SHOWN_LINES:]
        shown = "".join(f"\n          {printable(line)}" for line in lines)
        return ControllerFailure(
            f"{what}. Its last output:{shown}" if lines else f"{what}, silently"
        )

    async def stop(self) -> None:
        """With all that it has started."""
        if (process := self._process) is None:
            return
        self._process = None
        with suppress(ProcessLookupError, TimeoutError):
            os.killpg(process.pid, signal.SIGTERM)
            async with asyncio.timeout(_TIME_TO_STOP):
                await process.wait()
        assert self._guard.stdin
        self._guard.stdin.close()  # It kills whatever is left.
        await self._guard.wait()
        await asyncio.wait([self._listening], timeout=1.0)
        self._listening.cancel()

    async def _listen(self, process: Process) -> None:
        assert process.stdout
        while data := await process.stdout.read(2**16):
            self._output = (self._output + data)[-_KEPT_BYTES:]
