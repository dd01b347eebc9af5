"""The state folder's `lock` file, which keeps a second instance out.

It also holds one word, written in place so that a full disk takes it: whether state.db is behind.
"""

import fcntl
import os
import threading
from collections.abc import Callable
from pathlib import Path

from plcsvc.core.errors import Failure
from plcsvc.storage.files import never_existed, signature

FILE = "lock"
_SAVED, _UNSAVED = b"saved  \n", b"unsaved\n"
BEHIND = "the last changes could not be saved"


def is_behind(folder: Path) -> bool:
    """For a command that reads the folder without claiming it. Raises OSError."""
    path = folder / FILE
    return not never_existed(path) and path.read_bytes() not in (b"", _SAVED)


def write_note(folder: Path, behind: bool) -> None:
    (folder / FILE).write_bytes(_UNSAVED if behind else _SAVED)


class FolderLock:
    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE
        self._descriptor: int | None = None
        self._word = b""
        self._noting = threading.Lock()

    @property
    def state_is_behind(self) -> bool:
        """Something that matters to safety could not be saved. Known once it is claimed."""
        return self._word not in (b"", _SAVED)

    @property
    def is_blank(self) -> bool:
        """It is new, or the first release made it, or the disk took no word."""
        return not self._word

    def claim(self) -> None:
        """Again if the file has been deleted. Raises OSError, or Failure if another has it."""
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
        """From any thread. It asks under a lock, so the latest answer wins. Raises OSError."""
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
