"""What every handler has at hand, and how it refuses."""

import asyncio
import json
import secrets
import time
from dataclasses import dataclass, field
from typing import Any

from aiohttp import web

from plcsvc.config.web import WebSettings
from plcsvc.core.tags import Refusal, Role, User, Why
from plcsvc.security.authenticator import Authenticator, Login
from plcsvc.security.setup import Credentials
from plcsvc.service.plc import Plc
from plcsvc.web.graphics.library import Graphics
from plcsvc.web.survey import Survey

_IDLE_LOGIN = 12 * 3600.0
_MOST_LOGINS = 1000
_MOST_EXPORTS = 8
_BODY_TIMEOUT = 10.0
_HTTP_STATUS = {
    Why.UNKNOWN_TAG: 404,
    Why.NOT_WRITABLE: 405,
    Why.ACCESS_DENIED: 403,
    Why.INVALID_STATE: 409,
    Why.NO_COMMUNICATION: 503,
}


class Refused(Exception):
    def __init__(self, status: int, message: str, code: str | None = None) -> None:
        super().__init__(message)
        self.status, self.code = status, code

    @classmethod
    def of(cls, refusal: Refusal) -> "Refused":
        return cls(_HTTP_STATUS.get(refusal.why, 422), refusal.message, refusal.why.value)


@dataclass
class Site:
    settings: WebSettings
    plc: Plc
    authenticator: Authenticator
    credentials: dict[str, Credentials]  # of the devices
    graphics: Graphics
    is_demo: bool  # Every device is the emulator, even one that cannot say so.
    survey: Survey = field(default_factory=Survey)
    fitting: asyncio.Lock = field(default_factory=asyncio.Lock)
    exports: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(_MOST_EXPORTS))
    _logins: dict[str, tuple[Login, float]] = field(default_factory=dict)  # least recent first

    @property
    def cookie(self) -> str:
        """Browsers keep cookies by host, not by port."""
        return f"plcsvc-{self.settings.listen.rpartition(':')[2]}"

    def remember(self, login: Login) -> str:
        if len(self._logins) >= _MOST_LOGINS:
            del self._logins[next(iter(self._logins))]
        self._logins[token := secrets.token_urlsafe(32)] = login, time.monotonic()
        return token

    def forget(self, request: web.Request) -> None:
        self._logins.pop(request.cookies.get(self.cookie, ""), None)

    def visitor(self, request: web.Request) -> tuple[User | None, bool]:
        """Who it is, by cookie or else as anonymous, and whether it has logged in."""
        token, now = request.cookies.get(self.cookie, ""), time.monotonic()
        login, seen = self._logins.pop(token, (None, 0.0))
        if login and now - seen < _IDLE_LOGIN and (user := self.authenticator.user(login)):
            self._logins[token] = login, now
            return user, True
        return self.authenticator.user(Login(request.remote or "")), False


SITE = web.AppKey("site", Site)
USER = web.RequestKey("user", User)


async def json_object(request: web.Request) -> dict[str, Any]:
    """Only as application/json, which another site's page cannot send without our consent."""
    if request.content_type != "application/json":
        raise Refused(415, "send Content-Type: application/json")
    try:
        async with asyncio.timeout(_BODY_TIMEOUT):
            body = json.loads(await request.read())
    except TimeoutError:
        raise Refused(408, "the body did not arrive in time") from None
    except (ValueError, RecursionError, web.RequestPayloadError):
        body = None
    if not isinstance(body, dict):
        raise Refused(400, "the body must be a JSON object")
    return body


def require_engineer(request: web.Request) -> None:
    if request[USER].role < Role.ENGINEER:
        raise Refused(403, "needs the role engineer")
