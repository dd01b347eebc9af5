"""The state folder's two locks, which keep a second instance out.

The service holds the `lock` file. That also holds one word, written in place so that a full disk
takes it: whether state.db is behind. It shares `scan.lock` with its scan process.
"""

import asyncio
import fcntl
import logging
import os
import threading
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager
from pathlib import Path

from plcsvc.core.errors import Failure
from plcsvc.storage.files import never_existed, signature

FILE = "lock"
SCAN_FILE = "scan.lock"
_SAVED, _UNSAVED = b"saved  \n", b"unsaved\n"
BEHIND = "the last changes could not be saved"
_TRY_EVERY = 0.02  # seconds
_QUIET_TRIES = 25

log = logging.getLogger(__name__)


def is_behind(folder: Path) -> bool:
    """Read whether state.db is behind, without claiming the folder. Raises OSError."""
    path = folder / FILE
    return not never_existed(path) and path.read_bytes() not in (b"", _SAVED)


def write_note(folder: Path, behind: bool) -> None:
    (folder / FILE).write_bytes(_UNSAVED if behind else _SAVED)


@asynccontextmanager
async def scan_lock(folder: Path) -> AsyncIterator[list[int]]:
    """Wait until no earlier scan process is left, and give the descriptors that ours must inherit.

    The scan of a service that was killed lives on to set its last outputs, and those must not
    land among ours. The kernel keeps the lock until the last process that has it ends.
    """
    path = folder / SCAN_FILE
    with ExitStack() as stack:
        try:
            stack.callback(os.close, descriptor := os.open(path, os.O_RDWR | os.O_CREAT, 0o644))
            tries = 0
            while not _try_to_lock(descriptor):
                if (tries := tries + 1) == _QUIET_TRIES:
                    log.warning(
                        "waiting for the scan process of an earlier plcsvc to set its last "
                        "outputs; if it hangs, end it: `fuser -v %s` shows it",
                        path,
                    )
                await asyncio.sleep(_TRY_EVERY)
            held = [descriptor]
        except OSError:
            held = []  # A bad disk never stops control, and the store raises its alarm.
        yield held


def _try_to_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


class FolderLock:
    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE
        self._descriptor: int | None = None
        self._word = b""
        self._noting = threading.Lock()

    @property
    def state_is_behind(self) -> bool:
        """Whether a change that matters to safety could not be saved. Call `claim` first."""
        return self._word not in (b"", _SAVED)

    @property
    def is_blank(self) -> bool:
        """Whether the file has no word: it is new, from the first release, or on a bad disk."""
        return not self._word

    def claim(self) -> None:
        """Lock the file, again if it has been deleted.

        Raises OSError, or Failure if another service has the lock.
        """
        if self._descriptor is not None:
            if (now := signature(self.path)) and now[0] == os.fstat(self._descriptor).st_ino:
                return
            self.release()
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self.path, os.O_RDWR | os.O_CREAT, 0o644)
        except OSError as error:
            try:
                descriptor = os.open(self.path, os.O_RDONLY)
            except OSError:
                raise error from None
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._word = os.pread(descriptor, len(_SAVED), 0)
        except OSError as error:
            os.close(descriptor)
            if not isinstance(error, BlockingIOError):
                raise
            remedy = "stop it, or give this one its own plc.state_dir"
            raise Failure(f"another plcsvc is using {self.path.parent}; {remedy}") from None
        self._descriptor = descriptor

    def note(self, is_behind: Callable[[], bool]) -> None:
        """Write whether state.db is behind. Raises OSError.

        Any thread may call this. `is_behind` is asked under a lock, so the latest answer wins.
        """
        with self._noting:
            word = _UNSAVED if is_behind() else _SAVED
            if word != self._word and self._descriptor is not None:
                os.pwrite(self._descriptor, word, 0)
                os.fsync(self._descriptor)
                self._word = word

    def release(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None
