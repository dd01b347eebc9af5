"""users.json: each user's role and Argon2 hash."""

import fcntl
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from argon2 import PasswordHasher
from argon2.exceptions import Argon2Error, InvalidHashError

from plcsvc.config.text import read_text
from plcsvc.core.errors import BadInput, Failure
from plcsvc.core.tags import Role
from plcsvc.storage.files import SECRET, make_folder, write_whole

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


def read_users(path: Path) -> dict[str, Account]:
    if not os.path.lexists(path):
        return {}
    try:
        stored = json.loads(read_text(path, 2**22))
        if stored["version"] > VERSION:
            raise BadInput(f"{path}: has version {stored['version']}; upgrade plcsvc to read it")
        return {
            name: Account(Role[user["role"].upper()], str(user["hash"]))
            for name, user in stored["users"].items()
        }
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        remedy = "restore it, or remove it and add the users again"
        raise BadInput(f"{path}: is damaged; {remedy}") from None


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
        yield (accounts := read_users(path))
        users = {n: {"role": a.role.name.lower(), "hash": a.hash} for n, a in accounts.items()}
        text = json.dumps({"version": VERSION, "users": users}, indent=2)
        write_whole(path, f"{text}\n".encode(), SECRET)
    finally:
        os.close(folder)
