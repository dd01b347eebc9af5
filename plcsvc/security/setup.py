"""From a file's settings to what a server or a client needs to be secure."""

import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from plcsvc.core.tags import Role
from plcsvc.files.document import Document
from plcsvc.host.endpoint import host_and_port, is_loopback
from plcsvc.security import users
from plcsvc.security.authenticator import Authenticator
from plcsvc.security.pki import Pki
from plcsvc.security.settings import ServerSettings


class ServerSecurity(NamedTuple):
    settings: ServerSettings
    pki: Pki
    authenticator: Authenticator


@dataclass(frozen=True)
class Credentials:
    """A client's. With `security` "any" it takes the best that the server offers."""

    security: str
    pki: Pki
    user: str | None = None
    password: str = field(default="", repr=False)


def pki_of(document: Document, settings: ServerSettings, state: Path, product: str) -> Pki:
    host, _ = host_and_port(settings.endpoint)
    hosts = [*settings.hostnames, *([] if host in ("0.0.0.0", "::") else [host])]
    own = None
    if settings.certificate and settings.private_key:
        own = document.resolve(settings.certificate), document.resolve(settings.private_key)
    owner = shlex.quote(str(document.path))
    if not state.resolve().is_relative_to(document.path.resolve().parent):
        owner += f" --state-dir {shlex.quote(str(state))}"
    return Pki(state / "pki", product, owner, hosts, own)


def default_role(url: str, insecure: bool) -> Role:
    """The role of anonymous clients while no user exists, unless the file gives one."""
    return Role.ENGINEER if insecure or is_loopback(url) else Role.VIEWER


def server_security(
    document: Document, settings: ServerSettings, state: Path, product: str
) -> ServerSecurity:
    pki = pki_of(document, settings, state, product)
    pki.may_use_temporary = True
    if settings.security != "none":
        # It is read now, so that trouble with a certificate that the file names stops the start.
        _ = pki.identity
    by_default = default_role(settings.endpoint, settings.insecure)
    return ServerSecurity(
        settings, pki, Authenticator(state / users.FILE, settings.anonymous, by_default)
    )
