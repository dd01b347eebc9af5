"""One spelling for each network address, so that two names of a device are seen to be one."""

import socket
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address

from plcsvc.host.endpoint import host_and_port

_THIS_MACHINE = {"localhost", "localhost.localdomain", "ip6-localhost", "::1", "::", "0.0.0.0"}


def network_location(endpoint: str) -> tuple[str, int]:
    """Return the host and the port. No name is looked up, so the answer needs no network."""
    host, port = host_and_port(endpoint)
    host = host.removesuffix(".").encode("idna").decode()
    with suppress(OSError, ValueError):
        if ":" in host:
            host = str(IPv6Address(host).ipv4_mapped or IPv6Address(host))
        else:
            host = str(IPv4Address(socket.inet_aton(host)))  # It also reads forms like 127.1.
    return "127.0.0.1" if host in _THIS_MACHINE else host, port
