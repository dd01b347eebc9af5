"""Endpoints to connect to, and addresses to listen on."""

import ipaddress
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator

from plcsvc.core.errors import quote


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


def _listen_address(value: object) -> str:
    """A port alone is on loopback."""
    text = str(value).strip()
    text = f"127.0.0.1:{text}" if text.isdecimal() else text
    try:
        parts = urlsplit(f"//{text}")
        if parts.netloc == text and parts.hostname and parts.port and "@" not in text:
            parts.hostname.encode("idna")
            return text
    except ValueError:
        pass
    raise ValueError(f'{quote(value)} is not an address; write it like "127.0.0.1:8080"')


ListenAddress = Annotated[str, BeforeValidator(_listen_address)]
