"""Finding out early, and in plain words, that an endpoint cannot be served."""

import errno
import socket

from plcsvc.core.errors import Failure
from plcsvc.host.endpoint import host_and_port


def require_free(endpoint: str, remedy: str) -> None:
    """`remedy` says how the user chooses another endpoint."""
    try:
        for family, _, _, _, address in socket.getaddrinfo(
            *host_and_port(endpoint), type=socket.SOCK_STREAM
        ):
            with socket.socket(family) as probe:
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                probe.bind(address)
    except OSError as error:
        raise cannot_listen(endpoint, error, remedy) from None


def listening(url: str, remedy: str) -> socket.socket:
    """Clients that come before anything accepts them wait in its backlog."""
    try:
        found = socket.getaddrinfo(*host_and_port(url), type=socket.SOCK_STREAM)
        family, _, _, _, address = min(found)  # IPv4 first
        return socket.create_server(address, family=family)
    except OSError as error:
        raise cannot_listen(url, error, remedy) from None


def cannot_listen(endpoint: str, error: OSError, remedy: str) -> Failure:
    if error.errno == errno.EADDRINUSE:
        port = host_and_port(endpoint)[1]
        why = f"port {port} is already in use; stop the program that has it, or {remedy}"
    else:
        why = f"{error.strerror}; {remedy}"
    return Failure(f"cannot listen on {endpoint}: {why}")
