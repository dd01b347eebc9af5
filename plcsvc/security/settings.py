"""The keys of an OPC UA server: the controller's `[opcua]`, and the emulator's `[emulator]`."""

import ipaddress
import re
from contextlib import suppress
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, model_validator

from plcsvc.core.duration import Duration
from plcsvc.core.errors import quote
from plcsvc.core.parameters import parameter
from plcsvc.core.settings import Settings, reject, setting
from plcsvc.files.document import Document
from plcsvc.host.endpoint import Endpoint, is_loopback

Security = Literal["none", "sign", "encrypt"]
Anonymous = Literal["none", "viewer", "operator", "engineer"]


def _host_name(name: str) -> str:
    with suppress(ValueError):
        return str(ipaddress.ip_address(name))
    if not re.fullmatch(r"[A-Za-z0-9_.-]{1,253}", name):
        raise ValueError(f"{quote(name)} is not a host; give a name or an address, with no port")
    return name


HostName = Annotated[str, AfterValidator(_host_name)]


class Limits(Settings):
    message_size: int = parameter(2**22, "Bytes in a request or a response", ge=2**16, le=2**27)
    nodes_per_request: int = parameter(10_000, "Nodes or items in one request", ge=1000, le=10**6)
    sessions: int = parameter(100, "Sessions", ge=1, le=10_000)
    subscriptions: int = parameter(500, "Subscriptions, of all sessions", ge=1, le=10**5)
    monitored_items: int = parameter(100_000, "Monitored items, of all sessions", ge=1, le=10**7)
    queue_size: int = parameter(1000, "Values queued for one item", ge=1, le=10**5)
    queued_bytes: int = parameter(2**26, "Bytes in the queues of all items", ge=2**16, le=2**34)
    publishing_interval: Duration = parameter(0.01, "Shortest publishing interval", ge=0.001, le=60)


class ServerSettings(Settings):
    endpoint: Endpoint = setting(
        "opc.tcp://127.0.0.1:4840",
        "Where clients connect. An address other than loopback needs `security`, or `insecure = "
        "true`",
    )
    security: Security = setting(
        "none",
        '"encrypt" offers Sign & Encrypt, and "sign" adds Sign. Either offers Basic256Sha256, '
        "Aes128_Sha256_RsaOaep and Aes256_Sha256_RsaPss, and no endpoint without security",
    )
    insecure: bool = setting(
        False,
        "Allow an address other than loopback without security. Passwords then cross the "
        "network in the clear",
    )
    anonymous: Anonymous | None = setting(
        None,
        'The role of a client that has not logged in, or "none" to demand a login. By default, '
        "clients must log in once a user exists. Until then they are engineers, or viewers on a "
        "secured address beyond loopback",
    )
    hostnames: list[HostName] = setting(
        list, "Names and addresses for the certificate, besides the machine's own", max_length=100
    )
    certificate: str | None = setting(
        None,
        "Your own certificate, as DER or PEM, with an application URI",
        otherwise="one is made",
    )
    private_key: str | None = setting(
        None,
        "The key of `certificate`, as DER or PEM: RSA of 2048 to 4096 bits, with no passphrase",
    )
    limits: Limits = setting(Limits, "How much clients may ask of the server")

    @model_validator(mode="after")
    def _is_not_open_by_accident(self) -> Self:
        if self.security == "none" and not self.insecure and not is_loopback(self.endpoint):
            reject(
                "endpoint",
                f"anyone who can reach {self.endpoint} could write every tag; use 127.0.0.1, "
                'add security = "encrypt", or accept that with insecure = true in this table',
            )
        require_both(self, "certificate", "private_key")
        return self


def require_both(table: Settings, *keys: str) -> None:
    for key, other in (keys, keys[::-1]):
        if getattr(table, other) and not getattr(table, key):
            reject(key, f"is required with `{other}`; add it")


def serve_at(document: Document, table: str, endpoint: str | None, insecure: bool) -> Document:
    """Apply `--endpoint` and `--insecure` to the table that holds a ServerSettings."""
    if endpoint:
        document = document.override(table, "endpoint", value=endpoint)
    return document.override(table, "insecure", value=True) if insecure else document


def without_security(document: Document, table: str) -> Document:
    """For a demo or a test, which runs on loopback from the files of a secured service."""
    document = document.override(table, "security", value="none")
    return document.override(table, "anonymous", value="engineer")
