"""Checks logins, slows down guessing, and gives each client its role."""

import asyncio
import logging
import time
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from plcsvc.core.tags import Role, User
from plcsvc.security.users import Account, WatchedUsers

FREE_TRIES = 5
_LONGEST_LOCK = 60.0
_MOST_THROTTLES = 10_000

log = logging.getLogger(__name__)


class Login(NamedTuple):
    """A client that was let in. Its role is looked up at each use, so a change acts at once."""

    host: str
    name: str = ""  # anonymous
    hash: str = ""  # a new password ends the logins that used the old one


@dataclass
class _LoginThrottle:
    failures: int = 0
    locked_until: float = 0.0
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)


class Authenticator:
    """`anonymous` is the file's key. Without it, `by_default` is their role until a user exists."""

    refusal_time = 1.0  # the same for every cause, so that it tells a guesser nothing

    def __init__(self, file: Path, anonymous: str | None, by_default: Role) -> None:
        self._anonymous, self._by_default = anonymous, by_default
        self._users = WatchedUsers(file)
        self.health = self._users.health
        self._throttles: dict[tuple[str, str], _LoginThrottle] = {}
        self._hasher = ThreadPoolExecutor(1)

    def another(self, anonymous: str | None, by_default: Role) -> "Authenticator":
        """For another server, with the same users and the same record of failed logins."""
        authenticator = copy(self)
        authenticator._anonymous, authenticator._by_default = anonymous, by_default
        return authenticator

    @property
    def has_users(self) -> bool:
        return self._current() != {}

    @property
    def anonymous_role(self) -> Role | None:
        if self._anonymous is None:
            return None if self.has_users else self._by_default
        return Role.__members__.get(self._anonymous.upper())

    def user(self, login: Login) -> User | None:
        """None if the login no longer stands."""
        if not login.name:
            role = self.anonymous_role
            return None if role is None else User(f"anonymous@{login.host}", role)
        account = (self._current() or {}).get(login.name)
        return User(login.name, account.role) if account and account.hash == login.hash else None

    async def log_in(self, host: str, name: str, password: str) -> Login | None:
        began = time.monotonic()
        account = (self._current() or {}).get(name)
        if account and await self._check(host, name, account, password):
            return Login(host, name, account.hash)
        # An unknown name is not logged: it may be a password typed into the wrong field.
        log.warning("a login from %s as %s failed", host, name if account else "an unknown user")
        await asyncio.sleep(began + self.refusal_time - time.monotonic())
        return None

    async def _check(self, host: str, name: str, account: Account, password: str) -> bool:
        """Guessing locks that name on that host only, so that nobody can lock an operator out."""
        if len(self._throttles) > _MOST_THROTTLES:
            del self._throttles[next(iter(self._throttles))]
        throttle = self._throttles.setdefault((host, name), _LoginThrottle())
        async with throttle.turn:
            if time.monotonic() < throttle.locked_until:
                return False
            loop = asyncio.get_running_loop()
            right = await loop.run_in_executor(self._hasher, account.has_password, password)
            throttle.failures = 0 if right else throttle.failures + 1
            if (over := throttle.failures - FREE_TRIES) >= 0:
                throttle.locked_until = time.monotonic() + min(2 << min(over, 9), _LONGEST_LOCK)
            return right

    def look_at_users(self) -> None:
        self._users.current()

    def _current(self) -> dict[str, Account] | None:
        return self._users.current()
