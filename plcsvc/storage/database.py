"""What both SQLite files need: opening one on a bad disk, and telling damage from other trouble."""

import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from plcsvc.core.errors import BadInput, Failure
from plcsvc.storage.files import never_existed, size_of

# All that reading a damaged file can raise. SQLite's own messages may not even be valid text.
TROUBLE = sqlite3.Error, OSError, UnicodeError, MemoryError, OverflowError
SIDE_FILES = "-wal", "-shm", "-journal"
YEAR_9000 = 2.2e11  # In seconds since 1970. A later time in a row can only be damage.

_OF_THE_DISK = {
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_INTERRUPT,
    sqlite3.SQLITE_IOERR,
    sqlite3.SQLITE_LOCKED,
    sqlite3.SQLITE_PERM,
    sqlite3.SQLITE_PROTOCOL,
    sqlite3.SQLITE_READONLY,
}


class Damaged(sqlite3.DatabaseError):
    """SQLite can read it, but it is not what was written."""


class LaterVersion(Failure):
    pass


def is_damage(error: BaseException) -> bool:
    """Whether the file's content is at fault, and not the disk or the permissions."""
    if isinstance(error, OSError | Failure | sqlite3.ProgrammingError):
        return False
    return getattr(error, "sqlite_errorcode", 0) & 0xFF not in _OF_THE_DISK


def why(error: BaseException) -> str:
    if isinstance(error, OSError):
        return (error.strerror or str(error)).lower()
    readable = isinstance(error, Failure | Damaged) or hasattr(error, "sqlite_errorcode")
    return str(error)[:200] if readable else "it holds something that was never written"


def connect(path: Path, options: str) -> sqlite3.Connection:
    address = f"{path.absolute().as_uri()}?{options}"
    return sqlite3.connect(address, timeout=5, uri=True, check_same_thread=False)


def connect_to_read(path: Path, mode: str = "ro") -> sqlite3.Connection:
    """It works on a full or read-only disk too, where SQLite cannot make its side files.

    Nothing can be writing there, so it then does without locks.
    """
    # `immutable` ignores the write-ahead log, which may hold the latest changes.
    unlocked = "vfs=unix-none" if size_of(side_file(path, "-wal")) else "immutable=1"
    try:
        return _require_readable(connect(path, f"mode={mode}"))
    except sqlite3.Error as error:
        if is_damage(error) or error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY:
            raise
    return _require_readable(
        connect(path, f"mode=ro&{unlocked}"), "PRAGMA locking_mode = EXCLUSIVE"
    )


def _require_readable(database: sqlite3.Connection, *first: str) -> sqlite3.Connection:
    try:
        # With a writable schema, SQLite reads what is left of a file that was cut short.
        for statement in ("PRAGMA writable_schema = ON", *first, "PRAGMA user_version"):
            database.execute(statement).fetchall()
    except BaseException:
        database.close()
        raise
    return database


def version_of(database: sqlite3.Connection, path: Path, known: int) -> int:
    version = int(database.execute("PRAGMA user_version").fetchone()[0])
    if version < 0 or (version > known + 1 and (version ^ known).bit_count() == 1):
        raise Damaged("a bit of its version has flipped")
    if version > known:
        remedy = "upgrade plcsvc, or choose another plc.state_dir"
        raise LaterVersion(f"{path} has version {version}, and this plcsvc knows {known}; {remedy}")
    return version


def has_table(database: sqlite3.Connection, name: str) -> bool:
    query = "SELECT 1 FROM sqlite_master WHERE name = ?"
    return database.execute(query, (name,)).fetchone() is not None


def tolerate_damaged_text(database: sqlite3.Connection) -> None:
    """Bytes that are not UTF-8 then read as U+FFFD, so that they do not end the whole query."""
    database.text_factory = lambda text: text.decode(errors="replace")


def require_intact(database: sqlite3.Connection, check: str) -> None:
    if database.execute(f"PRAGMA {check}").fetchone() != ("ok",):
        raise Damaged("it fails its integrity check")


def side_file(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def set_aside(path: Path) -> Path:
    """Keep a database under another name, with its side files."""
    stamp = time.strftime("%Y%m%d-%H%M%S")
    names = (f"damaged-{stamp}{f'.{n}' if n else ''}-{path.name}" for n in count())
    kept = next(place for name in names if not (place := path.with_name(name)).exists())
    for suffix in ("", *SIDE_FILES):
        with suppress(FileNotFoundError):
            side_file(path, suffix).rename(side_file(kept, suffix))
    return kept


def remove(path: Path) -> None:
    for suffix in (*SIDE_FILES, ""):
        side_file(path, suffix).unlink(missing_ok=True)


@contextmanager
def for_a_command(path: Path) -> Iterator[None]:
    """Around a command's reading of a stored file, which a service may be using."""
    if never_existed(path):
        raise BadInput(f"there is no {path}; run the service first, or give --state-dir")
    try:
        yield
    except BrokenPipeError:
        raise
    except TROUBLE as error:
        if is_damage(error):
            remedy = "start the service, which saves what it can, or restore a backup"
            raise Failure(f"{path} is damaged ({why(error)}); {remedy}") from None
        raise Failure(f"{path} cannot be read: {why(error)}") from None
