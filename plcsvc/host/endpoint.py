"""OPC UA endpoints."""

import ipaddress
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator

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
