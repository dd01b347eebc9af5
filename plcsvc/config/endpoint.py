"""OPC UA endpoints, and the rule for serving on one."""

import ipaddress
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, model_validator

from plcsvc.config.document import Document
from plcsvc.core.errors import quote
from plcsvc.core.settings import Settings, reject


def check_endpoint(url: str) -> str:
    """`url`, with OPC UA's registered port if it names none."""
    try:
        parts = urlsplit(url.strip())
        if "@" in parts.netloc:
            problem = "must not hold a user name or a password"
        elif parts.scheme == "opc.tcp" and parts.hostname and parts.port != 0:
            parts.hostname.encode("idna")
            netloc = parts.netloc if parts.port else f"{parts.netloc.rstrip(':')}:4840"
            return parts._replace(netloc=netloc).geturl()
        else:
            problem = f"{quote(url)} is not an endpoint"
    except ValueError:
        problem = f"{quote(url)} is not an endpoint"
    raise ValueError(f'{problem}; write it like "opc.tcp://127.0.0.1:4840"')


Endpoint = Annotated[str, AfterValidator(check_endpoint)]


def host_and_port(endpoint: str) -> tuple[str, int]:
    parts = urlsplit(endpoint)
    return parts.hostname or "", parts.port or 4840


def is_loopback(endpoint: str) -> bool:
    host, _ = host_and_port(endpoint)
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class ServerSettings(Settings):
    endpoint: Endpoint = "opc.tcp://127.0.0.1:4840"
    insecure: bool = False

    @model_validator(mode="after")
    def _is_not_open_by_accident(self) -> Self:
        if not self.insecure and not is_loopback(self.endpoint):
            reject(
                "endpoint",
                f"anyone who can reach {self.endpoint} could write every tag; "
                "use 127.0.0.1, or accept that with insecure = true in this table",
            )
        return self


def serve_at(document: Document, table: str, endpoint: str | None, insecure: bool) -> Document:
    """Apply `--endpoint` and `--insecure` to the table that holds a ServerSettings."""
    if endpoint:
        document = document.override(table, "endpoint", value=endpoint)
    return document.override(table, "insecure", value=True) if insecure else document
