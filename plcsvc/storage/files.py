"""Plain files: writing one whole or not at all, and knowing what has become of one."""

import os
from pathlib import Path
from tempfile import NamedTemporaryFile

from plcsvc.core.errors import Failure

SECRET, PUBLIC = 0o600, 0o644


def write_whole(path: Path, content: bytes, mode: int) -> None:
    try:
        make_folder(path.parent)
        with NamedTemporaryFile(dir=path.parent, prefix=".", delete=False) as file:
            draft = Path(file.name)
            try:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
                draft.chmod(mode)
                _inherit_owner(draft)
                draft.replace(path)
                sync(path.parent)
            finally:
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise Failure(f"cannot write {path}: {error.strerror}") from None


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        _inherit_owner(folder)


def _inherit_owner(path: Path) -> None:
    """After `sudo plcsvc user …`, the service must still be able to read its own files."""
    if os.geteuid() == 0:
        parent = path.parent.stat()
        os.chown(path, parent.st_uid, parent.st_gid)


def never_existed(path: Path) -> bool:
    """True only if its folder can be seen not to hold it. What cannot be seen may well exist."""
    try:
        path.lstat()
    except FileNotFoundError:
        # A link to a card that is not mounted leads nowhere, and yet the files are on that card.
        return os.path.isdir(path.parent) or never_existed(path.absolute().parent)  # noqa: PTH112
    except OSError:
        pass
    return False


def signature(path: Path) -> tuple[int, ...] | None:
    """It changes when the file is written, replaced or given other permissions."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_ctime_ns, status.st_size


def size_of(*paths: Path) -> int:
    return sum(found[2] for path in paths if (found := signature(path)))


def sync(path: Path) -> None:
    """Make a file, or a folder's list of names, survive a loss of power."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
