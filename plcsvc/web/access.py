"""Who may ask: the Host and Origin checks, and logging in."""

import base64
import ipaddress
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress
from urllib.parse import urlsplit

from aiohttp import web

from plcsvc.core.errors import quote
from plcsvc.core.tags import User
from plcsvc.host.endpoint import host_and_port, is_loopback
from plcsvc.web.site import SITE, USER, Refused, Site, json_object

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_WRONG = "the name or the password is wrong, or it has been tried too often"
_PUBLIC = ("/", "/static", "/healthz", "/api/login", "/api/logout", "/page/visitor")


@web.middleware
async def check_access(request: web.Request, handler: Handler) -> web.StreamResponse:
    site = request.app[SITE]
    _require_our_own(site, request)
    resource = request.match_info.route.resource
    if resource is not None and resource.canonical not in _PUBLIC:
        request[USER] = await _user(site, request)
    return await handler(request)


async def log_in(request: web.Request) -> web.Response:
    site, body = request.app[SITE], await json_object(request)
    name, password = str(body.get("user", "")), str(body.get("password", ""))
    login = await site.authenticator.log_in(request.remote or "", name, password)
    if not (login and (user := site.authenticator.user(login))):
        raise Refused(401, _WRONG)
    response = web.json_response({"user": user.name, "role": user.role.name.lower()})
    token = site.remember(login)
    response.set_cookie(site.cookie, token, httponly=True, samesite="Strict", secure=request.secure)
    return response


async def log_out(request: web.Request) -> web.Response:
    request.app[SITE].forget(request)
    response = web.json_response({})
    response.del_cookie(request.app[SITE].cookie)
    return response


async def visitor(request: web.Request) -> web.Response:
    site = request.app[SITE]
    user, logged_in = site.visitor(request)
    about = user and {"name": user.name, "role": user.role.name.lower(), "loggedIn": logged_in}
    return web.json_response({"user": about, "hasUsers": site.authenticator.has_users})


async def _user(site: Site, request: web.Request) -> User:
    scheme, _, encoded = request.headers.get("Authorization", "").partition(" ")
    user = None
    if scheme.lower() != "basic":
        user, _ = site.visitor(request)
    else:
        with suppress(ValueError):
            name, _, password = base64.b64decode(encoded).decode().partition(":")
            login = await site.authenticator.log_in(request.remote or "", name, password)
            user = login and site.authenticator.user(login)
    if not user:
        raise Refused(401, _WRONG if scheme.lower() == "basic" else "log in first")
    return user


def _require_our_own(site: Site, request: web.Request) -> None:
    """Another site can point its own name at us, or have the user's browser call us by ours."""
    host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
    if not _is_our_name(site, request, host):
        remedy = "if it is this service's, add it to web.hostnames"
        raise Refused(403, f"the host {quote(host)} is unknown; {remedy}")
    ours = [f"https://{host}", *([] if request.secure else [f"http://{host}"])]
    if origin is not None and origin.lower() not in map(str.lower, ours):
        raise Refused(403, "requests from other sites are refused")
    foreign = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
    if foreign and request.path != "/":  # a link to the page is harmless
        raise Refused(403, "requests from other sites are refused")


def _is_our_name(site: Site, request: web.Request, host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return False
    reached = (request.get_extra_info("sockname") or [""])[0]
    with suppress(ValueError):
        reached = str(ipaddress.IPv6Address(reached).ipv4_mapped or reached)
    known = [*site.settings.hostnames, host_and_port(site.settings.url)[0], reached]
    known.append(socket.gethostname())
    return "@" not in host and (is_loopback(f"//{host}") or name in map(str.lower, known))
