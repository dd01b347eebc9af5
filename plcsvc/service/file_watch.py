"""`plcsvc run --watch`: a reload whenever the controller file, or a file that it names, changes.

It polls, and follows links anew each time. A notification from the kernel belongs to one inode,
so it would miss an editor's rename, the kubelet's swap of `..data`, and a network disk.
"""

import asyncio
import hashlib
import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from plcsvc.config.plc import PlcFile
from plcsvc.core.errors import BadInput
from plcsvc.files.document import MAX_BYTES, Document
from plcsvc.files.text import read_text
from plcsvc.service.plc import Plc
from plcsvc.service.scan_child import law_folder
from plcsvc.storage.files import signature

END = "# end"  # A file with this last line is known to be whole.
RAN_WITH_END = "service/ran_with_end"  # retained: the file that was last loaded had that line
_LOOK_EVERY = 0.25  # seconds
_QUIET = 1.0  # seconds without a change, after which a save is probably over

Signatures = dict[Path, object]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _NotingDocument(Document):
    """Notes each file that is looked up through it, as it was just before it was read."""

    noted: Signatures
    has_end: bool

    def resolve(self, path: str) -> Path:
        found = super().resolve(path)
        self.noted.setdefault(found, signature(found))
        return found


class FileWatch:
    def __init__(self, path: Path, read_file: Callable[[], Document]) -> None:
        self._path, self._read_file = path, read_file
        self._as_read: Signatures = {}
        self._at_start: dict[Path, bytes] = {}  # digests of the files that no reload takes in
        self._was_cut_short = False  # The last reload ended while it waited, so another is due.
        self._expects_end = self._had_end_at_start = _has_end(path)

    def read(self) -> Document:
        """Read the controller file, and note which files the load goes on to use."""
        self._as_read = {self._path: signature(self._path)}
        document = self._read_file()
        return _NotingDocument(document.path, document.table, self._as_read, _has_end(self._path))

    def require_whole(self, document: Document, retained: Mapping[str, Any]) -> None:
        """Refuse to start from half of a file, as the last run would have refused to reload it."""
        if retained.get(RAN_WITH_END) and not self._had_end_at_start:
            remedy = f'if the file is complete, make "{END}" its last line'
            raise BadInput(document.blame("", f'no longer ends with "{END}"; {remedy}'))

    async def run(self, plc: Plc, first: Document) -> None:
        """Watch until cancelled. `first` is the file that the service started with."""
        fixed = list(_read_only_at_start(first, plc.settings))
        self._at_start = at_start = self._at_start or await asyncio.to_thread(_digests, fixed)
        seen: Signatures = {}
        changed_at, settled = 0.0, False
        while True:
            has_end = getattr(plc.reloaded, "has_end", self._had_end_at_start)
            plc.records.put(RAN_WITH_END, has_end or None)
            await asyncio.sleep(_LOOK_EVERY)
            now = await asyncio.to_thread(_signatures, [*self._as_read, *fixed])
            if now != seen:
                seen, changed_at, settled = now, time.monotonic(), False
            # A scan process that is restarting would refuse the reload, so that waits for it.
            if settled or time.monotonic() - changed_at < _QUIET or plc.stall:
                continue
            settled = True
            _report_outdated(plc, at_start, await asyncio.to_thread(_digests, fixed))
            if self._was_cut_short or not self._as_read.items() <= now.items():
                # A file that is not even TOML never reaches `read`, and yet it has been tried.
                self._as_read = {path: now.get(path) for path in self._as_read}
                read = partial(self._read_whole, plc.reloaded or first, now[self._path])
                self._was_cut_short = False
                refusal = await plc.reload("--watch", read, self._keep_waiting)
                self._was_cut_short &= bool(refusal)
                settled = not self._was_cut_short

    async def _keep_waiting(self, _obstacle: str) -> bool:
        """Wait for a batch or a relay test, as long as the files stay as they were read."""
        self._was_cut_short = True  # unless the reload goes on to succeed
        return self._as_read == await asyncio.to_thread(_signatures, [*self._as_read])

    def _read_whole(self, running: Document, when_quiet: object) -> Document:
        """Read the file, and refuse one that looks half saved, which is often valid TOML."""
        document, has_end = self.read(), _has_end(self._path)
        if signature(self._path) != when_quiet:
            self._as_read[self._path] = when_quiet  # The next quiet moment brings another try.
            raise BadInput(document.blame("", "changed again while it was read"))
        self._expects_end |= has_end
        if not has_end:
            remedy = f'if the file is complete, make "{END}" its last line, or write PLC.Reload'
            if self._expects_end:
                raise BadInput(document.blame("", f'no longer ends with "{END}"; {remedy}'))
            if key := next(_missing(running.table, document.table), None):
                raise BadInput(document.blame(".".join(key), f"is gone; {remedy}"))
        return document


def _has_end(path: Path) -> bool:
    return read_text(path, MAX_BYTES).rstrip().rpartition("\n")[2].strip().lower() == END


def _missing(old: object, new: object) -> Iterator[tuple[str, ...]]:
    """The keys that cutting the file short could have taken away."""
    if isinstance(old, list) and isinstance(new, list) and old and isinstance(old[0], dict):
        old, new = ({str(place): x for place, x in enumerate(each)} for each in (old, new))
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            if key in new:
                yield from ((key, *rest) for rest in _missing(value, new[key]))
            else:
                yield (key,)


def _read_only_at_start(document: Document, settings: PlcFile) -> Iterator[Path]:
    """Certificates, passwords and the code of users' own laws, which no reload takes in."""
    for table in (settings.opcua, settings.web, *settings.device.values()):
        for key in ("certificate", "private_key", "password_file"):
            if name := getattr(table, key, None):
                yield document.resolve(name)
    classes = (name for block in settings.blocks.values() for name in block.users_classes())
    for module in {name.partition(":")[0] for name in classes}:
        yield law_folder(document.path) / f"{module.replace('.', '/')}.py"


def _report_outdated(plc: Plc, at_start: dict[Path, bytes], now: dict[Path, bytes]) -> None:
    outdated = [path for path in at_start if now[path] != at_start[path]]
    for path in outdated:
        if path not in plc.outdated_files:
            log.warning("%s has changed, and only a restart takes that in", path)
    plc.outdated_files = outdated


def _signatures(paths: Iterable[Path]) -> Signatures:
    return {path: signature(path) for path in paths}


def _digests(paths: Iterable[Path]) -> dict[Path, bytes]:
    """Hash each file, since the kubelet replaces all files of a volume when one changes."""
    digests = {}
    for path in paths:
        try:
            digests[path] = hashlib.sha256(path.read_bytes()).digest()
        except OSError:
            digests[path] = b""
    return digests
