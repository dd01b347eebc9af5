"""users.json: each user's role and Argon2 hash."""

import fcntl
import json
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from argon2 import PasswordHasher
from argon2.exceptions import Argon2Error, InvalidHashError

from plcsvc.core.errors import BadInput, Failure
from plcsvc.core.tags import Role
from plcsvc.files.text import read_text
from plcsvc.storage.files import PUBLIC, SECRET, make_folder, never_existed, signature, write_whole
from plcsvc.storage.health import Health

VERSION = 1
FILE = "users.json"

# OWASP's least for Argon2id. One lane, because the other core is the scan's.
_HASHER = PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)


class Account(NamedTuple):
    role: Role
    hash: str

    def has_password(self, password: str) -> bool:
        try:
            return _HASHER.verify(self.hash, password)
        except (Argon2Error, InvalidHashError, UnicodeError):
            return False


def hashed(password: str) -> str:
    return _HASHER.hash(password)


class Users(NamedTuple):
    accounts: dict[str, Account]
    altered: bool = False  # by something other than `plcsvc user`


def read_users(path: Path) -> Users:
    """Raises BadInput unless it is certain who the users are."""
    if never_existed(path):
        if not never_existed(_marker(path)):
            raise BadInput(f"{path}: is missing; restore it, or add the users again")
        return Users({})
    try:
        stored = json.loads(read_text(path, 2**22))
        if stored["version"] > VERSION:
            raise BadInput(f"{path}: has version {stored['version']}; upgrade plcsvc to read it")
        accounts = {
            name: Account(Role[user["role"].upper()], str(user["hash"]))
            for name, user in stored["users"].items()
        }
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        remedy = "restore it, or remove it and add the users again"
        raise BadInput(f"{path}: is damaged; {remedy}") from None
    unchecked = stored.keys() == {"version", "users"}  # as the first release wrote it
    if not accounts and stored != _as_stored(accounts) and not never_existed(_marker(path)):
        raise BadInput(f"{path}: has lost its users; restore it, or delete it and add them again")
    return Users(accounts, not unchecked and stored != _as_stored(accounts))


def note_that_users_exist(path: Path, exist: bool) -> None:
    """In a file of its own, so that losing the users' file lets nobody in."""
    with suppress(OSError, Failure):
        if not exist:
            _marker(path).unlink(missing_ok=True)
        elif never_existed(_marker(path)):
            write_whole(_marker(path), b"", PUBLIC)


def _marker(path: Path) -> Path:
    """The empty file that says that users exist."""
    return path.with_suffix(".exist")


def _as_stored(accounts: dict[str, Account]) -> dict[str, object]:
    users = {n: {"role": a.role.name.lower(), "hash": a.hash} for n, a in accounts.items()}
    checksum = zlib.crc32(json.dumps(users, sort_keys=True).encode())
    return {"version": VERSION, "users": users, "checksum": checksum}


@contextmanager
def editing(path: Path) -> Iterator[dict[str, Account]]:
    """Saved unless the block raises. Two commands at once take turns."""
    try:
        make_folder(path.parent)
        folder = os.open(path.parent, os.O_RDONLY)
    except OSError as error:
        raise Failure(f"cannot write {path}: {error.strerror}") from None
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        yield (accounts := {} if never_existed(path) else read_users(path).accounts)
        write_whole(path, f"{json.dumps(_as_stored(accounts), indent=2)}\n".encode(), SECRET)
        note_that_users_exist(path, bool(accounts))
    finally:
        os.close(folder)


class WatchedUsers:
    """The users as a running server knows them. It follows each change of the file."""

    def __init__(self, path: Path) -> None:
        self.health = Health("the users can be read again")
        self._path = path
        self._seen: object = None
        self._accounts: dict[str, Account] | None = None
        self._had_users = False
        self.current()

    def current(self) -> dict[str, Account] | None:
        """None while it is not certain who they are. Then nobody can log in."""
        path = self._path
        seen = signature(path) or (never_existed(path), never_existed(_marker(path)))
        if seen != self._seen or self._accounts is None:
            self._seen = seen
            try:
                self._read()
            except BadInput as error:
                self._accounts = None
                self.health.failing(f"{error}. Until then nobody can log in")
        return self._accounts

    def _read(self) -> None:
        path = self._path
        if self._had_users and never_existed(path):  # Its whole folder may have gone.
            raise BadInput(f"{path}: is missing; restore it, or add the users again")
        self._accounts, altered = read_users(path)
        self._had_users = bool(self._accounts)
        if self._had_users:
            note_that_users_exist(path, True)
        if altered:
            remedy = "check the users, and change any one with that command"
            self.health.failing(
                f"{path}: was changed by something other than `plcsvc user`; {remedy}"
            )
        else:
            self.health.working()
